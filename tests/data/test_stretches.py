"""Windows of a large study, which a kernel reads from the store, are those that NumPy cuts."""

import numpy as np
import pandas as pd
import pytest
import torch  # noqa: F401 (The kernel serves only where torch is loaded.)

from eegdl import InputError
from eegdl.data.lazy_windows import Cuts
from eegdl.data.montages import Reading
from eegdl.data.recordings import Loaded
from eegdl.data.store import Store
from eegdl.descriptions import Signal

N_SAMPLES = 30_000
N_VALUES = 5_000_000  # Of all windows: enough for the kernel.


@pytest.fixture
def kernel_reads(monkeypatch):
    """Whether each call of the kernel for some windows could read them."""
    from eegdl.functional.kernels import cpu_stretches

    outcomes = []

    def read(paths, files, *others, original=cpu_stretches.read):
        is_whole = original(paths, files, *others)
        outcomes.extend([is_whole] * bool(len(files)))
        return is_whole

    monkeypatch.setattr(cpu_stretches, "read", read)
    return outcomes


def study(folder, widths, n_channels, length, mixed=()):
    """The windows of a recording for each width, and a function that cuts some of them in float64."""
    rng = np.random.default_rng(0)
    store = Store(folder / "störe")
    values, recordings, readings, matrices = [], [], [], []
    for i, width in enumerate(widths):
        own = (rng.normal(0, 20, (N_SAMPLES, width)) + rng.normal(0, 500, width)).astype(np.float32)
        names = [f"E{channel}" for channel in range(width)]
        picks = rng.permutation(width)[: width if i in mixed else n_channels]
        matrix = rng.normal(0, 0.3, (n_channels, width)).astype(np.float32) if i in mixed else None
        samples, _ = store.fetch("test", str(i), lambda _, own=own: [own])
        recordings.append(Loaded(samples, 100.0, names, names, [], pd.DataFrame(), None, {}, str(i)))
        readings.append(Reading([names[pick] for pick in picks], matrix))
        values.append(own[:, picks].T.astype(np.float64))
        matrices.append(np.eye(n_channels) if matrix is None else matrix)
    count = N_VALUES // (n_channels * length)
    starts = np.r_[0, N_SAMPLES - length, rng.integers(N_SAMPLES - length, size=count)]
    places = np.stack([rng.integers(len(widths), size=len(starts)), starts, starts, starts + length], 1)

    def expected(rows):
        x = np.stack([matrices[i] @ values[i][:, start:stop] for i, _, start, stop in places[rows]])
        return x - x.mean(2, keepdims=True)

    signal = Signal([f"C{channel}" for channel in range(n_channels)], 100, length)
    return Cuts(recordings, places, signal, readings), expected


@pytest.mark.parametrize(
    ("widths", "n_channels", "length", "mixed"),
    [
        ([1], 1, 50, ()),
        ([3, 3], 3, 8, ()),
        ([8], 8, 231, ()),
        ([13, 9, 64], 9, 101, ()),
        ([64, 5, 17], 16, 64, (1, 2)),
    ],
)
def test_windows_have_the_channels_that_are_asked_for(tmp_path, kernel_reads, widths, n_channels, length, mixed):
    cuts, expected = study(tmp_path, widths, n_channels, length, mixed)
    rows = np.r_[0, 1, 1, np.random.default_rng(1).integers(len(cuts), size=200)]
    for _ in range(2):  # A second reading checks no checksums.
        np.testing.assert_allclose(cuts[rows], expected(rows), atol=2e-4)
    np.testing.assert_allclose(cuts[7], expected([7])[0], atol=2e-4)
    assert cuts[:0].shape == (0, n_channels, length)
    assert set(kernel_reads) == {True}


def test_windows_shorter_than_a_tile_are_cut_by_numpy(tmp_path, kernel_reads):
    cuts, expected = study(tmp_path, [12], 10, 7)
    np.testing.assert_allclose(cuts[:50], expected(np.arange(50)), atol=2e-4)
    assert not kernel_reads


def test_damage_is_found_when_a_window_is_first_read(tmp_path):
    cuts, _ = study(tmp_path, [8], 8, 100)
    with cuts.recordings[0].samples.path.open("r+b") as file:
        file.write(bytes(4))
    with pytest.raises(InputError, match="does not hold what was written"):
        cuts[:1]


@pytest.mark.parametrize("harm", [lambda path: path.write_bytes(b""), lambda path: path.unlink()], ids=["cut", "gone"])
def test_an_entry_that_is_lost_during_a_run_gives_a_clear_error(tmp_path, kernel_reads, harm):
    cuts, _ = study(tmp_path, [8, 8], 8, 100)
    cuts[:20]
    harm(cuts.recordings[1].samples.path)
    with pytest.raises(InputError, match="Start again"):
        cuts[:20]
    assert kernel_reads[-1] is False
