"""A matrix's sums within random groups, with no labelling ever written out."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float64]


@compiled
def _pairs(matrix: Array, members: NDArray[np.uint32], count: int) -> float:
    """The sum over the pairs of the first ``count`` members. Four rows at a time share each look-up."""
    total = 0.0
    for a in range(count % 4):
        for b in range(a):
            total += matrix[members[a], members[b]]
    for a in range(count % 4, count, 4):
        i, j, k, m = members[a], members[a + 1], members[a + 2], members[a + 3]
        total += matrix[i, j] + matrix[i, k] + matrix[i, m] + matrix[j, k] + matrix[j, m] + matrix[k, m]
        for b in range(a):
            other = members[b]
            total += (matrix[i, other] + matrix[j, other]) + (matrix[k, other] + matrix[m, other])
    return total


@compiled
def _sum_within(
    draws: NDArray[np.float32], sums: Array, matrix: Array, totals: Array, sizes: NDArray[np.int64], weights: Array
) -> None:
    n_items = len(matrix)
    n_groups = len(sizes)
    whole = 0.0
    for item in range(n_items):
        whole += totals[item]
    members = np.empty((n_groups, n_items), np.uint32)
    counts = np.empty(n_groups, np.uint32)
    places = np.empty(n_groups - 1, np.float32)
    for labelling in range(len(sums)):
        counts.fill(0)
        total = 0
        for group in range(n_groups - 1):
            total += sizes[group]
            places[group] = total
        for item in range(n_items):
            draw = draws[labelling, item]
            chosen = n_groups - 1
            for group in range(n_groups - 1):
                is_below = draw < places[group]
                places[group] -= np.float32(is_below)
                chosen -= is_below
            members[chosen, counts[chosen]] = item
            counts[chosen] += 1
        result = 0.0
        within = 0.0
        for group in range(n_groups):
            if n_groups == 2 and group == 1:  # The second group's sum follows from the first's.
                for a in range(counts[0]):
                    within -= totals[members[0, a]]
                result += weights[1] * (whole + 2 * within)
                break
            within = _pairs(matrix, members[group], counts[group])
            result += 2 * weights[group] * within
        sums[labelling] = result


def sums_within(chunks: list[Tensor], matrix: Tensor, sizes: Tensor, weights: Tensor) -> Tensor:
    """The sums within groups, for the labellings that chunks of ``(items, 1, labellings)`` draws make."""
    draws = torch.from_numpy(np.empty((sum(chunk.shape[2] for chunk in chunks), len(matrix)), np.float32))
    np.concatenate([chunk[:, 0].T.numpy() for chunk in chunks], out=draws.numpy())
    sums = torch.empty(len(draws), dtype=torch.float64)
    over_items(_sum_within, [draws, sums], matrix.contiguous(), matrix.sum(1), sizes, weights)
    return sums
