"""What the signal operations share: cached constants, cache-sized chunks, and arithmetic that is safe at 0."""

import functools
import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import scipy.fft
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from eegdl.functional.precision import exactly

R = TypeVar("R")

CHUNK = 1 << 20  # Elements worked on at once on a CPU, so that intermediate results stay in its cache.
_FRUGAL_FROM = 1 << 22
_NUMPY_TYPES = {torch.float32: np.float32, torch.float64: np.float64}


def is_concrete(x: Tensor) -> bool:
    """Whether ``x`` holds values: it is not fake, not on the meta device and not being traced."""
    plain = type(x) in (Tensor, torch.nn.Parameter)
    return plain and x.device.type != "meta" and not torch.compiler.is_compiling()


def is_plain(x: Tensor) -> bool:
    """Whether a tensor's memory can be read: it is concrete, and under no ``torch.func`` transform or forward AD."""
    is_wrapped = not is_concrete(x) or torch._C._are_functorch_transforms_active()
    return not is_wrapped and torch.autograd.forward_ad.unpack_dual(x).tangent is None


def is_plain_cpu(x: Tensor) -> bool:
    return x.device.type == "cpu" and is_plain(x)


def needs_gradient(x: Tensor) -> bool:
    return x.requires_grad and torch.is_grad_enabled()


def isolated(function: Callable[[], R]) -> R:
    """Call ``function`` free of the caller's torch modes.

    Inference mode, autocast, fake tensors and ``torch.func`` transforms all belong to a thread, and a tensor made
    under one of them must not be kept for later calls.
    """
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def cast(matrix: Tensor, dtype: torch.dtype, device: torch.device) -> Tensor:
    """A float64 design in the precision of a signal, without the denormal numbers that stall a CPU."""
    if dtype == torch.float32 and matrix.is_floating_point():
        matrix = matrix - matrix.detach() * (matrix.abs() < 1e-20)
    return matrix.to(device, dtype if matrix.is_floating_point() else None).contiguous()


@functools.lru_cache(maxsize=128)
def _designed(
    design: Callable[..., list[Tensor]], key: tuple[Hashable, ...], dtype: torch.dtype, device: torch.device
) -> list[Tensor]:
    return isolated(lambda: [cast(matrix, dtype, device) for matrix in design(*key)])


def constants(like: Tensor, design: Callable[..., list[Tensor]], *key: Hashable) -> list[Tensor]:
    """``design(*key)``, computed once on the CPU in float64 and kept in the dtype and on the device of ``like``."""
    if is_concrete(like):
        return _designed(design, key, like.dtype, like.device)
    kept = _designed(design, key, like.dtype, torch.device("cpu"))
    arrays = isolated(lambda: [matrix.numpy() for matrix in kept])
    return [torch.tensor(array).to(like.device) for array in arrays]


def quick_length(least: int) -> int:
    """A length for an FFT, with only small factors and many of them 2."""
    unit = min(256, 1 << max(0, least.bit_length() - 3))
    return int(unit * scipy.fft.next_fast_len(-(-least // unit), real=True))


def empty(shape: tuple[int, ...], like: Tensor) -> Tensor:
    """Uninitialised CPU memory from NumPy, which asks for huge pages: filling it takes far fewer page faults."""
    return torch.from_numpy(np.empty(shape, _NUMPY_TYPES[like.dtype]))


def in_chunks(function: Callable[[Tensor], Tensor], x: Tensor, item_dims: int = 1, growth: int = 1) -> Tensor:
    """Apply ``function``, which maps ``(items, ...)`` to ``(items, ...)``, over all the leading axes of ``x``.

    The last ``item_dims`` axes are one item. A CPU gets as many at a time as its cache holds, given that the work on
    one takes ``growth`` times its size; other devices get all.
    """
    leading_shape = x.shape[: x.ndim - item_dims]
    item_shape = x.shape[x.ndim - item_dims :]
    items = x.reshape(-1, *item_shape)
    step = max(1, CHUNK // (growth * math.prod(item_shape)))
    if not is_concrete(x) or x.device.type != "cpu" or len(items) <= step:
        out = function(items)
    else:
        n_chunks = -(-len(items) // step)  # Of even sizes, so that no last one is too small for a kernel.
        sizes = [len(items) // n_chunks + (i < len(items) % n_chunks) for i in range(n_chunks)]
        chunks = items.split(sizes)
        first = function(chunks[0])
        if first.requires_grad:
            out = torch.cat([first, *map(function, chunks[1:])])
        else:
            out = empty((len(items), *first.shape[1:]), first)
            out[: len(first)] = first
            for chunk, place in zip(chunks[1:], out.split(sizes)[1:], strict=True):
                place.copy_(function(chunk))
    return out.reshape((*leading_shape, *out.shape[1:]))


def needs_frugality(x: Tensor, cost: int = 1) -> bool:
    """Whether work on ``x`` is so large that what autograd keeps of it would strain the memory."""
    return is_concrete(x) and torch.is_grad_enabled() and cost * x.numel() > _FRUGAL_FROM


def frugally(function: Callable[..., Tensor], *tensors: Tensor, cost: int = 1) -> Tensor:
    """Call a function. If its tensors are large, the backward pass computes it again instead of keeping its steps."""
    if needs_frugality(tensors[0], cost):
        return checkpoint(
            exactly(tensors[0].device.type)(function), *tensors, use_reentrant=False, preserve_rng_state=False
        )
    return function(*tensors)


def with_gradient_of(value: Tensor, stand_in: Callable[[], Tensor], source: Tensor) -> Tensor:
    """Exactly ``value``, with the gradient of ``stand_in()``, which is only called if ``source`` needs one."""
    if not needs_gradient(source):
        return value.detach()
    smooth = stand_in()
    return value.detach() + (smooth - smooth.detach())


def divide(numerator: Tensor, denominator: Tensor) -> Tensor:
    """A quotient that is 0, with gradient 0, where the denominator is 0. No epsilon, so no unit matters."""
    zero = denominator == 0
    return (numerator / denominator.masked_fill(zero, 1)).masked_fill(zero, 0)


def root(x: Tensor) -> Tensor:
    """A square root that is 0, with gradient 0, at and below 0."""
    zero = x <= 0
    return x.masked_fill(zero, 1).sqrt().masked_fill(zero, 0)


def centre(x: Tensor) -> Tensor:
    """Remove the mean over time. A constant signal becomes exactly 0, which a rounded mean alone does not give."""
    x = x - x[..., :1]
    return x.sub_(x.mean(-1, keepdim=True))


def gram(x: Tensor) -> Tensor:
    """``x @ x.T``. NumPy sees that this is symmetric, and works out only half of it."""
    if not is_plain_cpu(x) or needs_gradient(x):
        return x @ x.T
    values = x.detach().numpy()
    return torch.from_numpy(values @ values.T)


def unit_waves(x: Tensor) -> Tensor:
    """Waves with mean 0 and norm 1, so that the product of two is their Pearson correlation. Flat ones become 0."""
    x = centre(x)
    return x * divide(torch.ones_like(x[..., :1]), root(x.square().sum(-1, keepdim=True)))
