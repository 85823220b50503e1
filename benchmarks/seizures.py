"""From hour-long EDF files of simulated noise to graph features, beside the same steps with MNE, SciPy and bctpy."""

import argparse
import math
import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import bct
import mne
import numpy as np
import scipy.fft
import scipy.signal
import scipy.sparse.csgraph
import scipy.special
import torch
from numpy.typing import NDArray

from benchmarks.hours import CHANNELS, SFREQ, write_recording
from benchmarks.measure import resident
from eegdl import nn
from eegdl.data.labels import Unlabelled
from eegdl.data.placing import Window
from eegdl.data.recordings import recordings_at
from eegdl.data.store import Store
from eegdl.data.windowing import cut_windows
from eegdl.experiment.reading import read_ahead
from eegdl.nn.pipeline import Pipeline
from eegdl.training.feature_cache import FeatureCache

Array = NDArray[Any]

BANDS = [(1.5, 4), (4, 10), (10, 30), (30, 70), (70, 121.6)]
LENGTH = 60 * SFREQ
MARGIN = 2 * SFREQ
SOFTNESS = 0.01
LAG = int(np.random.default_rng(0).integers(LENGTH // 4, 3 * LENGTH // 4 + 1))


def with_eegdl(folder: Path, store: Store) -> Array:
    """The steps of ``model=graphs``."""
    recordings = recordings_at(folder)
    read_ahead(recordings, store, "auto")
    windows = cut_windows(recordings, Window(0, 60, 2, 60), Unlabelled(), store=store)
    stages = [
        nn.Butterworth(46, 54, stop=True),
        nn.BandConnectivity(
            BANDS, ["plv", "envelope_correlation"], surrogates="shift", n_surrogates=200, softness=SOFTNESS
        ),
        nn.GraphMeasures(["efficiency", "mean_clustering", "strength"]),
    ]
    cache = FeatureCache(windows, torch.device("cpu"), store, workers="auto")
    return cache.features(Pipeline(windows.signal, stages))[:]


def _measures(unit: Array) -> Array:
    graph, chance = (unit @ other.conj().T for other in (unit, np.roll(unit, LAG, 1)))
    graph, chance = (np.abs(graph), np.abs(chance)) if np.iscomplexobj(unit) else (graph, chance)
    bar = np.percentile(chance[~np.eye(CHANNELS, dtype=bool)], 99)
    graph = (graph * scipy.special.expit((graph - bar) / SOFTNESS)).clip(0).astype(float) * (1 - np.eye(CHANNELS))
    with np.errstate(divide="ignore"):
        closeness = 1 / scipy.sparse.csgraph.floyd_warshall(1 / graph)[~np.eye(CHANNELS, dtype=bool)]
    return np.array([closeness.mean(), bct.clustering_coef_wu(graph).mean(), *bct.strengths_und(graph)])


def with_peers(file: Path) -> Array:
    x = np.pad(1e6 * mne.io.read_raw_edf(file, verbose="error").get_data(), ((0, 0), (MARGIN, MARGIN)), "reflect")
    mains = scipy.signal.butter(4, (46, 54), "stop", fs=SFREQ, output="sos")
    filters = [scipy.signal.butter(4, band, "band", fs=SFREQ, output="sos") for band in BANDS]
    rows = []
    for start in range(0, x.shape[1] - LENGTH, LENGTH):
        window = scipy.signal.sosfiltfilt(mains, x[:, start : start + LENGTH + 2 * MARGIN])
        phases = []
        envelopes = []
        for sos in filters:
            z = scipy.signal.hilbert(scipy.signal.sosfiltfilt(sos, window).astype(np.float32))[:, MARGIN:-MARGIN]
            size = np.abs(z)
            centred = size - size.mean(1, keepdims=True)
            phases.append(_measures(z / (size * math.sqrt(LENGTH))))
            envelopes.append(_measures(centred / np.linalg.norm(centred, axis=1, keepdims=True)))
        rows.append(phases + envelopes)
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.seizures", description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "edf")
        folder.mkdir()
        for hour in range(hours):
            write_recording(folder / f"{hour:03d}.edf", 1, seed=hour)
        started = time.perf_counter()
        ours = with_eegdl(folder, Store(Path(name, "store")))
        taken = time.perf_counter() - started
        peak = resident("VmHWM")
        worker_peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        started = time.perf_counter()
        with scipy.fft.set_workers(torch.get_num_threads()):
            theirs = with_peers(folder / "000.edf")
        peer = hours * (time.perf_counter() - started)
    error = np.abs(ours[: len(theirs)] - theirs).mean() / np.abs(theirs).mean()
    if not error < 0.1:  # Each draws its own surrogates, and on noise most edges lie near the threshold.
        raise SystemExit(f"The features differ by {error:.1%} on average.")
    print(
        f"{hours} hours of {CHANNELS} channels: {taken:.0f} s, {3600 * hours / taken:,.0f} times real time, at most "
        f"{peak:,.0f} MB, and {worker_peak:,.0f} MB in a worker; "
        f"{peer / taken:.1f}× the peers (timed on one hour), whose features differ by {error:.1%}"
    )


if __name__ == "__main__":
    main()
