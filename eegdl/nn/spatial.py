"""Stages that mix channels by what they learn from the training windows, or from each window itself."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import torch
from torch import Tensor

from eegdl.descriptions import Graphs, Signal
from eegdl.errors import InputError, check_count
from eegdl.functional import covariance
from eegdl.functional.covariances import check_shrinkage, inverse_root
from eegdl.functional.support import divide, gram, in_chunks
from eegdl.nn.class_means import ClassMeans
from eegdl.nn.parameters import offsets
from eegdl.nn.scaling import whitening
from eegdl.nn.stage import Accumulating, Stage

_ITERATIONS = 10  # Of Newton and Schulz: enough for eigenvalues down to a thousandth of their norm.


class Align(Stage):
    """Whiten each window by its own covariance: Euclidean alignment (He and Wu 2020), a window at a time.

    That takes out much of what differs between people, sessions and noisy moments, with no label and no other window.
    It keeps the shape ``(channels, time)``.

    It belongs behind `Whiten` and before `Crop`: the margins count, and a window's covariance is drawn towards the
    identity by channels / (channels + samples).
    """

    def transform(self, x: Tensor) -> Tensor:
        return in_chunks(self._aligned, x, item_dims=2, growth=2)

    def _aligned(self, x: Tensor) -> Tensor:
        n_channels, length = x.shape[-2:]
        eye = torch.eye(n_channels, dtype=x.dtype, device=x.device)
        matrix = (x @ x.mT + n_channels * eye) / (length + n_channels)
        return inverse_root(matrix, _ITERATIONS) @ x


class XdawnCovariance(Accumulating):
    """xDAWN covariance features (Rivet et al. 2009; Barachant and Congedo 2014).

    Each window, margins left out, is joined to the classes' average responses in the training windows. The covariance
    of all those rows says how much the window resembles each response. Maps ``(channels, time)`` to
    ``(1, rows, rows)``, for `TangentSpace`.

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
        n_channels = len(signal.channels)
        length = self._span.stop - self._span.start
        n_responses = min(self.components, 2 * min(n_channels, length))
        self.register_buffer("filters", torch.eye(min(n_channels, self.components), n_channels))
        self.register_buffer("responses", torch.zeros(n_responses, length))
        responses = [f"response{i + 1}" for i in range(n_responses)]
        sources = [f"source{i + 1}" for i in range(len(self.filters))]
        return Graphs(("xdawn",), (*responses, *sources))

    def _accumulate(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        waves = ClassMeans()
        products = torch.zeros(())
        for x, y in batches:
            x = x[..., self._span].double()
            waves.add(x, y)
            products = products + gram(x.transpose(0, 1).flatten(1))
        n_samples = sum(waves.counts) * self.responses.shape[-1]
        whiten = whitening(products / n_samples, 1e-3)
        means = whiten @ waves.means.flip(0)
        directions = torch.linalg.svd(means, full_matrices=False)[0].mT
        responses = (directions @ means).transpose(0, 1).flatten(0, 1)[: len(self.responses)]
        self.responses.copy_(divide(responses, responses.std()))
        if len(self.filters) < len(whiten):
            strongest = directions.transpose(0, 1).flatten(0, 1)[: len(self.filters)]
            basis, _ = torch.linalg.qr(strongest.T)
            whiten = basis.T @ whiten
        self.filters[: len(whiten)] = whiten

    def transform(self, x: Tensor) -> Tensor:
        sources = self.filters.to(x.dtype) @ x[..., self._span]
        responses = self.responses.to(x.dtype).expand(*x.shape[:-2], -1, -1)
        return covariance(torch.cat([responses, sources], -2), self.shrinkage).unsqueeze(-3)


def common_spatial_patterns(covariances: Tensor, count: int) -> Tensor:
    """The CSP filters ``(count, channels)``, from each class's mean covariance."""
    whiten = whitening(covariances.mean(0), 1e-9)
    directions = torch.linalg.eigh(whiten @ covariances @ whiten)[1]
    # Each class's direction of most variance, then the next of each, and so on.
    interleaved = directions.mT.flip(1).transpose(0, 1).flatten(0, 1)
    return interleaved[:count] @ whiten


def changed_filters(filters: Tensor, changes: Tensor) -> Tensor:
    """Spatial filters with trained changes, scaled so that one learning rate suits any unit and number of channels."""
    return filters + changes * filters.norm(dim=-1, keepdim=True) / filters.shape[-1]


class CSP(Accumulating):
    """Common spatial patterns (Ramoser et al. 2000): mixtures of channels whose variance differs most between classes.

    Maps ``(channels, time)`` to ``(components, time)``. Behind a `FilterBank`, each band gets its own components, which
    is filter-bank CSP (Ang et al. 2008).

    Args:
        components: The number of spatial filters, for each band.
        shrinkage: Of the covariances, from above 0 to 1.
        learnable: Train the filters from there.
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
        n_channels = len(labels) // len(bands)
        count = min(self.components, n_channels)
        self.register_buffer("filters", torch.eye(count, n_channels).repeat(len(bands), 1, 1))
        if self.learnable:
            self.changes = offsets(*self.filters.shape)
        return replace(signal, channels=[f"{band}csp{i + 1}" for band, i in itertools.product(bands, range(count))])

    def _by_band(self, x: Tensor) -> Tensor:
        return x.unflatten(-2, (-1, len(self.filters))).transpose(-3, -2)

    def _accumulate(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        covariances = ClassMeans()
        for x, y in batches:
            covariances.add(covariance(self._by_band(x[..., self.input.span()].double()), self.shrinkage), y)
        by_band = covariances.means.transpose(0, 1)
        for filters, class_means in zip(self.filters, by_band, strict=True):
            filters.copy_(common_spatial_patterns(class_means, len(filters)))

    def transform(self, x: Tensor) -> Tensor:
        filters = self.filters.to(x.dtype)
        if self.learnable:
            filters = changed_filters(filters, self.changes)
        return (filters @ self._by_band(x)).flatten(-3, -2)
