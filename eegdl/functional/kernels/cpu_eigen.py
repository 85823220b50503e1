"""Eigenvalues and eigenvectors of many small positive definite matrices, to the precision of float32.

One-sided Jacobi rotations make the columns of each Cholesky factor orthogonal (Veselić and Hari 1989). Columns meet
their neighbours in odd and even steps, so that one vectorised loop turns all pairs of several matrices.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float32]

_VALUES = 4096  # Of the matrices that are turned together, so that they stay in the innermost cache.
_VECTOR = 32  # A loop of a multiple of this length leaves no remainder to be done one by one.
_MOST_SWEEPS = 20
_ORTHOGONAL = np.float32(5e-7**2)  # The squared cosine under which a pair is left alone.
_WORST_CONDITION = 1e5


@compiled
def _turn(left: Array, right: Array, offset: int, n_pairs: int, work: Array) -> int:
    """Make ``n_pairs`` columns of ``left`` orthogonal to those of ``right`` from ``offset``, and swap them."""
    zero = np.float32(0)
    one = np.float32(1)
    count = work.shape[1]
    lefts = work[0]
    rights = work[1]
    across = work[2]
    for k in range(count):
        lefts[k] = zero
        rights[k] = zero
        across[k] = zero
    for i in range(len(left)):
        a = left[i]
        b = right[i, offset:]
        for k in range(count):
            lefts[k] += a[k] * a[k]
            rights[k] += b[k] * b[k]
            across[k] += a[k] * b[k]
    n_turned = 0
    for k in range(count):
        half_gap = np.float32(0.5) * (rights[k] - lefts[k])
        product = across[k]
        is_turned = product * product > _ORTHOGONAL * lefts[k] * rights[k]
        reach = np.sqrt(half_gap * half_gap + product * product)
        tangent = product / (half_gap + (reach if half_gap >= 0 else -reach)) if is_turned else zero
        cosine = one / np.sqrt(one + tangent * tangent)
        lefts[k] = cosine
        rights[k] = cosine * tangent
        n_turned += is_turned
    for k in range(n_pairs, count):  # These meet zeros, and stay where they are.
        lefts[k] = zero
        rights[k] = one
    for i in range(len(left)):
        a = left[i]
        b = right[i, offset:]
        for k in range(count):
            first = a[k]
            second = b[k]
            a[k] = rights[k] * first + lefts[k] * second
            b[k] = lefts[k] * first - rights[k] * second
    return n_turned


@compiled
def _decompose(matrices: NDArray[np.float64], values: NDArray[np.float64], vectors: Array, lanes: int) -> None:
    n = matrices.shape[1]
    width = (n + 1) // 2 * lanes
    padded = (width + _VECTOR - 1) // _VECTOR * _VECTOR
    columns = np.empty((2, n, padded + _VECTOR), np.float32)  # The even ones and the odd ones, a lane for each matrix.
    work = np.empty((3, padded), np.float32)
    factor = np.zeros((n, n))
    traces = np.empty(lanes)
    norms = np.empty(n + n % 2)
    for first in range(0, len(matrices), lanes):
        n_lanes = min(lanes, len(matrices) - first)
        columns.fill(0)
        for lane in range(n_lanes):
            matrix = matrices[first + lane]
            trace = 0.0
            for i in range(n):
                trace += matrix[i, i]
            traces[lane] = trace
            for j in range(n):
                gain = 0.0
                for i in range(j, n):
                    rest = (matrix[i, j] + matrix[j, i]) * (0.5 / trace)
                    for k in range(j):
                        rest -= factor[i, k] * factor[j, k]
                    if i == j:
                        gain = 1 / np.sqrt(rest) if rest > 1 / _WORST_CONDITION / n else 0.0
                    factor[i, j] = rest * gain
                    columns[j % 2, i, j // 2 * lanes + lane] = rest * gain
        n_turned = 0
        for _ in range(_MOST_SWEEPS):
            n_turned = 0
            for step in range(len(norms)):
                odd = step % 2
                n_turned += _turn(columns[odd], columns[1 - odd], odd * lanes, width - odd * lanes, work)
            if not n_turned:
                break
        for lane in range(n_lanes):
            for j in range(len(norms)):
                norm = 0.0
                for i in range(n):
                    norm += np.float64(columns[j % 2, i, j // 2 * lanes + lane]) ** 2
                norms[j] = norm
            for j in range(len(norms)):
                rank = -(n % 2)  # An odd matrix has a column of zeros to spare.
                for k in range(len(norms)):
                    rank += (norms[k] < norms[j]) | ((norms[k] == norms[j]) & (k < j))
                if rank >= 0 and not n_turned:
                    values[first + lane, rank] = norms[j] * traces[lane]
                    gain = 1 / np.sqrt(norms[j])
                    for i in range(n):
                        vectors[first + lane, rank, i] = columns[j % 2, i, j // 2 * lanes + lane] * gain


def decompose(matrices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Decompose float64 ``(items, n, n)``: rising eigenvalues, float32 vectors in columns, and the failed items."""
    values = matrices.new_zeros(matrices.shape[:2])
    vectors = torch.empty_like(matrices, dtype=torch.float32)
    lanes = min(_VECTOR, max(2, _VALUES // matrices.shape[1] ** 2))
    over_items(_decompose, [matrices, values, vectors], lanes, unit=lanes)
    is_solved = (values[:, 0] > 0) & (_WORST_CONDITION * values[:, 0] > values[:, -1])
    return values, vectors.mT, ~is_solved
