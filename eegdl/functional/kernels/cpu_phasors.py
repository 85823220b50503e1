"""Weighted unit phasors and the centred envelope, in one pass."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float32]

_TINY = np.float32(1e-20)  # As in the torch form.


@compiled
def _split(z: Array, parts: Array, roots: Array) -> None:
    for item in range(len(z)):
        for i in range(z.shape[2]):
            mean = np.float32(0)
            for t in range(len(roots)):
                real = z[item, 0, i, t]
                imag = z[item, 1, i, t]
                power = real * real + imag * imag + _TINY
                scale = roots[t] / np.sqrt(power)
                parts[item, 0, i, t] = real * scale
                parts[item, 1, i, t] = imag * scale
                parts[item, 2, i, t] = power * scale
                mean += power * scale * roots[t]
            for t in range(len(roots)):
                parts[item, 2, i, t] -= mean * roots[t]


@compiled
def _pull(z: Array, gradient: Array, pulled: Array, roots: Array) -> None:
    for item in range(len(z)):
        for i in range(z.shape[2]):
            mean = np.float32(0)
            for t in range(len(roots)):
                mean += gradient[item, 2, i, t] * roots[t]
            for t in range(len(roots)):
                real = z[item, 0, i, t]
                imag = z[item, 1, i, t]
                power = real * real + imag * imag + _TINY
                scale = roots[t] / np.sqrt(power)
                of_real = gradient[item, 0, i, t]
                of_imag = gradient[item, 1, i, t]
                outward = gradient[item, 2, i, t] - mean * roots[t] - (of_real * real + of_imag * imag) / power
                pulled[item, 0, i, t] = scale * (of_real + real * outward)
                pulled[item, 1, i, t] = scale * (of_imag + imag * outward)


def forward(z: Tensor, roots: Tensor) -> Tensor:
    parts = z.new_empty(len(z), 3, *z.shape[2:])
    over_items(_split, [z, parts], roots)
    return parts


def backward(z: Tensor, parts: Tensor, gradient: Tensor, roots: Tensor) -> Tensor:
    pulled = torch.empty_like(z)
    over_items(_pull, [z, gradient, pulled], roots)
    return pulled
