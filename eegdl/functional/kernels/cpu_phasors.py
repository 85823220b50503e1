"""Weighted unit phasors and the centred envelope, in one pass."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items

Array = NDArray[np.float32]

TAKES_ANY_LAYOUT = True
_TINY = np.float32(1e-20)  # As in the torch form.


@compiled
def _split_row(real: Array, imag: Array, cosines: Array, sines: Array, envelope: Array, roots: Array) -> None:
    mean = np.float32(0)
    for t in range(len(roots)):
        power = real[t] * real[t] + imag[t] * imag[t] + _TINY
        scale = roots[t] / np.sqrt(power)
        cosines[t] = real[t] * scale
        sines[t] = imag[t] * scale
        envelope[t] = power * scale
        mean += power * scale * roots[t]
    for t in range(len(roots)):
        envelope[t] -= mean * roots[t]


@compiled
def _split(z: Array, parts: Array, roots: Array) -> None:
    for item in range(len(z)):
        for i in range(z.shape[2]):
            _split_row(z[item, 0, i], z[item, 1, i], parts[item, 0, i], parts[item, 1, i], parts[item, 2, i], roots)


@compiled
def _split_pairs(pairs: Array, parts: Array, roots: Array) -> None:
    """The same for ``(items, channels, 2 × time)``, in which each sample's two parts lie side by side."""
    real = np.empty(len(roots), np.float32)
    imag = np.empty(len(roots), np.float32)
    for item in range(len(pairs)):
        for i in range(pairs.shape[1]):
            for t in range(len(roots)):
                real[t] = pairs[item, i, 2 * t]
                imag[t] = pairs[item, i, 2 * t + 1]
            _split_row(real, imag, parts[item, 0, i], parts[item, 1, i], parts[item, 2, i], roots)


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
    """Memory sets its pace, so further threads would gain nothing."""
    parts = z.new_empty(len(z), 3, *z.shape[2:])
    pairs = z.movedim(1, -1)
    if pairs.stride(-1) == 1:
        _split_pairs(pairs.contiguous().flatten(-2).numpy(), parts.numpy(), roots.numpy())
    else:
        _split(z.contiguous().numpy(), parts.numpy(), roots.numpy())
    return parts


def backward(z: Tensor, parts: Tensor, gradient: Tensor, roots: Tensor) -> Tensor:
    z = z.contiguous()
    pulled = torch.empty_like(z)
    over_items(_pull, [z, gradient, pulled], roots)
    return pulled
