"""The sums of each pair's lag and of its size, or the mean of its sign. No lag is ever written to memory."""

import torch
import triton
import triton.language as tl
from torch import Tensor

OTHERS = 16
SAMPLES = 128


@triton.jit
def add_up(
    z: tl.tensor,
    sums: tl.tensor,
    n: tl.tensor,
    length: tl.tensor,
    SIGNS: tl.constexpr,
    OTHERS: tl.constexpr,
    SAMPLES: tl.constexpr,
) -> None:
    """Sum the lags of each pair over time.

    A program takes one channel of one item, and a block of the channels after it.
    """
    item = (tl.program_id(0) // n).to(tl.int64)
    channel = tl.program_id(0) % n
    first = channel + 1 + tl.program_id(1) * OTHERS
    others = first + tl.arange(0, OTHERS)
    real = z + item * 2 * n * length
    imag = real + n * length
    total = tl.zeros((OTHERS, SAMPLES), tl.float32)
    size = tl.zeros((OTHERS, SAMPLES), tl.float32)
    if first < n:
        for start in range(0, length, SAMPLES):
            times = start + tl.arange(0, SAMPLES)[None, :]
            own = channel * length + times
            theirs = others[:, None] * length + times
            inside = (others[:, None] < n) & (times < length)
            leading = tl.load(imag + own, times < length, 0.0) * tl.load(real + theirs, inside, 0.0)
            lag = leading - tl.load(real + own, times < length, 0.0) * tl.load(imag + theirs, inside, 0.0)
            if SIGNS:
                total += tl.where(lag > 0, 1.0, 0.0) - tl.where(lag < 0, 1.0, 0.0)
            else:
                total += lag
                size += tl.abs(lag)
    if SIGNS:
        tl.store(sums + (item * n + channel) * n + others, tl.sum(total, 1) / length, others < n)
    else:
        tl.store(sums + (item * 2 * n + channel) * n + others, tl.sum(total, 1), others < n)
        tl.store(sums + (item * 2 * n + n + channel) * n + others, tl.sum(size, 1), others < n)


@triton.jit
def pull(
    z: tl.tensor,
    gradient: tl.tensor,
    pulled: tl.tensor,
    n: tl.tensor,
    length: tl.tensor,
    SIGNS: tl.constexpr,
    OTHERS: tl.constexpr,
    SAMPLES: tl.constexpr,
) -> None:
    """Take the sums' gradients back to the signal.

    A program takes a stretch of one channel of one item, and all other channels.
    """
    item = (tl.program_id(0) // n).to(tl.int64)
    channel = tl.program_id(0) % n
    times = tl.program_id(1) * SAMPLES + tl.arange(0, SAMPLES)
    start = item * 2 * n * length
    own = start + channel * length + times
    own_real = tl.load(z + own, times < length, 0.0)[None, :]
    own_imag = tl.load(z + own + n * length, times < length, 0.0)[None, :]
    of_real = tl.zeros((SAMPLES,), tl.float32)
    of_imag = tl.zeros((SAMPLES,), tl.float32)
    for first in range(0, n, OTHERS):
        others = first + tl.arange(0, OTHERS)
        is_pair = (others < n) & (others != channel)
        inside = is_pair[:, None] & (times[None, :] < length)
        theirs = start + others[:, None] * length + times[None, :]
        real = tl.load(z + theirs, inside, 0.0)
        imag = tl.load(z + theirs + n * length, inside, 0.0)
        lag = own_imag * real - own_real * imag
        pairs = item * (1 if SIGNS else 2) * n * n + tl.minimum(channel, others) * n + tl.maximum(channel, others)
        of_total = (tl.load(gradient + pairs, is_pair, 0.0) * tl.where(others > channel, 1.0, -1.0))[:, None]
        if SIGNS:  # The slope of tanh(4 lag).
            fall = tl.exp(-8.0 * tl.abs(lag))
            weights = of_total * 16.0 * fall / ((1.0 + fall) * (1.0 + fall) * length)
        else:
            of_size = tl.load(gradient + pairs + n * n, is_pair, 0.0)[:, None]
            weights = of_total + tl.where(lag > 0, of_size, 0.0) - tl.where(lag < 0, of_size, 0.0)
        of_real -= tl.sum(weights * imag, 0)
        of_imag += tl.sum(weights * real, 0)
    tl.store(pulled + own, of_real, times < length)
    tl.store(pulled + own + n * length, of_imag, times < length)


# With a fused product, the lag between equal channels would not be exactly 0.
def forward(z: Tensor, signs: bool = False) -> Tensor:
    n_items, _, n, length = z.shape
    sums = z.new_zeros(n_items, 1 if signs else 2, n, n)
    add_up[n_items * n, triton.cdiv(n, OTHERS)](z, sums, n, length, signs, OTHERS, SAMPLES, enable_fp_fusion=False)
    return sums


def backward(z: Tensor, sums: Tensor, gradient: Tensor, signs: bool = False) -> Tensor:
    n_items, _, n, length = z.shape
    pulled = torch.empty_like(z)
    grid = n_items * n, triton.cdiv(length, SAMPLES)
    pull[grid](z, gradient, pulled, n, length, signs, OTHERS, SAMPLES, enable_fp_fusion=False)
    return pulled
