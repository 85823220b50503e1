"""Orthogonal wavelets as a lattice of rotations (Vaidyanathan and Hoang 1988), orthogonal whatever the angles."""

import functools

import numpy as np
import pywt
import torch
from torch import Tensor
from torch.nn.functional import pad

from eegdl.errors import InputError
from eegdl.functional.wavelets import filter_length


def lattice_bank(angles: Tensor) -> Tensor:
    """The ``(4, 2 len(angles))`` filter bank, in PyWavelets' order."""
    cos = angles.cos()
    sin = angles.sin()
    rotations = torch.stack([cos, sin, -sin, cos], 1).view(-1, 2, 2)
    pair = rotations[0]
    for rotation in rotations[1:]:
        pair = rotation @ torch.stack([pad(pair[0], (0, 2)), pad(pair[1], (2, 0))])
    low, high = pair
    return torch.stack([low.flip(0), -high.flip(0), low, -high])


def _peel(low: np.ndarray) -> list[float]:
    """Undo the rotations from the last, each chosen so that the taps it leaves at the ends are 0."""
    high = low[::-1] * (-1.0) ** np.arange(1, len(low) + 1)
    angles = []
    while len(low) > 2:
        ends = np.concatenate([np.column_stack([low[-2:], -high[-2:]]), np.column_stack([high[:2], low[:2]])])
        cos, sin = np.linalg.svd(ends)[2][-1]
        angles.append(float(np.arctan2(sin, cos)))
        rotated_low = cos * low - sin * high
        rotated_high = sin * low + cos * high
        low = rotated_low[:-2]
        high = rotated_high[2:]
    return [float(np.arctan2(low[1], low[0])), *reversed(angles)]


@functools.cache
def lattice_angles(wavelet: str) -> tuple[float, ...]:
    """The angles for which `lattice_bank` gives a named wavelet."""
    filter_length(wavelet)
    bank = np.array(pywt.Wavelet(wavelet).filter_bank)
    angles = _peel(bank[2])
    if not np.allclose(lattice_bank(torch.tensor(angles, dtype=torch.float64)), bank, rtol=0, atol=1e-7):
        raise InputError(
            f"A trained wavelet must start from a short orthogonal one, such as db4 or coif4, not {wavelet}."
        )
    return tuple(angles)
