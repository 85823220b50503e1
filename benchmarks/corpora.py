"""Simulated corpora of many short recordings, and commands that are measured in a process of their own."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import edfio
import numpy as np

ROOT = Path(__file__).parent.parent
SFREQ = 128
CAP = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]


def _write(file: Path, signal: np.ndarray, channels: Sequence[str], onsets: np.ndarray, markers: np.ndarray) -> None:
    signals = [
        edfio.EdfSignal(row, SFREQ, label=name, physical_dimension="uV", physical_range=(-200, 200))
        for name, row in zip(channels, signal, strict=True)
    ]
    notes = [edfio.EdfAnnotation(float(onset), None, str(name)) for onset, name in zip(onsets, markers, strict=True)]
    edfio.Edf(signals, annotations=notes).write(file)


def write_flashes(file: Path, seed: int, count: int = 20, channels: Sequence[str] = CAP, evenly: bool = False) -> None:
    """Noise with a flash each second. Every fourth is a target, ``evenly`` or on average, and has a wave at 0.35 s."""
    rng = np.random.default_rng(seed)
    is_target = (np.arange(count) + seed if evenly else rng.permutation(count)) % 4 == 0
    signal = 10 * rng.standard_normal((len(channels), count + 2, SFREQ))
    wave = np.exp(-0.5 * ((np.arange(SFREQ) / SFREQ - 0.35) / 0.06) ** 2)
    signal[:, 1:-1] += 4 / np.sqrt(len(channels)) * is_target[:, None] * wave
    markers = np.where(is_target, "target", "nontarget")
    _write(file, signal.reshape(len(channels), -1), channels, 1 + np.arange(count), markers)


def write_imagery(file: Path, seed: int, count: int = 4, channels: Sequence[str] = CAP) -> None:
    """Noise with a cue every 5 s, after which a rhythm of 11 Hz is weaker on the other side of the head."""
    rng = np.random.default_rng(seed)
    sides = 2 * (rng.permutation(count) % 2) - 1
    places = np.array([0 if name[-1] == "z" else 1 - 2 * (int(name[-1]) % 2) for name in channels])
    sizes = 3 * (1 + 0.15 * places[:, None] * sides) * rng.lognormal(0, 0.2, (len(channels), count))
    phases = 2 * np.pi * (11 * np.arange(5 * SFREQ) / SFREQ + rng.random((len(channels), count, 1)))
    signal = 10 * rng.standard_normal(phases.shape) + sizes[..., None] * np.sin(phases)
    markers = np.where(sides > 0, "right", "left")
    _write(file, signal.reshape(len(channels), -1), channels, 0.25 + 5 * np.arange(count), markers)


def measured(words: Sequence[str]) -> tuple[float, float]:
    """The seconds of an eegdl command, and the peak megabytes of the largest of its processes."""
    started = time.perf_counter()
    command = [sys.executable, "-P", "-m", "eegdl", *words]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env={"PYTHONPATH": str(ROOT)} | os.environ)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"eegdl {' '.join(words)} failed.")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
