"""From the analytic signal to the sums of PLV and of envelope correlation, with no phasor ever leaving the cache."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled_with_fma, over_items

Array = NDArray[np.float32]

_BLOCK = 512  # Samples of all channels that are in the cache together.
_PART = 4 * _BLOCK  # Samples in a thread's piece of work.
_LOOKS = 16


@compiled_with_fma
def _add_phase_pairs(cosines: Array, sines: Array, i: int, j: int, count: int, sums: Array) -> None:
    """Two channels against two others, so that each value that is loaded serves twice."""
    re00 = re01 = re10 = re11 = im00 = im01 = im10 = im11 = np.float32(0)
    for t in range(count):
        cos0, sin0, cos1, sin1 = cosines[i, t], sines[i, t], cosines[i + 1, t], sines[i + 1, t]
        cos, sin = cosines[j, t], sines[j, t]
        re00 = re00 + cos0 * cos + sin0 * sin
        im00 = im00 + sin0 * cos - cos0 * sin
        re10 = re10 + cos1 * cos + sin1 * sin
        im10 = im10 + sin1 * cos - cos1 * sin
        cos, sin = cosines[j + 1, t], sines[j + 1, t]
        re01 = re01 + cos0 * cos + sin0 * sin
        im01 = im01 + sin0 * cos - cos0 * sin
        re11 = re11 + cos1 * cos + sin1 * sin
        im11 = im11 + sin1 * cos - cos1 * sin
    sums[0, i, j] += re00
    sums[0, i, j + 1] += re01
    sums[0, i + 1, j] += re10
    sums[0, i + 1, j + 1] += re11
    sums[1, i, j] += im00
    sums[1, i, j + 1] += im01
    sums[1, i + 1, j] += im10
    sums[1, i + 1, j + 1] += im11


@compiled_with_fma
def _add_envelope_pairs(envelopes: Array, i: int, j: int, count: int, sums: Array) -> None:
    sum00 = sum01 = sum10 = sum11 = np.float32(0)
    for t in range(count):
        sum00 += envelopes[i, t] * envelopes[j, t]
        sum01 += envelopes[i, t] * envelopes[j + 1, t]
        sum10 += envelopes[i + 1, t] * envelopes[j, t]
        sum11 += envelopes[i + 1, t] * envelopes[j + 1, t]
    sums[2, i, j] += sum00
    sums[2, i, j + 1] += sum01
    sums[2, i + 1, j] += sum10
    sums[2, i + 1, j + 1] += sum11


@compiled_with_fma
def _split(real: Array, imag: Array, roots: Array, level: float, tiny: float, parts: Array, i: int) -> np.float32:
    """Fill in a channel's phasors and its envelope less ``level``. Returns that envelope's weighted sum."""
    cosines, sines, envelope = parts[0, i], parts[1, i], parts[2, i]
    total = np.float32(0)
    for t in range(len(roots)):
        size = np.sqrt(real[t] * real[t] + imag[t] * imag[t] + tiny)
        scale = roots[t] / size
        cosines[t] = real[t] * scale
        sines[t] = imag[t] * scale
        envelope[t] = (size - level) * roots[t]
        total += (size - level) * roots[t] * roots[t]
    return total


@compiled_with_fma
def _guess_levels(z: Array, is_interleaved: bool, tiny: float, levels: Array) -> None:
    """The envelopes' means are not known until the end. Taking a guess off first keeps their covariance exact."""
    length = z.shape[2] // 2 if is_interleaved else z.shape[2]
    for i in range(z.shape[1]):
        levels[i] = 0
        for look in range(_LOOKS):
            t = (2 * look + 1) * length // (2 * _LOOKS)
            real, imag = (z[0, i, 2 * t], z[0, i, 2 * t + 1]) if is_interleaved else (z[0, i, t], z[1, i, t])
            levels[i] += np.sqrt(real * real + imag * imag + tiny) / _LOOKS


@compiled_with_fma
def _add_up(pieces: NDArray[np.int64], sums: Array, z: Array, roots: Array, tiny: float, is_interleaved: bool) -> None:
    """``z`` is ``(items, 2, channels, time)``, or ``(items, 1, channels, 2 × time)`` if it is interleaved."""
    n = z.shape[2]
    n_parts = -(-len(roots) // _PART)
    parts = np.zeros((3, sums.shape[2], _BLOCK + 16), np.float32)  # Rows a power of 2 apart would share cache lines.
    gathered = np.empty((2, _BLOCK), np.float32)
    levels = np.empty(n, np.float32)
    for index, piece in enumerate(pieces):
        item = piece // n_parts
        first = piece % n_parts * _PART
        _guess_levels(z[item], is_interleaved, tiny, levels)
        sums[index] = 0
        for start in range(first, min(first + _PART, len(roots)), _BLOCK):
            weights = roots[start : start + _BLOCK]
            count = len(weights)
            for i in range(n):
                if is_interleaved:
                    pairs = z[item, 0, i, 2 * start :]
                    real, imag = gathered[0], gathered[1]
                    for t in range(count):
                        real[t] = pairs[2 * t]
                        imag[t] = pairs[2 * t + 1]
                else:
                    real, imag = z[item, 0, i, start:], z[item, 1, i, start:]
                sums[index, 3, 0, i] += _split(real, imag, weights, levels[i], tiny, parts, i)
            for i in range(0, n, 2):
                for j in range(i, n, 2):
                    _add_phase_pairs(parts[0], parts[1], i, j, count, sums[index])
                    _add_envelope_pairs(parts[2], i, j, count, sums[index])


@compiled_with_fma
def _finish(sums: Array, measures: Array) -> None:
    """From ``(items, parts, 4, channels, channels)``, whose upper triangles are filled."""
    for item in range(len(sums)):
        total = sums[item, 0].reshape(-1)
        for part in range(1, sums.shape[1]):
            total += sums[item, part].reshape(-1)
        real, imag, products, means = sums[item, 0, 0], sums[item, 0, 1], sums[item, 0, 2], sums[item, 0, 3, 0]
        for i in range(measures.shape[2]):
            for j in range(i, measures.shape[2]):
                plv = np.sqrt(real[i, j] * real[i, j] + imag[i, j] * imag[i, j])
                measures[0, item, i, j] = measures[0, item, j, i] = plv
                measures[1, item, i, j] = measures[1, item, j, i] = products[i, j] - means[i] * means[j]


def synchrony(z: Tensor, roots: Tensor, tiny: float) -> tuple[Tensor, Tensor]:
    """Of ``(items, 2, channels, time)``: the PLV, and the covariance of the envelopes."""
    n_items, _, n, length = z.shape
    is_interleaved = z.stride(1) == 1
    rows = z.movedim(1, -1).flatten(-2)[:, None] if is_interleaved else z
    sums = z.new_empty(n_items, -(-length // _PART), 4, n + n % 2, n + n % 2)
    pieces = sums.flatten(0, 1)
    over_items(_add_up, [torch.arange(len(pieces)), pieces], rows.contiguous(), roots, np.float32(tiny), is_interleaved)
    measures = z.new_empty(2, n_items, n, n)
    _finish(sums.numpy(), measures.numpy())
    return measures[0], measures[1]
