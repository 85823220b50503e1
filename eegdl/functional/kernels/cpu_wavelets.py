"""All levels of a wavelet transform, a few rows at a time in the cache."""

import functools
from collections.abc import Sequence

import numpy as np
import pywt
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, compiled_exactly, over_items
from eegdl.functional.support import empty

Array = NDArray[np.float32]
Integers = NDArray[np.int64]

_LEVELS = 16  # A tuple of arrays is filled up to a multiple of this, as each length is compiled anew.
_VALUES = 2048  # Of the rows that are filtered as one, end to end.


@compiled_exactly  # Or a value's rounding would depend on its place among the rows, and so on the threads.
def _filter(first: Array, second: Array, bank: Array, count: int, upper: Array, lower: Array) -> None:
    """Filter two sequences into two others, through a bank of ``(delays, outputs, inputs)``."""
    for delay in range(len(bank)):
        firsts = first[delay:]
        seconds = second[delay:]
        a, b, c, d = bank[delay, 0, 0], bank[delay, 0, 1], bank[delay, 1, 0], bank[delay, 1, 1]
        if delay:
            for k in range(count):
                upper[k] += a * firsts[k] + b * seconds[k]
                lower[k] += c * firsts[k] + d * seconds[k]
        else:
            for k in range(count):
                upper[k] = a * firsts[k] + b * seconds[k]
                lower[k] = c * firsts[k] + d * seconds[k]


