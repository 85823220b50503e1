"""All levels of a wavelet transform, a few rows at a time in the cache."""

import functools

import numpy as np
import pywt
from numpy.typing import NDArray
from torch import Tensor

from eegdl.functional.kernels.threads import compiled, over_items
from eegdl.functional.support import empty

Array = NDArray[np.float32]

MODES = ("symmetric", "reflect", "periodic", "constant")  # Those that extend a signal by its own samples.
_VALUES = 2048  # Of the rows that are filtered as one, end to end.


@compiled
def _decompose(x: Array, joined: Array, bank: Array, lengths: NDArray[np.int64], beyond: NDArray[np.uint32]) -> None:
    """``beyond`` has, for each level, the samples that go before the signal and then those that go after it."""
    half = bank.shape[1] // 2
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
            for pair in range(half):
                evens = even[pair:]
                odds = odd[pair:]
                low_even, low_odd = bank[0, 2 * pair], bank[0, 2 * pair + 1]
                high_even, high_odd = bank[1, 2 * pair], bank[1, 2 * pair + 1]
                if pair:
                    for k in range(rows * stride):
                        low[k] += low_even * evens[k] + low_odd * odds[k]
                        high[k] += high_even * evens[k] + high_odd * odds[k]
                else:
                    for k in range(rows * stride):
                        low[k] = low_even * evens[k] + low_odd * odds[k]
                        high[k] = high_even * evens[k] + high_odd * odds[k]
            stop -= count
            for row in range(rows):
                for k in range(np.uintp(count)):
                    joined[first + row, np.uintp(stop) + k] = high[np.uintp(row * stride) + k]
        for row in range(rows):
            approximation = low[row * stride :]
            for k in range(stop):
                joined[first + row, k] = approximation[k]


@functools.lru_cache(maxsize=64)
def _plan(length: int, wavelet: str, level: int, mode: str) -> tuple[Array, NDArray[np.int64], NDArray[np.uint32]]:
    bank = np.array(pywt.Wavelet(wavelet).filter_bank, np.float32)[:2, ::-1].copy()
    taps = bank.shape[1]
    lengths = [length]
    beyond = []
    for _ in range(level):
        extended = pywt.pad(np.arange(lengths[-1]), (taps - 2, taps), mode)
        after_pairs = taps - 2 + lengths[-1] // 2 * 2
        beyond.append(np.concatenate([extended[: taps - 2], extended[after_pairs : after_pairs + taps]]))
        lengths.append(pywt.dwt_coeff_len(lengths[-1], taps, mode))
    return bank, np.array(lengths, np.int64), np.array(beyond, np.uint32)


def decompose(rows: Tensor, wavelet: str, level: int, mode: str) -> Tensor | None:
    """From float32 ``(rows, time)`` to all coefficients in PyWavelets' order, if the mode is among `MODES`."""
    if mode not in MODES:
        return None
    bank, lengths, beyond = _plan(rows.shape[1], wavelet, level, mode)
    joined = empty((len(rows), int(lengths[1:].sum() + lengths[-1])), rows)
    over_items(_decompose, [rows.detach().contiguous(), joined], bank, lengths, beyond)
    return joined
