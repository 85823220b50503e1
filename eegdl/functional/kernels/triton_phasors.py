"""Weighted unit phasors and the centred envelope, with a program for each channel of each item."""

import torch
import triton
import triton.language as tl
from torch import Tensor

SAMPLES = 1024
TINY = tl.constexpr(1e-20)  # As in the torch form.


@triton.jit
def split(
    z: tl.tensor, roots: tl.tensor, parts: tl.tensor, n: tl.tensor, length: tl.tensor, SAMPLES: tl.constexpr
) -> None:
    item = (tl.program_id(0) // n).to(tl.int64)
    channel = tl.program_id(0) % n
    source = z + (item * 2 * n + channel) * length
    target = parts + (item * 3 * n + channel) * length
    sums = tl.zeros((SAMPLES,), tl.float32)
    for start in range(0, length, SAMPLES):
        times = start + tl.arange(0, SAMPLES)
        real = tl.load(source + times, times < length, 0.0)
        imag = tl.load(source + n * length + times, times < length, 0.0)
        root = tl.load(roots + times, times < length, 0.0)
        sums += tl.sqrt(real * real + imag * imag + TINY) * root * root
    mean = tl.sum(sums, 0)
    for start in range(0, length, SAMPLES):
        times = start + tl.arange(0, SAMPLES)
        real = tl.load(source + times, times < length, 0.0)
        imag = tl.load(source + n * length + times, times < length, 0.0)
        root = tl.load(roots + times, times < length, 0.0)
        envelope = tl.sqrt(real * real + imag * imag + TINY)
        tl.store(target + times, real * root / envelope, times < length)
        tl.store(target + n * length + times, imag * root / envelope, times < length)
        tl.store(target + 2 * n * length + times, (envelope - mean) * root, times < length)


@triton.jit
def pull(
    z: tl.tensor,
    roots: tl.tensor,
    gradient: tl.tensor,
    pulled: tl.tensor,
    n: tl.tensor,
    length: tl.tensor,
    SAMPLES: tl.constexpr,
) -> None:
    item = (tl.program_id(0) // n).to(tl.int64)
    channel = tl.program_id(0) % n
    row = (item * 2 * n + channel) * length
    source = gradient + (item * 3 * n + channel) * length
    sums = tl.zeros((SAMPLES,), tl.float32)
    for start in range(0, length, SAMPLES):
        times = start + tl.arange(0, SAMPLES)
        root = tl.load(roots + times, times < length, 0.0)
        sums += tl.load(source + 2 * n * length + times, times < length, 0.0) * root
    mean = tl.sum(sums, 0)
    for start in range(0, length, SAMPLES):
        times = start + tl.arange(0, SAMPLES)
        real = tl.load(z + row + times, times < length, 0.0)
        imag = tl.load(z + row + n * length + times, times < length, 0.0)
        root = tl.load(roots + times, times < length, 0.0)
        of_real = tl.load(source + times, times < length, 0.0)
        of_imag = tl.load(source + n * length + times, times < length, 0.0)
        of_envelope = tl.load(source + 2 * n * length + times, times < length, 0.0)
        power = real * real + imag * imag + TINY
        scale = root / tl.sqrt(power)
        outward = of_envelope - mean * root - (of_real * real + of_imag * imag) / power
        tl.store(pulled + row + times, scale * (of_real + real * outward), times < length)
        tl.store(pulled + row + n * length + times, scale * (of_imag + imag * outward), times < length)


def forward(z: Tensor, roots: Tensor) -> Tensor:
    n_items, _, n, length = z.shape
    parts = z.new_empty(n_items, 3, n, length)
    split[(n_items * n,)](z, roots, parts, n, length, SAMPLES)
    return parts


def backward(z: Tensor, parts: Tensor, gradient: Tensor, roots: Tensor) -> Tensor:
    n_items, _, n, length = z.shape
    pulled = torch.empty_like(z)
    pull[(n_items * n,)](z, roots, gradient, pulled, n, length, SAMPLES)
    return pulled