@compiled
def _decompose(x: Array, joined: Array, bank: Array, lengths: Integers, beyond: NDArray[np.uint32]) -> None:
    """Take the wavelet transform of each row.

    ``beyond`` has, for each level, the samples that go before the signal and then those that go after it.
    """
    half = len(bank)
    n_rows = max(1, _VALUES // x.shape[1])
    room = n_rows * (lengths[1:].max() + half) + half
    even = np.zeros(room, np.float32)
    odd = np.zeros(room, np.float32)
    low = np.zeros(room, np.float32)
    high = np.zeros(room, np.float32)
    for first in range(0, len(x), n_rows):
        rows = min(n_rows, len(x) - first)
        stop = joined.shape[1]
        stride = 0
        for level in range(len(lengths) - 1):
            length = lengths[level]
            count = lengths[level + 1]
            last_stride = stride
            stride = count + half - 1
            source = low if level else x[first : first + rows].reshape(-1)
            for row in range(rows):
                # Unsigned offsets in place of views, which would cost more than a short row's work.
                start = np.uintp(row * (last_stride if level else length))
                before = np.uintp(row * stride)
                inside = np.uintp(row * stride + half - 1)
                after = np.uintp(row * stride + half - 1 + length // 2)
                for k in range(np.uintp(half - 1)):
                    even[before + k] = source[start + beyond[level, 2 * np.intp(k)]]
                    odd[before + k] = source[start + beyond[level, 2 * np.intp(k) + 1]]
                for k in range(np.uintp(length // 2)):
                    even[inside + k] = source[start + k + k]
                    odd[inside + k] = source[start + k + k + np.uintp(1)]
                for k in range(np.uintp(count - length // 2)):
                    even[after + k] = source[start + beyond[level, 2 * (half - 1 + np.intp(k))]]
                    odd[after + k] = source[start + beyond[level, 2 * (half - 1 + np.intp(k)) + 1]]
            _filter(even, odd, bank, rows * stride, low, high)
            stop -= count
            for row in range(rows):
                for k in range(np.uintp(count)):
                    joined[first + row, np.uintp(stop) + k] = high[np.uintp(row * stride) + k]
        for row in range(rows):
            approximation = low[row * stride :]
            for k in range(stop):
                joined[first + row, k] = approximation[k]


@compiled
def _spread(source: Array, step: int, rows: int, count: int, gap: int, target: Array) -> None:
    """Copy rows of ``count`` values, with a gap before each."""
    for row in range(rows):
        for k in range(np.uintp(count)):
            target[np.uintp(row * (count + gap) + gap) + k] = source[np.uintp(row * step) + k]


@compiled
def _pull(
    numbers: Integers,
    pulled: Array,
    levels: tuple[Array, ...],
    steps: Integers,
    bank: Array,
    lengths: Integers,
    beyond: NDArray[np.uint32],
) -> None:
    """The transpose of `_decompose`. Zeros stand before each row of coefficients, so that the rows filter as one.

    ``levels`` are flat, from the finest details to the approximation. The rows of each lie its step apart.
    """
    half = len(bank)
    n_rows = max(1, _VALUES // pulled.shape[1])
    room = n_rows * (lengths.max() + half) + half
    even = np.zeros(room, np.float32)
    odd = np.zeros(room, np.float32)
    low = np.zeros(room, np.float32)
    high = np.zeros(room, np.float32)
    for first in range(0, len(pulled), n_rows):
        rows = min(n_rows, len(pulled) - first)
        last = len(lengths) - 1
        _spread(levels[last][numbers[first] * steps[last] :], steps[last], rows, lengths[last], half - 1, low)
        for level in range(len(lengths) - 2, -1, -1):
            length = lengths[level]
            count = lengths[level + 1]
            stride = count + half - 1
            for row in range(rows + 1):
                for k in range(np.uintp(half - 1)):
                    low[np.uintp(row * stride) + k] = 0
                    high[np.uintp(row * stride) + k] = 0
            _spread(levels[level][numbers[first] * steps[level] :], steps[level], rows, count, half - 1, high)
            _filter(low, high, bank, rows * stride, even, odd)
            target = low if level else pulled[first : first + rows].reshape(-1)
            for row in range(rows):
                start = np.uintp(row * (length + half - 1) + half - 1 if level else row * length)
                before = np.uintp(row * stride)
                inside = np.uintp(row * stride + half - 1)
                after = np.uintp(row * stride + half - 1 + length // 2)
                target[start + np.uintp(length - 1)] = 0  # An odd length's last sample is among those beyond.
                for k in range(np.uintp(length // 2)):
                    target[start + k + k] = even[inside + k]
                    target[start + k + k + np.uintp(1)] = odd[inside + k]
                for k in range(np.uintp(half - 1)):
                    target[start + beyond[level, 2 * np.intp(k)]] += even[before + k]
                    target[start + beyond[level, 2 * np.intp(k) + 1]] += odd[before + k]
                for k in range(np.uintp(count - length // 2)):
                    target[start + beyond[level, 2 * (half - 1 + np.intp(k))]] += even[after + k]
                    target[start + beyond[level, 2 * (half - 1 + np.intp(k)) + 1]] += odd[after + k]


@functools.lru_cache(maxsize=64)
def _plan(length: int, wavelet: str, level: int, mode: str) -> tuple[Array, Integers, NDArray[np.uint32]]:
    filters = np.array(pywt.Wavelet(wavelet).filter_bank, np.float32)[:2, ::-1]
    taps = filters.shape[1]
    bank = filters.reshape(2, -1, 2).swapaxes(0, 1).copy()  # From even and odd samples to low and high ones.
    lengths = [length]
    beyond = []
    for _ in range(level):
        extended = pywt.pad(np.arange(lengths[-1]), (taps - 2, taps), mode)
        after_pairs = taps - 2 + lengths[-1] // 2 * 2
        beyond.append(np.concatenate([extended[: taps - 2], extended[after_pairs : after_pairs + taps]]))
        lengths.append(pywt.dwt_coeff_len(lengths[-1], taps, mode))
    return bank, np.array(lengths, np.int64), np.array(beyond, np.uint32)


def forward(rows: Tensor, wavelet: str, level: int, mode: str) -> tuple[Tensor, ...]:
    """The wavelet levels of ``(rows, time)``, in PyWavelets' order. The mode extends a signal by its own samples."""
    bank, lengths, beyond = _plan(rows.shape[1], wavelet, level, mode)
    sizes = [int(lengths[-1]), *lengths[:0:-1].tolist()]
    joined = empty((len(rows), sum(sizes)), rows)
    over_items(_decompose, [rows, joined], bank, lengths, beyond)
    return joined.split(sizes, 1)


def backward(rows: Tensor, _: object, gradients: Sequence[Tensor], wavelet: str, level: int, mode: str) -> Tensor:
    """The gradient of `forward`. The levels are read where they lie: joining them would take longer than the rest."""
    levels = [part if part.stride(1) == 1 else part.contiguous() for part in reversed(gradients)]
    steps = np.array([part.stride(0) for part in levels], np.int64)
    flat = [part.as_strided([(len(part) - 1) * part.stride(0) + part.shape[1]], [1]).numpy() for part in levels]
    flat += flat[:1] * (-len(flat) % _LEVELS)
    pulled = empty(tuple(rows.shape), rows)
    bank, lengths, beyond = _plan(rows.shape[1], wavelet, level, mode)
    transposed = bank[::-1].swapaxes(1, 2).copy()
    over_items(_pull, [torch.arange(len(rows)), pulled], tuple(flat), steps, transposed, lengths, beyond)
    return pulled
