"""Shortest paths by Floyd and Warshall, a graph at a time in the cache."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float32]


@compiled
def _solve(edges: Array, distances: Array) -> None:
    n = edges.shape[1]
    width = (n + 7) // 8 * 8  # Whole vectors.
    known = np.empty((n, width), np.float32)
    shorter = np.empty((n, width), np.float32)  # In place, the loop would store under a mask, which is slow.
    for item in range(len(edges)):
        for i in range(n):
            for j in range(n):
                known[i, j] = np.float32(1) / edges[item, i, j]
            for j in range(n, width):
                known[i, j] = 0
            known[i, i] = 0
        for k in range(n):
            for i in range(n):
                inward = known[i, k]
                for j in range(width):
                    via = inward + known[k, j]
                    direct = known[i, j]
                    shorter[i, j] = via if via < direct else direct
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
