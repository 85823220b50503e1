"""``eegdl doctor``: the versions and devices, and whether the operations are right and quick on each."""

import functools
import platform
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version

import pandas as pd
import torch
from torch import Tensor

import eegdl.functional as F
from eegdl import nn
from eegdl.commands.terminal import show_table
from eegdl.errors import InputError
from eegdl.functional.filter_design import butterworth
from eegdl.functional.kernels import dispatch, trials
from eegdl.notes import noting, say
from eegdl.report.page import Section
from eegdl.training.devices import lack_of_kernels

_PACKAGES = "eegdl torch torchaudio pytorch-lightning numpy scipy mne scikit-learn numba triton onnxruntime"
_SFREQ = 256.0
_BANDS = [(4.0, 8.0), (8.0, 13.0), (13.0, 30.0)]
_TOLERANCE = 2e-3  # Of the norm. Faults of precision, such as TF32 in a filter, are tens of times that.


@dataclass(frozen=True)
class _Check:
    """An operation, the shape of its input, and what makes that input of noise."""

    run: Callable[[Tensor], Tensor]
    shape: tuple[int, ...]
    prepare: Callable[[Tensor], Tensor] = torch.clone


def _trained_bands(x: Tensor) -> Tensor:
    return F.filter_bank(x, _SFREQ, torch.tensor(_BANDS, dtype=torch.float64, device=x.device))


def _resampled(x: Tensor) -> Tensor:
    return nn.Resample(100).build(nn.Signal(list(map(str, range(x.shape[1]))), _SFREQ, x.shape[2]))(x)


_CHECKS = {
    "sosfiltfilt": _Check(
        lambda x: F.sosfiltfilt(x, butterworth((1, 40), _SFREQ, 4)), (16, 23, 4096), lambda x: x + 100
    ),
    "trained bands": _Check(_trained_bands, (32, 16, 512)),
    "Resample": _Check(_resampled, (64, 16, 512)),
    "wavedec": _Check(lambda x: torch.cat(F.wavedec(x, "db4", 4), -1), (256, 16, 256)),
    "welch": _Check(lambda x: F.welch(x, _SFREQ)[1], (16, 23, 4096)),
    "band_connectivity": _Check(
        lambda x: F.band_connectivity(x, _SFREQ, _BANDS, ["plv", "envelope_correlation"]), (32, 23, 1024)
    ),
    "wpli": _Check(F.wpli, (32, 23, 1024)),
    "pli": _Check(F.pli, (8, 16, 4096)),
    "path length": _Check(F.characteristic_path_length, (128, 64, 64), lambda x: (x + x.mT).sigmoid()),
    "tangent_space": _Check(F.tangent_space, (1024, 16, 128), F.covariance),
}


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _devices() -> dict[torch.device, str]:
    devices = {torch.device("cpu"): f"{platform.machine()}, {torch.get_num_threads()} thread(s)"}
    for index in range(torch.cuda.device_count() if torch.cuda.is_available() else 0):
        fault = lack_of_kernels(index)
        if fault:
            say(fault, "yellow")
            continue
        major, minor = torch.cuda.get_device_capability(index)
        memory = torch.cuda.mem_get_info(index)[1] / 1e9
        devices[torch.device("cuda", index)] = (
            f"{torch.cuda.get_device_name(index)}, sm_{major}{minor}, {memory:.0f} GB"
        )
    return devices


def _with_gradient(run: Callable[[Tensor], Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    x = x.detach().requires_grad_()
    y = run(x)
    return y.detach(), torch.autograd.grad(y, x, y.detach())[0]


def _measured(check: _Check, x: Tensor, expected: tuple[Tensor, Tensor], rounds: int) -> tuple[str, bool]:
    """A cell of the table, and whether the operation is in order."""
    run = functools.partial(_with_gradient, check.run, x)
    try:
        value, gradient = (
            float((got.cpu() - exact).norm() / exact.norm()) for got, exact in zip(run(), expected, strict=True)
        )
    except RuntimeError as error:
        return f"FAILS: {str(error).splitlines()[0][:60]}", False
    # A sign or a tie that rounding flips moves a gradient further than a value.
    is_right = value <= _TOLERANCE and gradient <= 10 * _TOLERANCE
    time = f", {1000 * trials.best_seconds(run, x.device, rounds):.1f} ms" if rounds else ""
    return f"{'ok' if is_right else 'WRONG'} ({value:.0e}, {gradient:.0e}){time}", is_right


def run(quick: bool) -> None:
    say(f"Python {platform.python_version()} on {platform.platform()}, CUDA {torch.version.cuda or 'not built in'}")
    say(", ".join(f"{package} {_version(package)}" for package in _PACKAGES.split()))
    devices = _devices()
    for device, description in devices.items():
        say(f"{device}: {description}")
    if len(devices) == 1:
        say("torch finds no CUDA device that it can use.")
    rows = []
    faults = []
    with noting():
        for name, check in _CHECKS.items():
            x = check.prepare(torch.randn(check.shape, generator=torch.Generator().manual_seed(0)))
            expected = _with_gradient(check.run, x.double())
            rows.append({"Operation": name})
            for device in devices:
                rows[-1][str(device)], is_right = _measured(check, x.to(device), expected, 0 if quick else 3)
                faults += [] if is_right else [f"{name} on {device}"]
    caption = "float32 against float64 on the CPU: the relative error of the values and of the gradient"
    caption += "." if quick else ", and the time for both."
    show_table("Operations", Section("", caption, table=pd.DataFrame(rows)))
    for (kernel, device, shape), verdict in trials.verdicts().items():
        outcome = f"error {verdict.error:.0e}, {verdict.speed:.1f}× torch: {'used' if verdict.passed else 'not used'}"
        say(f"{kernel.rpartition('.')[2]} on {device}, for {' × '.join(map(str, shape))}: {outcome}.")
    if not dispatch.are_enabled():
        say("EEGDL_KERNELS turns the compiled kernels off.")
    if faults:
        raise InputError(f"Not in order: {', '.join(faults)}. Try EEGDL_KERNELS=0, or train with trainer=cpu.")
