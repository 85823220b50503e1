"""Measures of weighted, undirected graphs, as in the Brain Connectivity Toolbox (Rubinov and Sporns 2010).

Graphs are symmetric ``(..., nodes, nodes)``. Self-loops are ignored, and a weight of 0 or less is no edge.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from eegdl.errors import InputError, check_choice
from eegdl.functional.kernels.dispatch import Operation, attempt_on_cpu
from eegdl.functional.precision import full_precision
from eegdl.functional.support import constants, divide, in_chunks, with_gradient_of

UNREACHABLE = ("skip", "zero")
_WEAKEST = 1e-15  # A weaker edge would have a length whose gradient float32 cannot hold.


def _diagonal(like: Tensor) -> Tensor:
    return torch.eye(like.shape[-1], dtype=torch.bool, device=like.device)


def _check_graphs(weights: Tensor) -> None:
    if weights.ndim < 2 or weights.shape[-1] != weights.shape[-2]:
        raise InputError(f"Graphs have the shape (..., nodes, nodes), not {tuple(weights.shape)}.")


def _by_graph(function: Callable[[Tensor], Tensor], weights: Tensor) -> Tensor:
    _check_graphs(weights)
    return in_chunks(function, weights, item_dims=2, growth=4)


def _edges(weights: Tensor) -> Tensor:
    _check_graphs(weights)
    return torch.threshold(weights, _WEAKEST, 0.0).mul_((~_diagonal(weights)).to(weights.dtype))


@full_precision
def gate_edges(weights: Tensor, threshold: Tensor | float, softness: float = 0.02) -> Tensor:
    """Fade out the weights under a threshold: ``w · sigmoid((w − threshold) / softness)``.

    Args:
        weights: Graphs, ``(..., nodes, nodes)``.
        threshold: It broadcasts against ``weights``. Gradients reach a tensor.
        softness: The width of the fade. With 0, weights under the threshold become 0 and the rest stay.

    Returns:
        ``(..., nodes, nodes)``.
    """
    if softness < 0:
        raise InputError(f"softness must be 0 or more, not {softness}.")
    gate = torch.sigmoid((weights - threshold) / softness) if softness else weights >= threshold
    return weights * gate


@full_precision
def node_strength(weights: Tensor) -> Tensor:
    """The sum of each node's edge weights (Barrat et al. 2004).

    Args:
        weights: Symmetric graphs, ``(..., nodes, nodes)``.

    Returns:
        ``(..., nodes)``.
    """
    return _edges(weights).sum(-1)


@full_precision
def node_degree(weights: Tensor) -> Tensor:
    """The number of each node's edges. A count has no gradient, so it takes that of the strength.

    Args:
        weights: Symmetric graphs, ``(..., nodes, nodes)``.

    Returns:
        ``(..., nodes)``.
    """
    edges = _edges(weights)
    return with_gradient_of(edges.sign().sum(-1), lambda: edges.sum(-1), edges)


@full_precision
def clustering_coefficient(weights: Tensor) -> Tensor:
    """The mean geometric weight of the triangles that a node could close with its neighbours (Onnela et al. 2005).

    Args:
        weights: Symmetric graphs with weights up to 1, ``(..., nodes, nodes)``.

    Returns:
        ``(..., nodes)``, as the toolbox's ``clustering_coef_wu`` gives it.
    """

    def cluster(graphs: Tensor) -> Tensor:
        edges = _edges(graphs)
        present = edges.detach().sign()
        roots = edges.clamp_min(_WEAKEST).log().mul_(1 / 3).exp_() * present
        degree = present.sum(-1)
        return divide((roots @ roots * roots).sum(-1), degree * (degree - 1))

    _check_graphs(weights)
    compiled = attempt_on_cpu("cpu_clustering", weights, lambda kernel: kernel.cluster(weights, _WEAKEST))
    return _by_graph(cluster, weights) if compiled is None else compiled


def _floyd_warshall(lengths: Tensor) -> Tensor:
    distances = lengths.masked_fill(_diagonal(lengths), 0)
    for node in range(lengths.shape[-1]):
        distances.clamp_max_(distances.narrow(-1, node, 1) + distances.narrow(-2, node, 1))
    return distances


def _along_paths(lengths: Tensor, distances: Tensor) -> Tensor:
    """The distances again, as sums of ``lengths`` that autograd can follow.

    Each path is its last edge plus the path to the node before. Doubling those pointers sums it in log₂ n steps.
    """
    n = lengths.shape[-1]
    inward = lengths.detach().mT.contiguous()
    predecessors = torch.stack([(row + inward).min(-1).indices for row in distances.split(1, -2)], -2)
    trivial = _diagonal(lengths) | distances.isinf()
    total = lengths.gather(-2, predecessors).masked_fill(trivial, 0)
    predecessors = torch.where(trivial, torch.arange(n, device=lengths.device)[:, None], predecessors)
    for _ in range(math.ceil(math.log2(n))):
        total = total + total.gather(-1, predecessors)
        predecessors = predecessors.gather(-1, predecessors)
    return total


def _distances(edges: Tensor) -> Tensor:
    lengths = edges.detach().reciprocal()
    distances = _floyd_warshall(lengths)

    def path_sums() -> Tensor:
        differentiable_lengths = torch.where(edges > 0, edges.clamp_min(_WEAKEST).reciprocal(), lengths)
        return _along_paths(differentiable_lengths, distances)

    return with_gradient_of(distances, path_sums, edges)


DISTANCES = Operation("distances", _distances, 2, example=lambda noise: _edges(noise.sigmoid()), most_nodes=128)


@full_precision
def shortest_paths(weights: Tensor) -> Tensor:
    """The distance between all nodes, where an edge of weight w has length 1/w, by the method of Floyd (1962).

    Args:
        weights: Symmetric graphs, ``(..., nodes, nodes)``.

    Returns:
        ``(..., nodes, nodes)``, infinite where there is no path. Where paths tie, the gradient follows one of them.
    """
    return _by_graph(lambda graphs: DISTANCES(_edges(graphs)), weights)


@full_precision
def characteristic_path_length(weights: Tensor, unreachable: str = "skip") -> Tensor:
    """The mean distance between different nodes (Watts and Strogatz 1998).

    Args:
        weights: Symmetric graphs, ``(..., nodes, nodes)``.
        unreachable: ``skip`` averages over the pairs that have a path. ``zero`` counts the others as 0, which makes a
            broken graph look well connected.

    Returns:
        ``(...)``; 0 for a graph with no edge.
    """
    check_choice("treatment of unreachable pairs", unreachable, UNREACHABLE)
    n = weights.shape[-1]

    def mean_distance(graphs: Tensor) -> Tensor:
        distances = shortest_paths(graphs).nan_to_num(math.nan, posinf=0.0).flatten(-2)
        if unreachable == "zero":
            return distances.sum(-1) / max(1, n * (n - 1))
        return divide(distances.sum(-1), distances.detach().sign().sum(-1))

    return _by_graph(mean_distance, weights)


@full_precision
def global_efficiency(weights: Tensor) -> Tensor:
    """The mean inverse distance between different nodes (Latora and Marchiori 2001). A pair with no path adds 0.

    Args:
        weights: Symmetric graphs, ``(..., nodes, nodes)``.

    Returns:
        ``(...)``.
    """
    distances = shortest_paths(weights).nan_to_num(math.nan, posinf=0.0)
    n = weights.shape[-1]
    return divide(torch.ones_like(distances), distances).sum((-2, -1)) / max(1, n * (n - 1))


def _random_reference(n: int, seed: int) -> list[Tensor]:
    upper = torch.tensor(np.random.default_rng(seed).random((n, n))).triu(1)
    graph = upper + upper.T
    return [divide(clustering_coefficient(graph).mean(), characteristic_path_length(graph))]


@full_precision
def small_worldness(weights: Tensor, seed: int = 0, unreachable: str = "skip") -> Tensor:
    """Mean clustering over path length, relative to a random graph (Humphries and Gurney 2008).

    Args:
        weights: Symmetric graphs, ``(..., nodes, nodes)``.
        seed: The random graph is the upper triangle of ``numpy.random.default_rng(seed).random((nodes, nodes))``.
        unreachable: As for `characteristic_path_length`.

    Returns:
        ``(C / C_rand) / (L / L_rand)``, of the shape ``(...)``.
    """
    ratio = divide(clustering_coefficient(weights).mean(-1), characteristic_path_length(weights, unreachable))
    return divide(ratio, constants(weights, _random_reference, weights.shape[-1], seed)[0])
