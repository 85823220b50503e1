"""Stages that take graphs."""

import functools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from eegdl import functional
from eegdl.errors import InputError, check_choice
from eegdl.functional.graphs import UNREACHABLE
from eegdl.nn.descriptions import Features, Graphs
from eegdl.nn.parameters import Ordered
from eegdl.nn.stage import Stage


class Threshold(Stage):
    """Fade out edges weaker than ``threshold``, over a range of about ``softness``; with 0, cut them.

    With ``learnable``, each layer's threshold is trained between 0 and 1.
    """

    takes = (Graphs,)

    def __init__(self, threshold: float = 0.2, softness: float = 0.02, learnable: bool = False) -> None:
        super().__init__()
        self.threshold = threshold
        self.softness = softness
        self.learnable = learnable

    def describe(self, graphs: Graphs) -> Graphs:
        if self.learnable and not (0 < self.threshold < 1 and self.softness > 0):
            raise InputError("A trained threshold starts between 0 and 1, and needs a softness above 0.")
        self.levels = Ordered([[self.threshold]] * len(graphs.layers), 1.0, self.learnable)
        return graphs

    def transform(self, x: Tensor) -> Tensor:
        return functional.gate_edges(x, self.levels().to(x.dtype)[..., None], self.softness)

    def learned(self) -> dict[str, float]:
        names = [f"threshold of {layer}" for layer in self.input.layers]
        return dict(zip(names, self.levels()[:, 0].tolist(), strict=True)) if self.learnable else {}


class Edges(Stage):
    """The weight of each pair of nodes, once: ``(layers, pairs)``."""

    takes = (Graphs,)

    def describe(self, graphs: Graphs) -> Features:
        pairs = [(a, b) for i, a in enumerate(graphs.nodes) for b in graphs.nodes[i + 1 :]]
        names = tuple(f"{layer}@{a}~{b}" for layer in graphs.layers for a, b in pairs)
        return Features((len(graphs.layers), len(pairs)), names)

    def transform(self, x: Tensor) -> Tensor:
        n = x.shape[-1]
        rows, columns = torch.triu_indices(n, n, 1, device=x.device)
        return x.flatten(-2).index_select(-1, rows * n + columns)


class GraphMeasures(Stage):
    """Measures of each graph, ``(layers, values)``. Self-loops and weights of 0 or less are no edges.

    Args:
        measures: For each graph, ``path_length``, ``efficiency``, ``mean_clustering`` and ``small_worldness``. For
            each node, ``strength``, ``degree`` and ``clustering``.
        unreachable: Whether the path length should ``skip`` pairs that have no path, or count them as ``zero``.
    """

    takes = (Graphs,)
    _OF_NODES = ("strength", "degree", "clustering")

    def __init__(
        self, measures: Sequence[str] = ("path_length", "mean_clustering", "strength"), unreachable: str = "skip"
    ) -> None:
        super().__init__()
        self.measures = [measures] if isinstance(measures, str) else measures
        self.unreachable = unreachable

    def _functions(self) -> dict[str, Callable[[Tensor], Tensor]]:
        return {
            "path_length": functools.partial(functional.characteristic_path_length, unreachable=self.unreachable),
            "efficiency": functional.global_efficiency,
            "mean_clustering": lambda x: functional.clustering_coefficient(x).mean(-1),
            "small_worldness": functools.partial(functional.small_worldness, unreachable=self.unreachable),
            "strength": functional.node_strength,
            "degree": functional.node_degree,
            "clustering": functional.clustering_coefficient,
        }

    def describe(self, graphs: Graphs) -> Features:
        check_choice("treatment of unreachable pairs", self.unreachable, UNREACHABLE)
        for measure in self.measures or [""]:
            check_choice("graph measure", measure, self._functions())
        columns = [
            (measure, place)
            for measure in self.measures
            for place in ([f"@{node}" for node in graphs.nodes] if measure in self._OF_NODES else [""])
        ]
        names = tuple(f"{measure}:{layer}{place}" for layer in graphs.layers for measure, place in columns)
        return Features((len(graphs.layers), len(columns)), names)

    def transform(self, x: Tensor) -> Tensor:
        values = ((name, self._functions()[name](x)) for name in self.measures)
        return torch.cat([value if name in self._OF_NODES else value[..., None] for name, value in values], -1)
