"""Stages that mix channels by what they learn from the training windows, or from each window itself."""

import itertools
from dataclasses import replace

import torch
from torch import Tensor

from eegdl.errors import InputError, check_count
from eegdl.functional import covariance
from eegdl.functional.covariances import check_shrinkage
from eegdl.functional.support import divide
from eegdl.nn.descriptions import Graphs, Signal
from eegdl.nn.parameters import offsets
from eegdl.nn.scaling import whitening
from eegdl.nn.stage import Stage

_ITERATIONS = 10  # Of Newton and Schulz: enough for eigenvalues down to a thousandth of their norm.


class Align(Stage):
    """Whiten each window by its own covariance, which takes out much of what differs between people, sessions and
    noisy moments. It needs no label and no other window.

    It belongs behind `Whiten` and before `Crop`: the margins count, and a window's covariance is drawn towards the
    identity by channels / (channels + samples).
    """

    def transform(self, x: Tensor) -> Tensor:
        n, length = x.shape[-2:]
        eye = torch.eye(n, dtype=x.dtype, device=x.device)
        matrix = (x @ x.mT + n * eye) / (length + n)
        size = matrix.square().sum((-2, -1), keepdim=True).sqrt()
        # Products alone give the inverse square root, so its gradient is stable and it exports.
        near = matrix / size
        inverse = eye
        for _ in range(_ITERATIONS):
            step = 1.5 * eye - 0.5 * inverse @ near
            near = near @ step
            inverse = step @ inverse
        return inverse @ x / size.sqrt()


class XdawnCovariance(Stage):
    """The covariance of a window stacked under the classes' mean responses, as one graph, margins left out.

    Args:
        components: How many of xDAWN's components of the mean responses are taken, from each class in turn. The
            window is reduced by the same filters if it has more channels than that.
        shrinkage: Of the covariance, from 0 to 1, or ``oas``.
    """

    filters: Tensor
    responses: Tensor

    def __init__(self, components: int = 8, shrinkage: float | str = 0.05) -> None:
        super().__init__()
        self.components = components
        self.shrinkage = shrinkage

    def describe(self, signal: Signal) -> Graphs:
        check_count("components", self.components)
        check_shrinkage(self.shrinkage)
        self._span = signal.span()
        n = len(signal.channels)
        length = self._span.stop - self._span.start
        count = min(self.components, 2 * min(n, length))
        self.register_buffer("filters", torch.eye(min(n, self.components), n))
        self.register_buffer("responses", torch.zeros(count, length))
        nodes = [*(f"response{i + 1}" for i in range(count)), *(f"source{i + 1}" for i in range(len(self.filters)))]
        return Graphs(("xdawn",), tuple(nodes))

    def fit(self, x: Tensor, y: Tensor) -> None:
        x = x[..., self._span].double()
        whiten = whitening((x @ x.mT).mean(0) / x.shape[-1], 1e-3)
        means = torch.stack([whiten @ x[y == label].mean(0) for label in y.unique().flip(0)])
        directions = torch.linalg.svd(means, full_matrices=False)[0].mT
        responses = (directions @ means).transpose(0, 1).flatten(0, 1)[: len(self.responses)]
        self.responses.copy_(divide(responses, responses.std()))
        if len(self.filters) < len(whiten):
            whiten = torch.linalg.qr(directions.transpose(0, 1).flatten(0, 1)[: len(self.filters)].T)[0].T @ whiten
        self.filters[: len(whiten)] = whiten

    def transform(self, x: Tensor) -> Tensor:
        sources = self.filters.to(x.dtype) @ x[..., self._span]
        responses = self.responses.to(x.dtype).expand(*x.shape[:-2], -1, -1)
        return covariance(torch.cat([responses, sources], -2), self.shrinkage).unsqueeze(-3)


class CSP(Stage):
    """Common spatial patterns: the mixtures of channels whose variance differs most between the classes.

    Behind a `FilterBank`, each band gets its own ``components``. ``shrinkage`` steadies the covariances, and
    ``learnable`` trains the filters from there.
    """

    filters: Tensor

    def __init__(self, components: int = 4, shrinkage: float = 0.05, learnable: bool = False) -> None:
        super().__init__()
        self.components = components
        self.shrinkage = shrinkage
        self.learnable = learnable

    def describe(self, signal: Signal) -> Signal:
        check_count("components", self.components)
        if not 0 < self.shrinkage <= 1:
            raise InputError(f"shrinkage must be above 0 and at most 1, not {self.shrinkage}.")
        labels = ["".join(name.partition("@")[:2]) if "@" in name else "" for name in signal.channels]
        bands = list(dict.fromkeys(labels))
        if labels != bands * (len(labels) // len(bands)):
            bands = [""]
        count = min(self.components, n := len(labels) // len(bands))
        self.register_buffer("filters", torch.eye(count, n).repeat(len(bands), 1, 1))
        if self.learnable:
            self.changes = offsets(*self.filters.shape)
        return replace(signal, channels=[f"{band}csp{i + 1}" for band, i in itertools.product(bands, range(count))])

    def _by_band(self, x: Tensor) -> Tensor:
        return x.unflatten(-2, (-1, len(self.filters))).transpose(-3, -2)

    def fit(self, x: Tensor, y: Tensor) -> None:
        each = covariance(self._by_band(x[..., self.input.span()].double()), self.shrinkage)
        classes = torch.stack([each[y == label].mean(0) for label in y.unique()], 1)
        for filters, own in zip(self.filters, classes, strict=True):
            whiten = whitening(own.mean(0), 1e-9)
            directions = torch.linalg.eigh(whiten @ own @ whiten)[1]
            # Each class's direction of most variance, then the next of each, and so on.
            filters.copy_(directions.mT.flip(1).transpose(0, 1).flatten(0, 1)[: len(filters)] @ whiten)

    def transform(self, x: Tensor) -> Tensor:
        filters = self.filters.to(x.dtype)
        if self.learnable:
            filters = filters + self.changes * filters.norm(dim=-1, keepdim=True) / filters.shape[-1]
        return (filters @ self._by_band(x)).flatten(-3, -2)
