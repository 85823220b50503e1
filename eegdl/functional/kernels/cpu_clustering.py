"""The weighted clustering coefficient, a graph at a time in the cache."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, compiled_with_fma, over_items

Array = NDArray[np.float32]

_INVERSE_CUBE_ROOT = 0x54A21D2A  # Less a third of a float's bits, it gives those of x^(−1/3) to within 4%.


@compiled
def _cube_roots(weights: Array, weakest: float, roots: Array, guesses: Array) -> None:
    """Cube roots of flat arrays by Newton's method, which is vectorised where the library's is not. No edge gives 0."""
    bits = weights.view(np.int32)
    guessed_bits = guesses.view(np.int32)
    third = np.float32(1 / 3)
    for k in range(len(weights)):
        guessed_bits[k] = np.int32(_INVERSE_CUBE_ROOT) - np.int32(np.float32(bits[k]) * third)
    for k in range(len(weights)):
        weight = weights[k]
        inverse = guesses[k]
        for _ in range(3):
            inverse += inverse * (third - third * (weight * inverse) * (inverse * inverse))
        roots[k] = np.float32(0) if weight <= weakest else weight * inverse * inverse


@compiled_with_fma
def _close_triangles(roots: Array, paths: Array, coefficients: Array) -> None:
    """Sum the triangles at each node.

    ``roots`` is padded with zeros to a multiple of 8. A row of its square is built in ``paths``, 8 terms a pass.
    """
    width = len(roots)
    for i in range(len(coefficients)):
        paths.fill(0)
        for first in range(0, width, 8):
            left = roots[i, first : first + 8]
            factors = left[0], left[1], left[2], left[3], left[4], left[5], left[6], left[7]
            right = roots[first : first + 8]
            for j in range(width):
                total = paths[j]
                for k in range(8):
                    total += factors[k] * right[k, j]
                paths[j] = total
        triangles = np.float32(0)
        degree = np.float32(0)
        for j in range(width):
            triangles += paths[j] * roots[i, j]
            degree += np.float32(1) if roots[i, j] != 0 else np.float32(0)
        coefficients[i] = triangles / (degree * (degree - 1)) if degree > 1 or np.isnan(triangles) else 0


@compiled
def _cluster(weights: Array, coefficients: Array, weakest: float) -> None:
    n = weights.shape[1]
    width = (n + 7) // 8 * 8
    roots = np.zeros((width, width), np.float32)
    flat = np.empty((2, n * n), np.float32)
    paths = np.empty(width, np.float32)
    for item in range(len(weights)):
        _cube_roots(weights[item].reshape(-1), weakest, flat[0], flat[1])
        for i in range(n):
            row = flat[0, i * n :]
            for j in range(n):
                roots[i, j] = row[j]
            roots[i, i] = 0
        _close_triangles(roots, paths, coefficients[item])


def cluster(weights: Tensor, weakest: float) -> Tensor:
    graphs = weights.detach().reshape(-1, *weights.shape[-2:]).contiguous()
    coefficients = graphs.new_empty(graphs.shape[:2])
    over_items(_cluster, [graphs, coefficients], np.float32(weakest))
    return coefficients.view(weights.shape[:-1])
