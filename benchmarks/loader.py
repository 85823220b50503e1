"""Shuffled raw windows from the store, beside ``np.memmap`` with a ``DataLoader``. The files are in the page cache."""

import argparse
import functools
import logging
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mne
import numpy as np
import torch
from torch.utils.data import DataLoader, Dataset

import eegdl
from benchmarks.corpora import write_flashes
from benchmarks.measure import seconds
from eegdl.data.windows import Windows

BATCH = 64
SHAPES = [(64, 1), (64, 100), (8, 1), (8, 100)]  # The channels, and the recordings that share the windows.
COUNT = 4000


class MappedWindows(Dataset[torch.Tensor]):
    """The peer's windows are cut and centred already."""

    def __init__(self, file: Path) -> None:
        self.x = np.load(file, mmap_mode="r")

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, row: int) -> torch.Tensor:
        return torch.from_numpy(np.array(self.x[row]))


def our_epoch(windows: Windows, readers: int) -> None:
    batches = np.array_split(np.random.default_rng(0).permutation(len(windows)), len(windows) // BATCH)
    with ThreadPoolExecutor(readers) as pool:
        for _ in pool.map(lambda rows: len(torch.from_numpy(windows.x[rows])), batches):
            pass


def their_epoch(file: Path) -> None:
    for _ in DataLoader(MappedWindows(file), BATCH, shuffle=True):
        pass


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.loader", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    torch.set_num_threads(1)
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    for n_channels, n_recordings in SHAPES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for i in range(n_recordings):
                write_flashes(folder / f"sub-{i}.edf", i, COUNT // n_recordings, names[:n_channels])
            windows = eegdl.load_windows(folder, store=folder / "store")
            windows.x[:1]  # This compiles the kernel.
            started = time.perf_counter()
            our_epoch(windows, 1)
            first = time.perf_counter() - started
            np.save(folder / "windows.npy", windows.x[:])
            calls = {f"{count} reader(s)": functools.partial(our_epoch, windows, count) for count in (1, 2)}
            times = seconds({**calls, "peer": functools.partial(their_epoch, folder / "windows.npy")}, options.rounds)
        ratios = ", ".join(f"{key} {times['peer'] / times[key]:.2f}×" for key in calls)
        ratios += f"; first pass {times['peer'] / first:.2f}×"
        rate = len(windows) / times["1 reader(s)"]
        print(f"{windows.signal.shape} of {n_recordings} file(s): {rate:,.0f} windows a second; {ratios}", flush=True)


if __name__ == "__main__":
    main()
