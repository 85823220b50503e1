"""Reading tables of simulated noise: the time beside pandas, with commas and semicolons, and the memory by length."""

import argparse
import functools
import gzip
import logging
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Call, seconds
from eegdl.io import read_recording

CHANNELS = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]
INTO_THE_STORE = """
import sys, time
from pathlib import Path
from benchmarks.measure import resident
from eegdl.data.recordings import load, recordings_at
from eegdl.data.store import Store

started = time.perf_counter()
load(recordings_at(sys.argv[1], sfreq=250)[0], Store(Path(sys.argv[2])))
print(f"{time.perf_counter() - started:.0f} s, {resident('VmHWM'):.0f} MB for the whole process")
"""


def noise(rows: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(0, 20, (rows, len(CHANNELS))).round(2)
    return pd.DataFrame(values, columns=CHANNELS).assign(marker=(np.arange(rows) % 250 == 100).astype(int))


def speed(folder: Path) -> None:
    table = noise(500_000)
    table.to_csv(folder / "commas.csv", index=False)
    table.to_csv(folder / "semicolons.csv", index=False, sep=";", decimal=",")
    calls: dict[str, Call] = {"pandas": functools.partial(pd.read_csv, folder / "commas.csv")}
    for name in ("commas", "semicolons"):
        calls[name] = functools.partial(read_recording, folder / f"{name}.csv", sfreq=250)
    times = seconds(calls, 3)
    print(f"commas: {times['commas']:.2f} s, {times['commas'] / times['pandas']:.1f} times pandas.read_csv's")
    print(f"semicolons and decimal commas: {times['semicolons'] / times['commas']:.2f} times that")


def memory(folder: Path, gigabytes: float) -> None:
    rows = noise(100_000).to_csv(index=False, header=False).encode()
    packed = gzip.compress(rows, 1)
    with (folder / "long.csv.gz").open("wb") as file:
        file.write(gzip.compress(",".join([*CHANNELS, "marker\n"]).encode()))
        for _ in range(round(gigabytes * 1e9 / len(rows))):
            file.write(packed)
    print(f"{gigabytes:g} GB of text into the store:", end=" ", flush=True)
    subprocess.run([sys.executable, "-c", INTO_THE_STORE, folder / "long.csv.gz", folder / "store"], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tables", description=__doc__)
    parser.add_argument("--gigabytes", type=float, nargs="*", default=[0.3, 3])
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder))
        for gigabytes in options.gigabytes:
            memory(Path(folder), gigabytes)


if __name__ == "__main__":
    main()
