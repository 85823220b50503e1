"""Time and peak memory of ``eegdl train`` against the hours of signal. Run ``python -m benchmarks.hours``."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np

CHANNELS, SFREQ = 23, 256


def write_hour(path: Path, seed: int) -> None:
    """An hour of noise, whose two halves are annotated as two classes."""
    noise = 20 * np.random.default_rng(seed).standard_normal((CHANNELS, 3600 * SFREQ))
    signals = [edfio.EdfSignal(row, SFREQ, label=f"E{i}", physical_dimension="uV") for i, row in enumerate(noise)]
    halves = [edfio.EdfAnnotation(0, 1800, "a"), edfio.EdfAnnotation(1800, 1800, "b")]
    edfio.Edf(signals, annotations=halves).write(path)


def train(table: Path, store: Path, overrides: list[str]) -> tuple[float, float]:
    """The seconds and the peak megabytes of one run, in a process of its own."""
    settings = [
        "data=sliding",
        "data.events={a:a,b:b}",
        "split=holdout",
        "baselines=none",
        "logger=csv",
        "trainer.max_epochs=3",
    ]
    places = [f"data.path={table}", f"data.store={store}", f"output_dir={tempfile.mkdtemp(dir=table.parent)}"]
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "eegdl", "train", *settings, *places, *overrides], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The run failed.")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hours", description=__doc__)
    parser.add_argument("--hours", type=int, nargs="+", default=[2, 20])
    parser.add_argument("overrides", nargs="*", help="for eegdl train")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for hour in range(max(options.hours)):
            write_hour(folder / f"{hour}.edf", hour)
        for hours in options.hours:
            table = folder / f"{hours}.csv"
            table.write_text("file,subject\n" + "".join(f"{hour}.edf,one\n" for hour in range(hours)))
            for which in ("first", "second"):
                seconds, megabytes = train(table, folder / f"store-{hours}", options.overrides)
                print(
                    f"{hours} hours of simulated noise, {which} run: {seconds:.0f} s, {megabytes:,.0f} MB", flush=True
                )


if __name__ == "__main__":
    main()
