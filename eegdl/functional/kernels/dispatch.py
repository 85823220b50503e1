"""Choosing between an operation's torch form and its kernels.

The kernels of an operation are the modules ``cpu_NAME`` and ``triton_NAME``. Each has ``forward(x, *constants)`` and
``backward(x, result, gradient, *constants)``, for float32 with one leading axis. It is contiguous, unless the module
sets ``TAKES_ANY_LAYOUT``. If the result is a tuple, so is the gradient, whose parts may have any layout.
"""

import importlib
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from eegdl.functional.kernels import trials
from eegdl.functional.precision import exactly
from eegdl.functional.support import is_plain, is_plain_cpu, needs_gradient

log = logging.getLogger(__name__)

FEWEST_VALUES = 1 << 16  # Less work does not repay the loading of a kernel.
_PREFIXES = {"cpu": "cpu", "cuda": "triton"}
_broken: set[str] = set()


def are_enabled() -> bool:
    return os.environ.get("EEGDL_KERNELS", "1").lower() not in ("0", "false", "off", "no")


def attempt(name: str, call: Callable[[ModuleType], Any]) -> Any:
    """``call`` with the module of a kernel; or ``None``, now and from then on, if it cannot be compiled or run."""
    if name in _broken or not are_enabled():
        return None
    try:
        return call(importlib.import_module(f"{__package__}.{name}"))
    except Exception as error:  # Compilers and drivers fail in every possible way.
        _broken.add(name)
        cause = " ".join(str(error).split())[:200].rstrip(".")
        log.info(f"The kernel {name} does not run here, so plain torch takes its place: {cause}.")
        return None


def attempt_on_cpu(name: str, x: Tensor, call: Callable[[ModuleType], Any]) -> Any:
    """`attempt` a CPU kernel that has no gradient, if ``x`` is large float32 and needs none."""
    is_suited = is_plain_cpu(x) and x.dtype == torch.float32 and x.numel() >= FEWEST_VALUES and not needs_gradient(x)
    return attempt(name, call) if is_suited else None


@dataclass(frozen=True)
class Operation:
    """A differentiable function of one tensor, and perhaps of some constants. A GPU's kernel takes only tensors.

    Attributes:
        name: That of its kernels.
        reference: Its torch form.
        item_dims: The last axes of the input, which make one item.
        example: Turns normal noise into a typical input.
        most_nodes: The longest last axis but one that the GPU's kernel takes.
        devices: The kinds that it has a kernel for.
    """

    name: str
    reference: Callable[..., Any]
    item_dims: int
    example: Callable[[Tensor], Tensor] = torch.clone
    most_nodes: int = 1 << 16
    devices: tuple[str, ...] = ("cpu", "cuda")

    def __call__(self, x: Tensor, *constants: Any) -> Any:
        kernel = self.kernel_for(x, constants)
        return self.reference(x, *constants) if kernel is None else self.by_kernel(kernel, x, *constants)

    def by_kernel(self, kernel: str, x: Tensor, *constants: Any) -> Any:
        leading_shape = x.shape[: -self.item_dims]
        items = x.reshape(-1, *x.shape[-self.item_dims :])
        if not attempt(kernel, lambda module: hasattr(module, "TAKES_ANY_LAYOUT")):
            items = items.contiguous()
        result = _Fused.apply(items, self, kernel, constants)
        if isinstance(result, tuple):
            return tuple(part.view(*leading_shape, *part.shape[1:]) for part in result)
        return result.view(*leading_shape, *result.shape[1:])

    def kernel_for(self, x: Tensor, constants: tuple[Any, ...]) -> str | None:
        is_suited = is_plain(x) and x.dtype == torch.float32 and x.numel() >= FEWEST_VALUES
        if not is_suited or x.device.type not in self.devices:
            return None
        kernel = f"{_PREFIXES[x.device.type]}_{self.name}"
        if x.device.type == "cpu":
            return kernel if attempt(kernel, bool) else None
        return kernel if x.shape[-2] <= self.most_nodes and self.has_passed(kernel, x, constants) else None

    def has_passed(self, kernel: str, x: Tensor, constants: tuple[Any, ...]) -> bool:
        """Whether the GPU's kernel has matched and beaten the torch form, on this device and for such items."""
        items = x.reshape(-1, *x.shape[-self.item_dims :])
        return bool(attempt(kernel, lambda module: trials.verdict(module, self, items, constants).passed))


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, operation: Operation, kernel: str, constants: tuple[Any, ...]) -> Any:
        with torch.cuda.device_of(x):
            result = attempt(kernel, lambda module: module.forward(x.detach(), *constants))
        if result is None:
            result = operation.reference(x, *constants)
            result = result.contiguous() if isinstance(result, Tensor) else tuple(map(Tensor.contiguous, result))
        ctx.save_for_backward(x, *([result] if isinstance(result, Tensor) else result))
        ctx.settings = operation, kernel, constants
        return result

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None, None]:
        x, *results = ctx.saved_tensors
        operation, kernel, constants = ctx.settings
        is_of_higher_order = torch.is_grad_enabled()
        pulled = None
        if not is_of_higher_order and all(map(is_plain, gradients)):
            results = [result.detach() for result in results]
            outputs = (results, gradients) if len(results) > 1 else (results[0], gradients[0].contiguous())
            pulled = attempt(kernel, lambda module: module.backward(x.detach(), *outputs, *constants))
        if pulled is None:
            with torch.enable_grad(), exactly(x.device.type):
                result = operation.reference(x, *constants)
                (pulled,) = torch.autograd.grad(result, x, gradients, create_graph=is_of_higher_order)
        return pulled, None, None, None
