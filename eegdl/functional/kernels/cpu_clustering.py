"""The weighted clustering coefficient, a graph at a time in the cache."""

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, compiled_with_fma, over_items

Array = NDArray[np.float32]

_INVERSE_CUBE_ROOT = 0x54A21D2A  # Less a third of a float's bits, it gives those of x^(−1/3) to within 4%.


@compiled
def _cube_roots(weights: Array, weakest: float, roots: Array, guesses: Array) -> None:
    """Of flat arrays, by Newton's method, which is vectorised where the library's root is not. No edge gives 0."""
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
def _triangles(roots: Array, paths: Array, coefficients: Array) -> None:
    """``paths`` is the square of ``roots``."""
    for i in range(len(roots)):
        total = np.float32(0)
        degree = np.float32(0)
        for j in range(len(roots)):
            total += paths[i, j] * roots[i, j]
            degree += np.float32(1) if roots[i, j] != 0 else np.float32(0)
        coefficients[i] = total / (degree * (degree - 1)) if degree > 1 or total != total else 0


@compiled
def _cluster(weights: Array, coefficients: Array, weakest: float) -> None:
    n = weights.shape[1]
    roots = np.empty((n, n), np.float32)
    paths = np.empty((n, n), np.float32)
    for item in range(len(weights)):
        _cube_roots(weights[item].reshape(-1), weakest, roots.reshape(-1), paths.reshape(-1))
        for i in range(n):
            roots[i, i] = 0
        _square(roots, paths)
        _triangles(roots, paths, coefficients[item])


@compiled_with_fma
def _square(matrix: Array, square: Array) -> None:
    """Eight terms in a pass. BLAS would start threads of its own."""
    n = len(matrix)
    whole = n // 8 * 8
    square.fill(0)
    for i in range(n):
        row = square[i]
        for first in range(0, whole, 8):
            left = matrix[i, first : first + 8]
            factors = left[0], left[1], left[2], left[3], left[4], left[5], left[6], left[7]
            right = matrix[first : first + 8]
            for j in range(n):
                total = row[j]
                for k in range(8):
                    total += factors[k] * right[k, j]
                row[j] = total
        for k in range(whole, n):
            for j in range(n):
                row[j] += matrix[i, k] * matrix[k, j]


def cluster(weights: Tensor, weakest: float) -> Tensor:
    graphs = weights.detach().reshape(-1, *weights.shape[-2:]).contiguous()
    coefficients = graphs.new_empty(graphs.shape[:2])
    over_items(_cluster, [graphs, coefficients], np.float32(weakest))
    return coefficients.view(weights.shape[:-1])
