"""Stages for covariance matrices."""

import warnings

import torch
from torch import Tensor

from eegdl.errors import check_choice
from eegdl.functional import covariance, tangent_space
from eegdl.functional.covariances import check_shrinkage
from eegdl.nn.descriptions import Features, Graphs, Signal
from eegdl.nn.stage import Stage


class Covariance(Stage):
    """The covariance of the channels, margins left out, as one graph. ``shrinkage`` is from 0 to 1, or ``oas``."""

    def __init__(self, shrinkage: float | str = "oas") -> None:
        super().__init__()
        self.shrinkage = shrinkage

    def describe(self, signal: Signal) -> Graphs:
        check_shrinkage(self.shrinkage)
        return Graphs(("covariance",), tuple(signal.channels))

    def transform(self, x: Tensor) -> Tensor:
        return covariance(x[..., self.input.span()], self.shrinkage).unsqueeze(-3)


class TangentSpace(Stage):
    """Covariances as vectors in the tangent space at the ``mean`` of the training windows: ``riemann``, or the much
    quicker ``euclid``."""

    takes = (Graphs,)
    reference: Tensor

    def __init__(self, mean: str = "riemann") -> None:
        super().__init__()
        self.mean = mean

    def describe(self, graphs: Graphs) -> Features:
        check_choice("mean", self.mean, ["riemann", "euclid"])
        self.register_buffer("reference", torch.eye(len(graphs.nodes)).repeat(len(graphs.layers), 1, 1))
        pairs = [(a, b) for i, a in enumerate(graphs.nodes) for b in graphs.nodes[i:]]
        names = tuple(f"tangent:{layer}@{a}~{b}" for layer in graphs.layers for a, b in pairs)
        return Features((len(graphs.layers), len(pairs)), names)

    def fit(self, x: Tensor, y: Tensor) -> None:
        if self.mean == "euclid":
            self.reference.copy_(x.mean(0))
            return
        from pyriemann.geometry.mean import mean_riemann  # Slow to import, and needed only here.

        for reference, layer in zip(self.reference, x.double().cpu().unbind(1), strict=True):
            # The mean exists only for matrices of full rank: flat windows are left out, and the rest are lifted.
            values, vectors = torch.linalg.eigh(layer[layer.diagonal(0, 1, 2).sum(1) > 0])
            lifted = vectors * values.maximum(torch.finfo(x.dtype).eps * values[:, -1:])[:, None] @ vectors.mT
            if len(lifted):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Convergence not reached")
                    reference.copy_(torch.tensor(mean_riemann(lifted.numpy())))

    def transform(self, x: Tensor) -> Tensor:
        return tangent_space(x, self.reference)
