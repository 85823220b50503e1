"""Eigenvalues and eigenvectors of symmetric matrices of some tens of rows, where Jacobi's method is slow.

Householder reflections make each tridiagonal, and QL steps with Wilkinson's shift then diagonal. The values are
computed in float64. The vectors are only ever reflected and turned, which float32 does well enough, and twice as fast.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled_with_fma, over_items

Array = NDArray[np.float32]
Doubles = NDArray[np.float64]

_SPLIT = 1e-9  # An entry off the diagonal counts as 0 under this share of its neighbours.
_MOST_STEPS = 40  # For each value.


@compiled_with_fma
def _reduce(matrix: Doubles, mirrors: Doubles, beside: Doubles, work: Doubles) -> None:
    """Make a matrix tridiagonal, from the last row up. ``mirrors[i]``, of norm √2, is the reflection of row ``i``."""
    mirrors.fill(0)
    for i in range(len(matrix) - 1, 0, -1):
        width = (i + 3) // 4 * 4  # Whole vectors. The mirror is 0 past i.
        mirror = mirrors[i]
        squares = 0.0
        for j in range(i):
            mirror[j] = matrix[i, j]
            squares += matrix[i, j] * matrix[i, j]
        beside[i - 1] = -np.sqrt(squares) if mirror[i - 1] >= 0 else np.sqrt(squares)
        half_square = squares - mirror[i - 1] * beside[i - 1]
        scale = 1 / np.sqrt(half_square) if half_square > 0 else 0.0
        mirror[i - 1] -= beside[i - 1]
        for j in range(width):
            mirror[j] *= scale
            work[j] = 0
        for k in range(0, width, 4):
            a, b, c, d = mirror[k], mirror[k + 1], mirror[k + 2], mirror[k + 3]
            for j in range(width):
                work[j] += a * matrix[k, j] + b * matrix[k + 1, j] + c * matrix[k + 2, j] + d * matrix[k + 3, j]
        along = 0.0
        for j in range(i):
            along += 0.5 * work[j] * mirror[j]
        for j in range(width):
            work[j] = work[j] - along * mirror[j] if j < i else 0.0
        for k in range(i):
            a, b = mirror[k], work[k]
            row = matrix[k]
            for j in range(width):
                row[j] -= a * work[j] + b * mirror[j]


@compiled_with_fma
def _gather(mirrors: Doubles, n: int, vectors: Array, mirror: Array, work: Array) -> None:
    """The product of the reflections, whose columns are the axes in which the matrix is tridiagonal."""
    vectors.fill(0)
    for i in range(len(vectors)):
        vectors[i, i] = 1
    for i in range(1, n):
        width = (i + 7) // 8 * 8
        for j in range(width):
            mirror[j] = mirrors[i, j]
            work[j] = 0
        for k in range(0, i, 4):
            a, b, c, d = mirror[k], mirror[k + 1], mirror[k + 2], mirror[k + 3]
            for j in range(width):
                work[j] += a * vectors[k, j] + b * vectors[k + 1, j] + c * vectors[k + 2, j] + d * vectors[k + 3, j]
        for k in range(i):
            a = mirror[k]
            row = vectors[k]
            for j in range(width):
                row[j] -= a * work[j]


@compiled_with_fma
def _diagonalise(values: Doubles, beside: Doubles, axes: Array, carried: Array) -> bool:
    """Diagonalise a tridiagonal matrix, with a vector in each row of ``axes``. Returns whether it converged."""
    n = len(values)
    beside[n - 1] = 0
    for low in range(n):
        for step in range(_MOST_STEPS + 1):
            high = low
            while high < n - 1 and abs(beside[high]) > _SPLIT * (abs(values[high]) + abs(values[high + 1])):
                high += 1
            if high == low:
                break
            if step == _MOST_STEPS:
                return False
            ratio = (values[low + 1] - values[low]) / (2 * beside[low])
            reach = np.sqrt(ratio * ratio + 1)
            lead = values[high] - values[low] + beside[low] / (ratio + (reach if ratio >= 0 else -reach))
            sine, cosine, moved = 1.0, 1.0, 0.0
            for j in range(len(carried)):
                carried[j] = axes[high, j]
            for i in range(high - 1, low - 1, -1):
                bulge, rest = sine * beside[i], cosine * beside[i]
                square = bulge * bulge + lead * lead
                beside[i + 1] = np.sqrt(square)
                inverse = beside[i + 1] * (1 / square)
                sine, cosine = bulge * inverse, lead * inverse
                lower = values[i + 1] - moved
                turned = (values[i] - lower) * sine + 2 * cosine * rest
                moved = sine * turned
                values[i + 1] = lower + moved
                lead = cosine * turned - rest
                sin, cos = np.float32(sine), np.float32(cosine)
                row, finished = axes[i], axes[i + 1]
                for j in range(len(carried)):
                    own, other = row[j], carried[j]
                    finished[j] = sin * own + cos * other
                    carried[j] = cos * own - sin * other
            for j in range(len(carried)):
                axes[low, j] = carried[j]
            values[low] -= moved
            beside[low] = lead
            beside[high] = 0
    return True


@compiled_with_fma
def _decompose(matrices: Doubles, values: Doubles, vectors: Array) -> None:
    n = matrices.shape[1]
    width = (n + 31) // 32 * 32
    matrix = np.zeros((width, width))
    mirrors = np.zeros((width, width))
    doubles = np.zeros((3, width))
    singles = np.zeros((2, width), np.float32)
    columns = np.zeros((width, width), np.float32)
    axes = np.zeros((n, width), np.float32)
    for item in range(len(matrices)):
        trace = np.trace(matrices[item])
        matrix.fill(0)
        for i in range(n):
            for j in range(n):
                matrix[i, j] = (matrices[item, i, j] + matrices[item, j, i]) * (0.5 / trace)
        _reduce(matrix[:n], mirrors, doubles[1], doubles[2])
        _gather(mirrors, n, columns, singles[0], singles[1])
        found = doubles[0, :n]
        for i in range(n):
            found[i] = matrix[i, i]
            for j in range(n):
                axes[i, j] = columns[j, i]
        if _diagonalise(found, doubles[1], axes, singles[0]) and np.isfinite(found.sum()):
            for i in range(n):
                rank = 0
                for k in range(n):
                    rank += (found[k] < found[i]) | ((found[k] == found[i]) & (k < i))
                values[item, rank] = found[i] * trace
                for j in range(n):
                    vectors[item, rank, j] = axes[i, j]


def decompose(matrices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Decompose float64 ``(items, n, n)``: rising eigenvalues, float32 vectors in columns, and the failed items."""
    values = matrices.new_zeros(matrices.shape[:2])
    vectors = torch.empty_like(matrices, dtype=torch.float32)
    over_items(_decompose, [matrices, values, vectors])
    return values, vectors.mT, ~((values[:, 0] > 0) & (values[:, -1] > 0))  # A negative trace turns the order round.
