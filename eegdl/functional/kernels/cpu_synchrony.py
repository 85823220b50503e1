"""From the analytic signal to the sums of PLV and of envelope correlation, with no phasor ever leaving the cache."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from eegdl.functional.kernels.threads import compiled_with_fma, over_items
from eegdl.functional.support import empty

Array = NDArray[np.float32]

TAKES_ANY_LAYOUT = True
_TINY = np.float32(1e-20)  # As in the torch form.
_BLOCK = 512  # Samples of all channels that are in the cache together.
_PART = 4 * _BLOCK  # Samples in a thread's piece of work.
_LOOKS = 16


@compiled_with_fma
def _add_phase_pairs(cosines: Array, sines: Array, i: int, j: int, count: int, sums: Array) -> None:
    """Add up the phasors' products of two channels with two others, so that each value that is loaded serves twice."""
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
def _split(real: Array, imag: Array, roots: Array, level: float, parts: Array, i: int) -> np.float32:
    """Fill in a channel's phasors and its envelope less ``level``. Returns that envelope's weighted sum."""
    cosines, sines, envelope = parts[0, i], parts[1, i], parts[2, i]
    total = np.float32(0)
    for t in range(len(roots)):
        size = np.sqrt(real[t] * real[t] + imag[t] * imag[t] + _TINY)
        scale = roots[t] / size
        cosines[t] = real[t] * scale
        sines[t] = imag[t] * scale
        envelope[t] = (size - level) * roots[t]
        total += (size - level) * roots[t] * roots[t]
    return total


@compiled_with_fma
def _guess_levels(z: Array, is_interleaved: bool, levels: Array) -> None:
    """Guess each envelope's mean from a few samples.

    The envelopes' means are not known until the end. Taking a guess off first keeps their covariance exact.
    """
    length = z.shape[2] // 2 if is_interleaved else z.shape[2]
    for i in range(z.shape[1]):
        levels[i] = 0
        for look in range(_LOOKS):
            t = (2 * look + 1) * length // (2 * _LOOKS)
            real, imag = (z[0, i, 2 * t], z[0, i, 2 * t + 1]) if is_interleaved else (z[0, i, t], z[1, i, t])
            levels[i] += np.sqrt(real * real + imag * imag + _TINY) / _LOOKS


@compiled_with_fma
def _row(z: Array, is_interleaved: bool, i: int, start: int, count: int, gathered: Array) -> tuple[Array, Array]:
    """The two parts of a stretch of one channel. Interleaved ones are copied into ``gathered``."""
    if not is_interleaved:
        return z[0, i, start:], z[1, i, start:]
    pairs = z[0, i, 2 * start :]
    real, imag = gathered[0], gathered[1]
    for t in range(count):
        real[t] = pairs[2 * t]
        imag[t] = pairs[2 * t + 1]
    return real, imag


