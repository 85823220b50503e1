"""Keeping signals in IEEE float32, forward and backward, whatever autocast and TF32 are set to.

A filter takes differences of large numbers. With TF32's 10 bits, a signal with an offset would be wrong by a tenth.
"""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor
from torch.autograd.graph import Node

from eegdl.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

# How the names of autograd's nodes for products begin.
_PRODUCTS = ("Mm", "Bmm", "Addmm", "Baddbmm", "Mv", "Addmv", "Dot", "Convolution", "Linalg", "_Map")
_REDUCED = ("tf32", "bf16")


def _switches() -> list[Any]:
    backends: Any = torch.backends
    return [backends.cuda.matmul, backends.cudnn.conv, backends.mkldnn.matmul, backends.mkldnn.conv]


class _IeeeProducts:
    """Turns off torch's switches for reduced precision. They are the process's, so the last thread restores them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._modes: list[str] = []
        self._level = "highest"

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users > 1:
                return
            self._modes = [switch.fp32_precision for switch in _switches()]
            self._level = "highest"
            with suppress(RuntimeError):  # torch has an older switch too, which must agree if it has been used.
                self._level = torch.get_float32_matmul_precision()
            if self._level != "highest":
                torch.set_float32_matmul_precision("highest")
            for switch, mode in zip(_switches(), self._modes, strict=True):
                if mode in _REDUCED:
                    switch.fp32_precision = "ieee"

    def __exit__(self, *details: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            if self._level != "highest":
                torch.set_float32_matmul_precision(self._level)
            for switch, mode in zip(_switches(), self._modes, strict=True):
                if switch.fp32_precision != mode:
                    switch.fp32_precision = mode


_ieee_products = _IeeeProducts()
_thread = threading.local()


@contextmanager
def _no_autocast(kind: str) -> Iterator[None]:
    if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
        with torch.autocast(kind, enabled=False):
            yield
    else:
        yield


@contextmanager
def exactly(kind: str) -> Iterator[None]:
    """Turn autocast and TF32 off, on a kind of device."""
    with _no_autocast(kind), _ieee_products:
        yield


def _keep_exact(node: Node, kind: str) -> None:
    stack = ExitStack()

    def before(gradients: Any) -> None:
        stack.enter_context(exactly(kind))

    node.register_prehook(before)
    node.register_hook(lambda inputs, outputs: stack.close())


def _protect_backward(result: Any, arguments: list[Any], kind: str) -> None:
    """Make the products between the ``arguments`` and the ``result`` take their gradients `exactly` too."""
    outputs = result if isinstance(result, list | tuple) else [result]
    waiting = [output.grad_fn for output in outputs if isinstance(output, Tensor)]
    seen = {None, *(argument.grad_fn for argument in arguments if isinstance(argument, Tensor))}
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if type(node).__name__.startswith(_PRODUCTS):
                _keep_exact(node, kind)


def full_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Run an operation and its gradient `exactly`, with its first argument as float32 unless that is float64."""
    first = function.__code__.co_varnames[0]

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> R:
        x, *rest = args or (kwargs.pop(first),)
        return call_in_full_precision(function, x, *rest, **kwargs)

    return wrapper


def call_in_full_precision(function: Callable[..., R], x: Tensor, /, *args: Any, **kwargs: Any) -> R:
    """``function(x, ...)`` as if it were decorated with `full_precision`."""
    if not isinstance(x, Tensor):
        raise InputError(f"Expected a torch tensor, not {type(x).__name__}. Convert it with torch.as_tensor.")
    if x.is_complex() or x.ndim == 0 or x.shape[-1] == 0:
        raise InputError(f"Expected real values along a last axis, not {x.dtype} of shape {tuple(x.shape)}.")
    if x.dtype != torch.float64:
        x = x.float()
    kind = x.device.type
    if torch.compiler.is_compiling():  # A graph cannot hold the switches.
        with _no_autocast(kind):
            return function(x, *args, **kwargs)
    if getattr(_thread, "is_inside", False):
        return function(x, *args, **kwargs)
    _thread.is_inside = True
    try:
        with exactly(kind):
            result = function(x, *args, **kwargs)
    finally:
        _thread.is_inside = False
    if torch.is_grad_enabled():
        _protect_backward(result, [x, *args, *kwargs.values()], kind)
    return result
