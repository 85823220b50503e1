"""Stages that take graphs."""

import functools
import itertools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from eegdl import functional
from eegdl.descriptions import Features, Graphs, per_pair
from eegdl.errors import InputError, check_choice
from eegdl.functional.graphs import UNREACHABLE
from eegdl.nn.parameters import Ordered
from eegdl.nn.stage import Stage


class Threshold(Stage):
    """Fade out the weak edges of each graph. It keeps the shape ``(layers, nodes, nodes)``.

    Args:
        threshold: The weight at which an edge is halved.
        softness: The width of the fade. With 0, edges under the threshold are cut and the rest stay.
        learnable: Train each layer's threshold, between 0 and 1.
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
    """The weight of each pair of nodes, once: ``(layers, nodes, nodes)`` to ``(layers, pairs)``."""

    takes = (Graphs,)

    def describe(self, graphs: Graphs) -> Features:
        return per_pair(graphs.layers, itertools.combinations(graphs.nodes, 2))

    def transform(self, x: Tensor) -> Tensor:
        n = x.shape[-1]
        rows, columns = torch.triu_indices(n, n, 1, device=x.device)
        return x.flatten(-2).index_select(-1, rows * n + columns)


class GraphMeasures(Stage):
    """Measures of each graph, as in the Brain Connectivity Toolbox (Rubinov and Sporns 2010).

    Maps ``(layers, nodes, nodes)`` to ``(layers, values)``. Self-loops and weights of 0 or less are no edges.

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
        names = []
        for layer, measure in itertools.product(graphs.layers, self.measures):
            if measure in self._OF_NODES:
                names += [f"{measure}:{layer}@{node}" for node in graphs.nodes]
            else:
                names.append(f"{measure}:{layer}")
        n_layers = len(graphs.layers)
        return Features((n_layers, len(names) // n_layers), tuple(names))

    def transform(self, x: Tensor) -> Tensor:
        columns = []
        for measure in self.measures:
            values = self._functions()[measure](x)
            columns.append(values if measure in self._OF_NODES else values[..., None])
        return torch.cat(columns, -1)
