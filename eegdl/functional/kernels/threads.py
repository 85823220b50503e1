"""Compiling a CPU kernel, and sharing its items out among torch's number of threads."""

import ctypes
import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import torch
from torch import Tensor

_PORTIONS = 4  # For each thread, so that one which starts late holds nobody up.
_TEAM_TASK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


def _compile(function: Callable[..., Any], liberties: set[str]) -> Callable[..., Any]:
    """A function that Numba compiles at its first call, and keeps on disk if there is a place for that."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": liberties}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function whose sums may be reordered, so that they are vectorised.

    Products are not fused, so that ab − ba stays exactly 0.
    """
    return _compile(function, {"reassoc", "nsz"})


def compiled_exactly(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function in which every operation is rounded as it is written."""
    return _compile(function, set())


def compiled_with_fma(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile as `compiled` does, but a product and a sum may be one instruction."""
    return _compile(function, {"reassoc", "nsz", "contract"})


@functools.cache
def _openmp() -> Callable[..., None] | None:
    """The call that starts a parallel region in torch's own OpenMP library, if that is GNU's or passes for it."""
    try:
        start = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (AttributeError, OSError):
        return None
    start.argtypes = _TEAM_TASK, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint
    start.restype = None
    return start


@functools.cache
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """The helper threads of one process.

    A forked process has none of its parent's threads. Numba's own would end such a process.
    """
    return ThreadPoolExecutor(count, "eegdl-kernel")


def _on_threads(work: Callable[[], None], count: int) -> None:
    """Run ``work`` on several threads, which are torch's where that can be done.

    Those spin between operators, and so would keep any others off the cores.
    """
    errors: list[BaseException] = []

    def guarded(_: object = None) -> None:
        try:
            work()
        except BaseException as error:  # None may pass through OpenMP.
            errors.append(error)

    start_team = _openmp()
    if count > 1 and start_team:
        start_team(_TEAM_TASK(guarded), None, count, 0)
    else:
        helping = [_helpers(os.getpid(), count - 1).submit(guarded) for _ in range(count - 1)]
        guarded()
        for future in helping:
            if not future.cancel():
                future.result()
    if errors:
        raise errors[0]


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

    _on_threads(work, n_threads)
