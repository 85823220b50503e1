"""A GPU's kernel is tried against the torch form on the user's own device, once, and the verdict is kept."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from eegdl.files import cache_home, write_text

if TYPE_CHECKING:
    from eegdl.functional.kernels.dispatch import Operation

_TOLERANCE = 1e-3  # Of the norm of the values, and of the gradient. A sign that rounding flips costs about 1e-4.
_MOST_VALUES = 1 << 21
_ROUNDS = 5


@dataclass(frozen=True)
class Verdict:
    """How a kernel has done against the torch form.

    ``error`` is the kernel's departure from the torch form, and ``speed`` the torch form's time over its own.
    """

    error: float
    speed: float

    @property
    def passed(self) -> bool:
        return self.error <= _TOLERANCE and self.speed > 1


Key = tuple[str, torch.device, tuple[int, ...]]  # A kernel's module, the device, and the shape of an item.
_known: dict[Key, Verdict] = {}


def verdicts() -> dict[Key, Verdict]:
    """The verdicts that this process has needed."""
    return dict(_known)


def verdict(kernel: ModuleType, operation: "Operation", items: Tensor, constants: tuple[Tensor, ...]) -> Verdict:
    """A kernel's verdict for items of this shape on this device: from memory, from the store, or from a new `trial`."""
    key = kernel.__name__, items.device, items.shape[1:]
    if key not in _known:
        file = _file_of(kernel, items)
        try:
            _known[key] = Verdict(**json.loads(file.read_bytes()))
        except (OSError, ValueError, TypeError):
            _known[key] = trial(kernel, operation, items, constants)
            with suppress(OSError):  # With no place to keep it, each process makes its own.
                file.parent.mkdir(parents=True, exist_ok=True)
                write_text(file, json.dumps(asdict(_known[key])))
    return _known[key]


def _file_of(kernel: ModuleType, items: Tensor) -> Path:
    device = torch.cuda.get_device_name(items.device) if items.is_cuda else items.device.type
    setting = device, version("torch"), version("triton"), items.shape[1:], Path(str(kernel.__file__)).read_bytes()
    return cache_home() / "kernels" / f"{hashlib.sha256(repr(setting).encode()).hexdigest()}.json"


def trial(kernel: ModuleType, operation: "Operation", items: Tensor, constants: tuple[Tensor, ...]) -> Verdict:
    """Compare a kernel with the torch form, forward and backward, on noise in the place of these items."""
    shape = max(1, min(len(items), _MOST_VALUES // items[0].numel())), *items.shape[1:]
    generator = torch.Generator().manual_seed(0)
    # The caller may be in inference mode, or inside a checkpoint that counts the tensors which autograd keeps.
    own_tensors = torch.autograd.graph.saved_tensors_hooks(lambda x: x, lambda x: x)
    on_device = torch.cuda.device_of(items)
    with torch.inference_mode(False), torch.enable_grad(), own_tensors, on_device:
        x = operation.example(torch.randn(shape, generator=generator)).to(items.device)
        constants = tuple(constant.clone() for constant in constants)
        gradient = torch.randn(operation.reference(x, *constants).shape, generator=generator).to(x.device)

        def by_torch() -> tuple[Tensor, Tensor]:
            leaf = x.detach().requires_grad_()
            result = operation.reference(leaf, *constants)
            return result.detach(), torch.autograd.grad(result, leaf, gradient)[0]

        def by_kernel() -> tuple[Tensor, Tensor]:
            result = kernel.forward(x, *constants)
            return result, kernel.backward(x, result, gradient, *constants)

        pairs = zip(by_kernel(), by_torch(), strict=True)
        errors = [(got - expected).norm() / expected.norm() for got, expected in pairs]
        error = float(torch.stack(errors).nan_to_num(1.0).max())
        return Verdict(error, best_seconds(by_torch, x.device) / best_seconds(by_kernel, x.device))


def best_seconds(call: Callable[[], object], device: torch.device, rounds: int = _ROUNDS) -> float:
    times = []
    for _ in range(rounds):
        _wait_for(device)
        started = time.perf_counter()
        call()
        _wait_for(device)
        times.append(time.perf_counter() - started)
    return min(times)


def _wait_for(device: torch.device) -> None:
    if device.type == "cuda":
        torch.cuda.synchronize(device)
