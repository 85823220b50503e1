"""The sums of each pair's lag and of its size, in one pass."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float32]


@compiled
def _add_up_window(real: Array, imag: Array, sums: Array) -> None:
    for i in range(len(real)):
        for j in range(i + 1, len(real)):
            total = np.float32(0)
            size = np.float32(0)
            for t in range(real.shape[1]):
                lag = imag[i, t] * real[j, t] - real[i, t] * imag[j, t]
                total += lag
                size += abs(lag)
            sums[0, i, j] = total
            sums[1, i, j] = size


@compiled
def _add_up(z: Array, sums: Array) -> None:
    for item in range(len(z)):
        _add_up_window(z[item, 0], z[item, 1], sums[item])


@compiled
def _add_up_parts(real: Array, imag: Array, sums: Array) -> None:
    for item in range(len(real)):
        _add_up_window(real[item], imag[item], sums[item])


@compiled
def _pull(z: Array, gradient: Array, pulled: Array) -> None:
    n = z.shape[2]
    zero = np.float32(0)
    for item in range(len(z)):
        for i in range(n):
            for j in range(n):
                of_total = gradient[item, 0, i, j] if i < j else -gradient[item, 0, j, i]
                of_size = gradient[item, 1, min(i, j), max(i, j)]
                for t in range(z.shape[3] if i != j else 0):
                    lag = z[item, 1, i, t] * z[item, 0, j, t] - z[item, 0, i, t] * z[item, 1, j, t]
                    weight = of_total + (of_size if lag > 0 else zero) - (of_size if lag < 0 else zero)
                    pulled[item, 0, i, t] -= weight * z[item, 1, j, t]
                    pulled[item, 1, i, t] += weight * z[item, 0, j, t]


def forward(z: Tensor) -> Tensor:
    sums = z.new_zeros(*z.shape[:3], z.shape[2])
    over_items(_add_up, [z, sums])
    return sums


def of_parts(real: Tensor, imag: Tensor) -> Tensor:
    """As `forward`, with no copy that joins the two parts."""
    sums = real.new_zeros(len(real), 2, real.shape[1], real.shape[1])
    over_items(_add_up_parts, [real.contiguous(), imag.contiguous(), sums])
    return sums


def backward(z: Tensor, sums: Tensor, gradient: Tensor) -> Tensor:
    pulled = torch.zeros_like(z)
    over_items(_pull, [z, gradient, pulled])
    return pulled
