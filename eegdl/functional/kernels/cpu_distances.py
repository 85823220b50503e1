"""Shortest paths by Floyd and Warshall, a graph at a time in the cache."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float32]


_PIVOTS = 8  # Nodes that one pass over the matrix lets paths go through.


@compiled
def _close(pivots: Array, first: int, spare: Array) -> None:
    """Let the rows of the nodes from ``first`` go through one another."""
    for k in range(_PIVOTS):
        for i in range(_PIVOTS):
            inward = pivots[i, first + k]
            for j in range(pivots.shape[1]):
                via = inward + pivots[k, j]
                direct = pivots[i, j]
                spare[i, j] = via if via < direct else direct
        pivots, spare = spare, pivots  # An even number of swaps.


@compiled
def _solve(edges: Array, distances: Array) -> None:
    """Find each graph's shortest paths, a few pivots at a time.

    A path that is shortened has a first pivot, and the closed rows have the rest of it.
    """
    n = edges.shape[1]
    width = -(-n // _PIVOTS) * _PIVOTS
    known = np.full((width, width), np.inf, np.float32)
    shorter = known.copy()  # In place, the loop would store under a mask, which is slow.
    pivots = np.empty((_PIVOTS, width), np.float32)
    spare = np.empty((_PIVOTS, width), np.float32)
    for item in range(len(edges)):
        for i in range(n):
            for j in range(n):
                known[i, j] = np.float32(1) / edges[item, i, j]
            for j in range(n, width):
                known[i, j] = np.inf
            known[i, i] = 0
        for first in range(0, width, _PIVOTS):
            for k in range(_PIVOTS):
                for j in range(width):
                    pivots[k, j] = known[first + k, j]
            _close(pivots, first, spare)
            for i in range(n):
                inward = known[i, first : first + _PIVOTS]
                inwards = inward[0], inward[1], inward[2], inward[3], inward[4], inward[5], inward[6], inward[7]
                for j in range(width):
                    best = known[i, j]
                    for k in range(_PIVOTS):
                        via = inwards[k] + pivots[k, j]
                        best = via if via < best else best
                    shorter[i, j] = best
            known, shorter = shorter, known
        for i in range(n):
            for j in range(n):
                distances[item, i, j] = known[i, j]


@compiled
def _pull(edges: Array, distances: Array, gradient: Array, pulled: Array) -> None:
    n = edges.shape[1]
    lengths = np.empty((n, n), np.float32)
    best = np.empty(n, np.float32)
    predecessors = np.empty(n, np.int32)
    for item in range(len(edges)):
        for i in range(n):
            for j in range(n):
                lengths[i, j] = np.float32(1) / edges[item, i, j]
        for source in range(n):
            for j in range(n):
                best[j] = np.inf
                predecessors[j] = source
            for k in range(n):
                inward = distances[item, source, k]
                for j in range(n):
                    via = inward + lengths[k, j]
                    predecessors[j] = np.int32(k) if via < best[j] else predecessors[j]
                    best[j] = via if via < best[j] else best[j]
            for target in range(n):
                node = target if best[target] < np.inf else source
                for _ in range(n):
                    if node == source:
                        break
                    before = predecessors[node]
                    pulled[item, before, node] -= gradient[item, source, target] * lengths[before, node] ** 2
                    node = before


def forward(edges: Tensor) -> Tensor:
    distances = torch.empty_like(edges)
    over_items(_solve, [edges, distances])
    return distances


def backward(edges: Tensor, distances: Tensor, gradient: Tensor) -> Tensor:
    pulled = torch.zeros_like(edges)
    over_items(_pull, [edges, distances, gradient, pulled])
    return pulled
