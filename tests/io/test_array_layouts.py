"""MATLAB files as toolboxes and competitions lay them out, and the limit on what is read whole."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.io

from eegdl import InputError
from eegdl.io import read_recording
from eegdl.io.reader import open_recording
from tests.helpers import events
from tests.io.writers import eeg_of, noise

X = noise(3, 1000)
NAMES = np.array(["C3", "Cz", "C4"], object)


def saved(folder, **content):
    scipy.io.savemat(folder / "a.mat", content, do_compression=True)
    return folder / "a.mat"


def cells(*items):
    array = np.empty(len(items), object)
    for i, item in enumerate(items):
        array[i] = item
    return array


@pytest.mark.parametrize(
    ("labels", "names"), [([1, -1, np.nan], ["1", "-1", "unlabelled"]), ([[0, 1, 1], [1, 0, 0]], ["2", "1", "1"])]
)
def test_the_bci_competitions_cnt_and_mrk(tmp_path, labels, names):
    cnt = (10 * X.T).round().astype(np.int16)
    raw = read_recording(
        saved(tmp_path, cnt=cnt, mrk={"pos": [1, 301, 501], "y": labels}, nfo={"fs": 100, "clab": NAMES})
    )
    assert events(raw) == list(zip([0, 300, 500], names, strict=True))
    np.testing.assert_allclose(eeg_of(raw)[1], X)


def test_bnci_runs_are_laid_end_to_end_with_their_trials(tmp_path):
    runs = [{"X": X.T, "trial": [101, 401], "y": [1, 2], "fs": 250}, {"X": X.T[:500], "trial": 11, "y": 2, "fs": 250}]
    assert events(read_recording(saved(tmp_path, data=runs[0]))) == [(100, "1"), (400, "2")]
    raw = read_recording(saved(tmp_path, data=cells({"X": X.T[:40], "trial": [], "y": [], "fs": 250}, *runs)))
    assert events(raw) == [(40, "BAD_gap"), (140, "1"), (440, "2"), (1040, "BAD_gap"), (1050, "2")]
    np.testing.assert_allclose(eeg_of(raw)[1], np.hstack([X[:, :40], X, X[:, :500]]))


def test_events_outside_the_signal_are_refused(tmp_path):
    with pytest.raises(InputError, match="do not all lie within"):
        read_recording(saved(tmp_path, X=X, trial=[100, 4000], y=[1, 2], fs=100))


def test_an_earlier_rate_and_trial_numbers_for_each_sample_are_passed_over(tmp_path):
    trials = np.arange(1000) // 100 + 1
    raw = read_recording(saved(tmp_path, X=X, trial=trials, y=trials % 2, fs=100, old_sampling_rate=500))
    assert (raw.info["sfreq"], events(raw)) == (100, [])


def test_fieldtrips_trials_keep_their_times_markers_and_places(tmp_path):
    trials = cells(*(X[:, start : start + 80] for start in (0, 50, 400)))
    times = cells(*[np.arange(80) / 100 - 0.2] * 3)
    spans = [[1, 80], [51, 130], [401, 480]]
    data = {"trial": trials, "time": times, "label": NAMES, "fsample": 100, "sampleinfo": spans}
    opened = open_recording(saved(tmp_path, data={**data, "trialinfo": [[2, 9], [1, 9], [2, 9]]}))
    assert opened.raw.ch_names == list(NAMES)
    assert opened.epochs[["zero", "marker", "origin"]].to_numpy().tolist() == [
        [20, "2", 0],
        [100, "1", 50],
        [180, "2", 400],
    ]


@pytest.mark.parametrize("field", ["sampling_frequency", "iEEGsamplingRate", "SampleRate"])
def test_a_rate_under_another_name(tmp_path, field):
    path = saved(tmp_path, segment={"data": X, field: 399.61, "data_length_sec": 5, "nSamplesSegment": 1000})
    assert read_recording(path).info["sfreq"] == 399.61


@pytest.mark.parametrize("name", ["a.mat", "a.npz", "a.npy.gz", "b.mat"])
def test_what_unpacks_past_the_limit_is_refused_before_it_is_read(tmp_path, monkeypatch, name):
    zeros = np.zeros((2, 100_000))
    saved(tmp_path, data={"x": zeros})
    np.savez_compressed(tmp_path / "a.npz", x=zeros)
    with gzip.open(tmp_path / "a.npy.gz", "wb") as file:
        np.save(file, zeros)
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", data=zeros, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert (tmp_path / name).stat().st_size < 100_000
    assert read_recording(tmp_path / name, sfreq=100, max_gb=0.002).n_times == 100_000
    monkeypatch.setattr("eegdl.io.named_arrays.load_arrays", None)
    with pytest.raises(InputError, match=r"more than 0.001 GB.*max_gb"):
        read_recording(tmp_path / name, sfreq=100, max_gb=0.001)