@compiled_with_fma
def _add_up(pieces: NDArray[np.int64], sums: Array, z: Array, roots: Array, is_interleaved: bool) -> None:
    """Add up the products of the phasors and of the envelopes over time.

    ``z`` is ``(items, 2, channels, time)``, or ``(items, 1, channels, 2 × time)`` if it is interleaved.
    """
    n = z.shape[2]
    n_parts = -(-len(roots) // _PART)
    parts = np.zeros((3, sums.shape[2], _BLOCK + 16), np.float32)  # Rows a power of 2 apart would share cache lines.
    gathered = np.empty((2, _BLOCK), np.float32)
    levels = np.empty(n, np.float32)
    for index, piece in enumerate(pieces):
        item = piece // n_parts
        first = piece % n_parts * _PART
        _guess_levels(z[item], is_interleaved, levels)
        sums[index] = 0
        sums[index, 3, 1, :n] = levels
        for start in range(first, min(first + _PART, len(roots)), _BLOCK):
            weights = roots[start : start + _BLOCK]
            count = len(weights)
            for i in range(n):
                real, imag = _row(z[item], is_interleaved, i, start, count, gathered)
                sums[index, 3, 0, i] += _split(real, imag, weights, levels[i], parts, i)
            for i in range(0, n, 2):
                for j in range(i, n, 2):
                    _add_phase_pairs(parts[0], parts[1], i, j, count, sums[index])
                    _add_envelope_pairs(parts[2], i, j, count, sums[index])


@compiled_with_fma
def _finish(sums: Array, results: Array, means: Array) -> None:
    """Join the sums of ``(items, parts, 4, channels, channels)``, whose upper triangles are filled."""
    for item in range(len(sums)):
        levels = sums[item, 0, 3, 1].copy()
        total = sums[item, 0].reshape(-1)
        for part in range(1, sums.shape[1]):
            total += sums[item, part].reshape(-1)
        real, imag, products, offsets = sums[item, 0, 0], sums[item, 0, 1], sums[item, 0, 2], sums[item, 0, 3, 0]
        for i in range(results.shape[2]):
            means[item, i] = levels[i] + offsets[i]
            for j in range(i, results.shape[2]):
                results[0, item, i, j] = results[0, item, j, i] = real[i, j]
                results[1, item, j, i] = -imag[i, j]
                results[1, item, i, j] = imag[i, j]
                results[2, item, i, j] = results[2, item, j, i] = products[i, j] - offsets[i] * offsets[j]


@compiled_with_fma
def _mix(parts: Array, weights: Array, count: int, of_cosines: Array, of_sines: Array, of_envelope: Array) -> None:
    """The gradients of one channel's phasors and envelope: sums over all channels, four at a time."""
    cosines, sines, envelopes = parts[0], parts[1], parts[2]
    of_cosines[:count] = 0
    of_sines[:count] = 0
    of_envelope[:count] = 0
    for j in range(0, weights.shape[1], 4):
        a0, a1, a2, a3 = weights[0, j], weights[0, j + 1], weights[0, j + 2], weights[0, j + 3]
        b0, b1, b2, b3 = weights[1, j], weights[1, j + 1], weights[1, j + 2], weights[1, j + 3]
        for t in range(count):
            c0, c1, c2, c3 = cosines[j, t], cosines[j + 1, t], cosines[j + 2, t], cosines[j + 3, t]
            s0, s1, s2, s3 = sines[j, t], sines[j + 1, t], sines[j + 2, t], sines[j + 3, t]
            of_cosines[t] += a0 * c0 + a1 * c1 + a2 * c2 + a3 * c3 - b0 * s0 - b1 * s1 - b2 * s2 - b3 * s3
            of_sines[t] += a0 * s0 + a1 * s1 + a2 * s2 + a3 * s3 + b0 * c0 + b1 * c1 + b2 * c2 + b3 * c3
        e0, e1, e2, e3 = weights[2, j], weights[2, j + 1], weights[2, j + 2], weights[2, j + 3]
        for t in range(count):
            of_envelope[t] += (
                e0 * envelopes[j, t] + e1 * envelopes[j + 1, t] + e2 * envelopes[j + 2, t] + e3 * envelopes[j + 3, t]
            )


@compiled_with_fma
def _pull(
    pieces: NDArray[np.int64],
    pulled: Array,
    z: Array,
    weights: Array,
    means: Array,
    of_means: Array,
    roots: Array,
    is_interleaved: bool,
) -> None:
    """Take the sums' gradients back to the signal.

    ``weights`` is ``(items, channels, 3, channels)``: how each channel's gradient draws on the others' parts.
    """
    n = z.shape[2]
    n_parts = -(-len(roots) // _PART)
    parts = np.zeros((3, weights.shape[3], _BLOCK + 16), np.float32)
    gathered = np.empty((2, _BLOCK), np.float32)
    of_cosines = np.empty(_BLOCK, np.float32)
    of_sines = np.empty(_BLOCK, np.float32)
    of_envelope = np.empty(_BLOCK, np.float32)
    for piece in pieces:
        item = piece // n_parts
        first = piece % n_parts * _PART
        for start in range(first, min(first + _PART, len(roots)), _BLOCK):
            root = roots[start : start + _BLOCK]
            count = len(root)
            for i in range(n):
                real, imag = _row(z[item], is_interleaved, i, start, count, gathered)
                _split(real, imag, root, means[item, i], parts, i)
            for i in range(n):
                _mix(parts, weights[item, i], count, of_cosines, of_sines, of_envelope)
                real, imag = _row(z[item], is_interleaved, i, start, count, gathered)
                of_mean = of_means[item, i]
                for t in range(count):
                    inverse = np.float32(1) / np.sqrt(real[t] * real[t] + imag[t] * imag[t] + _TINY)
                    cosine, sine = real[t] * inverse, imag[t] * inverse
                    along = of_cosines[t] * cosine + of_sines[t] * sine
                    outward = of_envelope[t] + of_mean * root[t] - along * inverse
                    of_cosines[t] = root[t] * (of_cosines[t] * inverse + outward * cosine)
                    of_sines[t] = root[t] * (of_sines[t] * inverse + outward * sine)
                if is_interleaved:
                    pairs = pulled[item, 0, i, 2 * start :]
                    for t in range(count):
                        pairs[2 * t] = of_cosines[t]
                        pairs[2 * t + 1] = of_sines[t]
                else:
                    of_real, of_imag = pulled[item, 0, i, start:], pulled[item, 1, i, start:]
                    for t in range(count):
                        of_real[t] = of_cosines[t]
                        of_imag[t] = of_sines[t]


def _rows(z: Tensor) -> tuple[Tensor, bool]:
    is_interleaved = z.stride(1) == 1
    return (z.movedim(1, -1).flatten(-2)[:, None] if is_interleaved else z).contiguous(), is_interleaved


def forward(z: Tensor, roots: Tensor) -> tuple[Tensor, ...]:
    n_items, _, n, length = z.shape
    rows, is_interleaved = _rows(z)
    sums = z.new_empty(n_items, -(-length // _PART), 4, n + n % 2, n + n % 2)
    pieces = sums.flatten(0, 1)
    over_items(_add_up, [torch.arange(len(pieces)), pieces], rows, roots, is_interleaved)
    results = z.new_empty(3, n_items, n, n)
    means = z.new_empty(n_items, n)
    _finish(sums.numpy(), results.numpy(), means.numpy())
    return *results, means


def backward(z: Tensor, results: Sequence[Tensor], gradients: Sequence[Tensor], roots: Tensor) -> Tensor:
    n_items, _, n, length = z.shape
    rows, is_interleaved = _rows(z)
    real, imag, products, of_means = gradients
    weights = pad(torch.stack([real + real.mT, imag - imag.mT, products + products.mT], 2), (0, -n % 4))
    pulled = empty(tuple(rows.shape), z)
    pieces = torch.arange(n_items * -(-length // _PART))
    over_items(_pull, [pieces], pulled, rows, weights, results[3], of_means.contiguous(), roots, is_interleaved)
    return pulled[:, 0].unflatten(-1, (-1, 2)).movedim(-1, 1) if is_interleaved else pulled
