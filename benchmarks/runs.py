"""Whole runs of ``eegdl train``, from start to exit, beside a plain script.

Every run starts with an empty store. A first run also compiles the kernels.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne

from benchmarks.corpora import ROOT, write_flashes

RUNS = {  # The set, and the settings.
    "p300": ("p300-speller", ["data.events={1:target,-1:nontarget}"]),
    "p300-wide": (None, []),
    "imagery": ("imagery-sessions", ["experiment=motor_imagery"]),
    "filter-bank": ("imagery-sessions", ["experiment=motor_imagery", "model=filter_bank", "data.subjects=[sub-01]"]),
}


def wide_flashes(folder: Path) -> Path:
    """One simulated recording of 4,000 flashes and 48 channels."""
    write_flashes(folder / "sub-0.edf", 0, 4000, mne.channels.make_standard_montage("biosemi64").ch_names[:48])
    return folder


def seconds_of(words: list[str], kernels: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:
        places = {"PYTHONPATH": str(ROOT), "EEGDL_CACHE": folder, "NUMBA_CACHE_DIR": str(kernels)}
        started = time.perf_counter()
        subprocess.run([sys.executable, *words], cwd=folder, env=os.environ | places, capture_output=True, check=True)
        return time.perf_counter() - started


def measure(name: str, path: Path, rounds: int) -> None:
    train = ["-m", "eegdl", "train", f"data.path={path}", *RUNS[name][1]]
    contenders = {"first run": train, "later run": train}
    if name == "p300":
        contenders["plain script"] = ["-m", "benchmarks.plain_p300", str(path)]
    times: dict[str, list[float]] = {contender: [] for contender in contenders}
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as kernels:
            for contender, words in contenders.items():
                times[contender].append(seconds_of(words, Path(kernels)))
    medians = {contender: statistics.median(values) for contender, values in times.items()}
    print(f"\n{name}")
    for contender, median in medians.items():
        ratios = f"{median / medians['first run']:.2f}× a first run, {median / medians['later run']:.2f}× a later one"
        print(f"  {contender:16}{median:6.1f} s; {ratios}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.runs", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the sets")
    parser.add_argument("--only", nargs="+", choices=list(RUNS), default=list(RUNS))
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for name in options.only:
        with tempfile.TemporaryDirectory() as folder:
            data_set = RUNS[name][0]
            path = (options.data / data_set).absolute() if data_set else wide_flashes(Path(folder))
            measure(name, path, options.rounds)


if __name__ == "__main__":
    main()
