"""Stages for covariance matrices."""

import itertools
from typing import ClassVar

import torch
from torch import Tensor

from eegdl.descriptions import Features, Graphs, Signal, per_pair
from eegdl.errors import check_choice
from eegdl.functional import covariance, tangent_space
from eegdl.functional.covariances import check_shrinkage, eigh, riemannian_mean
from eegdl.functional.support import divide, root
from eegdl.nn.stage import Stage


class Covariance(Stage):
    """The covariance of the channels, margins left out: ``(channels, time)`` to ``(1, channels, channels)``.

    Args:
        shrinkage: Towards a multiple of the identity, from 0 to 1. ``oas`` chooses it for each window (Chen et al.
            2010).
    """

    def __init__(self, shrinkage: float | str = "oas") -> None:
        super().__init__()
        self.shrinkage = shrinkage

    def describe(self, signal: Signal) -> Graphs:
        check_shrinkage(self.shrinkage)
        return Graphs(("covariance",), tuple(signal.channels))

    def transform(self, x: Tensor) -> Tensor:
        return covariance(x[..., self.input.span()], self.shrinkage).unsqueeze(-3)


class TangentSpace(Stage):
    """Covariances as vectors in the Riemannian tangent space at the training windows' mean (Barachant et al. 2012).

    Maps ``(layers, n, n)`` to ``(layers, n (n + 1) / 2)``.

    Args:
        mean: ``riemann``, or the much quicker ``euclid``.
        unit: Keep only each vector's direction. A window that lies far from all training windows, as after a change of
            the background noise, then counts for no more than any other.
    """

    takes = (Graphs,)
    reference: Tensor
    _optional: ClassVar = {"unit": False}

    def __init__(self, mean: str = "riemann", unit: bool = False) -> None:
        super().__init__()
        self.mean = mean
        self.unit = unit

    def describe(self, graphs: Graphs) -> Features:
        check_choice("mean", self.mean, ["riemann", "euclid"])
        self.register_buffer("reference", torch.eye(len(graphs.nodes)).repeat(len(graphs.layers), 1, 1))
        layers = [f"tangent:{layer}" for layer in graphs.layers]
        return per_pair(layers, itertools.combinations_with_replacement(graphs.nodes, 2))

    def fit(self, x: Tensor, y: Tensor) -> None:
        if self.mean == "euclid":
            self.reference.copy_(x.mean(0))
            return
        for reference, layer in zip(self.reference, x.double().unbind(1), strict=True):
            # The mean exists only for matrices of full rank: flat windows are left out, and the rest are lifted.
            values, vectors = eigh(layer[layer.diagonal(0, 1, 2).sum(1) > 0])
            floor = torch.finfo(x.dtype).eps * values[:, -1:]
            lifted = vectors * values.maximum(floor)[:, None] @ vectors.mT
            if len(lifted):
                reference.copy_(riemannian_mean(lifted))

    def transform(self, x: Tensor) -> Tensor:
        vectors = tangent_space(x, self.reference)
        return divide(vectors, root(vectors.square().sum(-1, keepdim=True))) if self.unit else vectors
