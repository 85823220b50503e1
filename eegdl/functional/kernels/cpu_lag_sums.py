"""The sums of each pair's lag and of its size, in one pass. A thread's piece of work is a stretch of one window."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import pad

from eegdl.functional.kernels.threads import compiled, over_items
from eegdl.functional.support import empty

Array = NDArray[np.float32]

TAKES_ANY_LAYOUT = True
_PART = 1024  # Samples of all channels that are in the cache together.


@compiled
def _add_up(pieces: NDArray[np.int64], sums: Array, real: Array, imag: Array) -> None:
    n, length = real.shape[1:]
    n_parts = -(-length // _PART)
    for index, piece in enumerate(pieces):
        item = piece // n_parts
        start = np.uintp(piece % n_parts * _PART)
        stop = np.uintp(min(length, (piece % n_parts + 1) * _PART))
        for i in range(n):
            for j in range(i + 1, n):
                total = np.float32(0)
                size = np.float32(0)
                for t in range(start, stop):
                    lag = imag[item, i, t] * real[item, j, t] - real[item, i, t] * imag[item, j, t]
                    total += lag
                    size += abs(lag)
                sums[index, 0, i, j] = total
                sums[index, 1, i, j] = size


@compiled
def _slope(ahead: float, behind: float, of_total: float, of_size: float) -> float:
    """The gradient of a lag, which is ``ahead - behind``."""
    return of_total + of_size if ahead > behind else of_total - of_size if ahead < behind else of_total


@compiled
def _pull(
    pieces: NDArray[np.int64], pulled: Array, real: Array, imag: Array, of_totals: Array, of_sizes: Array
) -> None:
    """Take the sums' gradients back to the signal.

    Each channel against two others at a time. The gradients are of all pairs, in an even number of columns.
    """
    n, length = real.shape[1:]
    n_parts = -(-length // _PART)
    z = np.zeros((2, n + n % 2, _PART + 16), np.float32)  # Rows a power of 2 apart would share cache lines.
    for piece in pieces:
        item = piece // n_parts
        start = piece % n_parts * _PART
        count = min(_PART, length - start)
        for i in range(n):
            own_real, own_imag = real[item, i, start:], imag[item, i, start:]
            for t in range(count):
                z[0, i, t] = own_real[t]
                z[1, i, t] = own_imag[t]
        for i in range(n):
            of_real, of_imag = pulled[0, item, i, start:], pulled[1, item, i, start:]
            of_real[:count] = 0
            of_imag[:count] = 0
            for j in range(0, n, 2):
                total0, size0 = of_totals[item, i, j], of_sizes[item, i, j]
                total1, size1 = of_totals[item, i, j + 1], of_sizes[item, i, j + 1]
                for t in range(count):
                    real0, imag0, real1, imag1 = z[0, j, t], z[1, j, t], z[0, j + 1, t], z[1, j + 1, t]
                    slope0 = _slope(z[1, i, t] * real0, z[0, i, t] * imag0, total0, size0)
                    slope1 = _slope(z[1, i, t] * real1, z[0, i, t] * imag1, total1, size1)
                    of_real[t] -= slope0 * imag0 + slope1 * imag1
                    of_imag[t] += slope0 * real0 + slope1 * real1


def _parts(z: Tensor) -> list[Tensor]:
    return [part.contiguous() for part in z.unbind(1)]


def _pieces(z: Tensor) -> Tensor:
    return torch.arange(len(z) * -(-z.shape[-1] // _PART))


def forward(z: Tensor) -> Tensor:
    pieces = _pieces(z)
    sums = z.new_zeros(len(pieces), 2, z.shape[2], z.shape[2])
    over_items(_add_up, [pieces, sums], *_parts(z))
    return sums if len(sums) == len(z) else sums.unflatten(0, (len(z), -1)).sum(1)


def backward(z: Tensor, sums: Tensor, gradient: Tensor) -> Tensor:
    of_totals, of_sizes = gradient.triu(1).unbind(1)
    of_pairs = [pad(part, (0, z.shape[2] % 2)) for part in (of_totals - of_totals.mT, of_sizes + of_sizes.mT)]
    pulled = empty((2, len(z), *z.shape[2:]), z)
    over_items(_pull, [_pieces(z)], pulled, *_parts(z), *map(Tensor.contiguous, of_pairs))
    return pulled.movedim(0, 1)
