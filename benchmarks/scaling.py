"""How connectivity scales: the memory of one very large window, and time against the size of the batch."""

import functools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import torch

import eegdl.functional as F
from benchmarks.measure import resident, seconds

BANDS = [(1.5, 4.0), (4.0, 10.0), (10.0, 30.0), (30.0, 70.0), (70.0, 140.0)]


def step(x: torch.Tensor, trained: bool = False) -> None:
    bands = torch.tensor(BANDS, device=x.device, requires_grad=True) if trained else BANDS
    F.band_connectivity(x.detach().requires_grad_(), 1024.0, bands, ["plv", "envelope_correlation"]).sum().backward()


def large_window(device: str, trained: bool) -> float | None:
    step(torch.randn(113, 61440, device=device), trained)
    if device != "cpu":
        return torch.cuda.max_memory_allocated() / 1e6
    return resident("VmHWM") if Path("/proc/self/status").exists() else None


def scaling(device: str, rounds: int) -> dict[str, Any]:
    """Forward and backward. Each peak is that of a whole new process, torch included."""
    results: dict[str, Any] = {}
    for kind, trained in (("fixed", False), ("trained", True)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            results[f"peak MB for 113 × 61,440 in 5 {kind} bands"] = pool.submit(large_window, device, trained).result()
    calls = {str(n): functools.partial(step, torch.randn(n, 23, 15360, device=device)) for n in (4, 40)}
    times = seconds(calls, rounds)
    return {**results, "time of 40 windows of 23 × 15,360 over that of 4": times["40"] / times["4"]}
