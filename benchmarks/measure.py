"""Timing calls fairly on a noisy machine, and measuring their peak memory."""

import ctypes
import gc
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import torch

Call = Callable[[], object]

_SETTLE = 0.25  # Seconds for the previous library's worker threads to stop spinning.
_TURN = 0.3  # Seconds for which one call is repeated in a round.


def _once(call: Call) -> float:
    started = time.perf_counter()
    call()
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
    return time.perf_counter() - started


def seconds(calls: Mapping[str, Call], rounds: int) -> dict[str, float]:
    """Each call's median over rounds of its best time in a round. Taking turns lets all share the machine's moods."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for call in calls.values():
        call()  # Designs, plans and imports are not timed.
    for _ in range(rounds):
        for name, call in calls.items():
            time.sleep(_SETTLE)
            turn = [_once(call)]
            while sum(turn) < _TURN or (len(turn) < 2 and turn[0] < 2):
                turn.append(_once(call))
            times[name].append(min(turn))
    return {name: statistics.median(best_times) for name, best_times in times.items()}


def resident(field: str) -> float:
    """This process's ``VmRSS`` or ``VmHWM`` in MB, on Linux."""
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def peak_megabytes(call: Call, on_cuda: bool) -> float | None:
    """The most memory that a call holds beyond its inputs; ``None`` where the system cannot tell."""
    gc.collect()
    if on_cuda:
        torch.cuda.reset_peak_memory_stats()
        held = torch.cuda.memory_allocated()
        call()
        return (torch.cuda.max_memory_allocated() - held) / 1e6
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    except OSError:
        return None
    before = resident("VmRSS")
    call()
    return resident("VmHWM") - before
