"""Choosing the device."""

import functools
import logging
import re
import subprocess
from contextlib import suppress

import torch

from eegdl.errors import InputError, listing

log = logging.getLogger(__name__)


def _runs_on(architecture: str, capability: tuple[int, int]) -> bool:
    """Whether kernels for ``sm_86`` or ``compute_90`` run on a GPU. Any other kind, such as AMD's, is taken to."""
    match = re.fullmatch(r"(sm|compute)_(\d+)(\d)([af]?)", architecture)
    if match is None:
        return True
    built_for = int(match[2]), int(match[3])
    if match[4] == "a":
        return built_for == capability
    is_compiled_on_load = match[1] == "compute" and not match[4]
    return built_for <= capability and (is_compiled_on_load or built_for[0] == capability[0])


def lack_of_kernels(index: int | None = None) -> str | None:
    """Why the installed torch cannot use a GPU that it sees, if it cannot."""
    architectures = torch.cuda.get_arch_list()
    major, minor = torch.cuda.get_device_capability(index)
    if not architectures or any(_runs_on(architecture, (major, minor)) for architecture in architectures):
        return None
    return (
        f"torch {torch.__version__} has no kernels for the GPU {torch.cuda.get_device_name(index)} "
        f"(sm_{major}{minor}), only for {listing(architectures)}. Install a build of torch that has them."
    )


@functools.cache
def _warn_once(text: str) -> None:
    log.warning(text)


def check_cuda(setting: str) -> None:
    """Refuse a ``setting`` that asks for CUDA where it cannot be used."""
    fault = lack_of_kernels() if torch.cuda.is_available() else "torch finds no CUDA device."
    if fault:
        raise InputError(f"{setting}=cuda, but {fault} With {setting}=auto, the CPU is used.")


def device_for(accelerator: str) -> torch.device:
    """The device for an accelerator's name.

    Apple's MPS is never chosen: it has no float64, in which filters are designed and steps are solved.
    """
    if accelerator == "cpu" or not torch.cuda.is_available():
        return torch.device("cpu")
    fault = lack_of_kernels()
    if fault:
        _warn_once(f"The CPU is used, as {fault}")
        return torch.device("cpu")
    return torch.device("cuda", torch.cuda.current_device())


def _are_exclusive() -> bool:
    """Whether any GPU admits only one process."""
    with suppress(OSError, subprocess.SubprocessError):
        query = ["nvidia-smi", "--query-gpu=compute_mode", "--format=csv,noheader"]
        return b"Exclusive" in subprocess.run(query, capture_output=True, timeout=30, check=False).stdout
    return False


def devices_beside(device: torch.device) -> list[torch.device]:
    """The devices for the workers of a run: all usable GPUs, unless another than the first was chosen."""
    if device.type != "cuda" or device.index or torch.cuda.device_count() < 2:
        return [device]
    first = int(_are_exclusive())  # The run's own process holds GPU 0.
    usable = [index for index in range(first, torch.cuda.device_count()) if not lack_of_kernels(index)]
    return [torch.device("cuda", index) for index in usable] or [device]
