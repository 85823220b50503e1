"""Time each operation beside its peers, forward and with backward, after checking that they agree."""

import argparse
import functools
import json
import platform
import re
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from benchmarks.measure import Call, peak_megabytes, seconds
from benchmarks.scaling import scaling

if TYPE_CHECKING:
    from benchmarks.cases import Case

PACKAGES = (
    "eegdl",
    "torch",
    "torchaudio",
    "numpy",
    "scipy",
    "PyWavelets",
    "ptwt",
    "bctpy",
    "braindecode",
    "mne",
    "mne-connectivity",
    "pyriemann",
)
BACKWARD = " + backward"


def with_backward(run: Callable[[Tensor], Any], x: Tensor) -> None:
    x = x.detach().requires_grad_()
    output = run(x)
    parts = list(output) if isinstance(output, list | tuple) else [output]
    torch.autograd.grad(parts, x, [part.detach() for part in parts])


def run_case(case: "Case", device: str, rounds: int) -> list[dict[str, Any]]:
    from benchmarks.cases import as_array

    on_cpu = case.prepare(torch.randn(case.shape, generator=torch.Generator().manual_seed(0)))
    x = on_cpu.to(device)
    ours = as_array(case.run(x))
    calls: dict[str, Call] = {
        "eegdl": functools.partial(case.run, x),
        f"eegdl{BACKWARD}": functools.partial(with_backward, case.run, x),
    }
    differences = {}
    on_device = set(calls)
    for name, peer in case.peers.items():
        calls[name] = functools.partial(peer.run, x if peer.tensors else on_cpu.numpy())
        expected = peer.compared(as_array(calls[name]()))
        got = peer.compared(ours)
        differences[name] = float(np.abs(got - expected).max() / np.sqrt(np.mean(np.abs(expected) ** 2)))
        if not differences[name] <= peer.tolerance:
            sys.exit(f"{case.name} differs from {name} by {differences[name]:.2g}, more than {peer.tolerance:g}.")
        if peer.tensors:
            calls[name + BACKWARD] = functools.partial(with_backward, peer.run, x)
            on_device |= {name, name + BACKWARD}
    times = seconds(calls, rounds)
    return [
        {
            "operation": case.name,
            "shape": case.shape,
            "contender": name,
            "device": device if name in on_device else "cpu",
            "seconds": times[name],
            "over_eegdl": times[name] / times[f"eegdl{BACKWARD}" if name.endswith(BACKWARD) else "eegdl"],
            "peak_mb": peak_megabytes(call, on_cuda=device != "cpu" and name in on_device),
            "difference": differences.get(name),
        }
        for name, call in calls.items()
    ]


def describe(device: str) -> str:
    if device != "cpu":
        return torch.cuda.get_device_name()
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return f"{names[0] if names else platform.machine()}, {torch.get_num_threads()} threads"


def shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    parser.add_argument("--only", default="", metavar="REGEX", help="the operations to run; 'scaling' is one")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the results there")
    options = parser.parse_args()
    if options.device == "cuda" and not torch.cuda.is_available():
        parser.error("torch finds no CUDA device")
    warnings.simplefilter("ignore")
    try:
        from benchmarks.cases import CASES
    except ModuleNotFoundError as error:
        parser.error(f'{error.name} is missing: pip install -e ".[benchmark]"')
    versions = {name: version(name) for name in PACKAGES}
    results: dict[str, Any] = {"device": describe(options.device), "versions": versions, "timings": []}
    print(f"float32 on {results['device']}")
    for case in CASES:
        if re.search(options.only, case.name):
            heading = f"{case.name}, {' × '.join(map(str, case.shape))}"
            print(f"\n{heading:46}{'ms':>9}{'÷ eegdl':>9}{'peak MB':>9}{'difference':>12}", flush=True)
            for row in run_case(case, options.device, options.rounds):
                results["timings"].append(row)
                numbers = f"{1000 * row['seconds']:9.1f}{row['over_eegdl']:9.2f}{shown(row['peak_mb'], '.0f'):>9}"
                print(f"  {row['contender']:44}{numbers}{shown(row['difference'], '.0e'):>12}")
    if re.search(options.only, "scaling"):
        results["scaling"] = scaling(options.device, options.rounds)
        print("\nband_connectivity, forward and backward")
        for name, value in results["scaling"].items():
            print(f"  {name}: {shown(value, ',.1f')}")
    if options.json:
        options.json.write_text(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
