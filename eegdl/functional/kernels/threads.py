"""Compiling a CPU kernel, and sharing its items out among torch's number of threads."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import torch
from torch import Tensor

# Sums may be reordered, so that they are vectorised. Products are not fused, so that ab − ba stays exactly 0.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "nsz"}}
_PORTIONS = 4  # For each thread, so that one which starts late holds nobody up.


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """It is compiled at its first call, and kept on disk if there is a place for that."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


@functools.cache
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads. Numba's own would end such a process."""
    return ThreadPoolExecutor(count, "eegdl-kernel")


def over_items(kernel: Callable[..., None], items: list[Tensor], *shared: Any, unit: int = 1) -> None:
    """Call ``kernel(*portions of the items, *shared)`` as arrays, on portions of whole ``unit``s of the first axis."""
    arrays = [tensor.numpy() for tensor in items]
    settings = [value.numpy() if isinstance(value, Tensor) else value for value in shared]
    n_threads = torch.get_num_threads()
    step = unit * -(-len(arrays[0]) // (unit * n_threads * _PORTIONS))
    starts = iter(range(0, len(arrays[0]), step))

    def work() -> None:
        for start in starts:
            kernel(*(array[start : start + step] for array in arrays), *settings)

    helping = [_helpers(os.getpid(), n_threads - 1).submit(work) for _ in range(n_threads - 1)]
    try:
        work()
    finally:
        for future in helping:
            if not future.cancel():
                future.result()
