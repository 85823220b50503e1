import gzip
import shutil

import mne
import numpy as np
import pytest

from eegdl import InputError
from eegdl.io import read_recording
from tests.helpers import events

BIDS = "bids/sub-01/ses-eeg/eeg/sub-01_ses-eeg_task-rest_eeg.vhdr"


@pytest.mark.parametrize(
    ("name", "eeg", "sfreq", "samples", "markers"),
    [
        ("emotiv-testbench.edf", 14, 128, 7808, 0),
        ("emotiv-pro.edf", 14, 128, 12800, 0),
        ("emotiv-testbench.csv", 14, 128, 1574, 1),
        ("emotiv-pro.csv", 14, 128, 2025, 10),
        ("openbci-v4.txt", 8, 250, 2500, 0),
        ("openbci-v6.txt", 8, 250, 2501, 0),
        ("biosemi.bdf", 64 + 2, 2048, 2048, 1),  # With the two mastoids.
        ("biosemi-status.bdf", 3, 500, 5000, 9),
        ("nihon-kohden.EDF", 21, 200, 5800, 2),
        ("labrecorder.xdf", 16, 256, 19072, 40),
        ("eeglab/test_raw.set", 32, 128, 30504, 154),
        (BIDS, 64, 5000, 10000, 2),
    ],
)
def test_each_device_file_reads_as_published(real_data, name, eeg, sfreq, samples, markers):
    raw = read_recording(real_data / "formats" / name)
    assert (len(raw.get_data("eeg")), raw.info["sfreq"], raw.n_times) == (eeg, sfreq, samples)
    assert len(raw.annotations) == markers


def test_units_and_markers(real_data):
    def read(name):
        return read_recording(real_data / "formats" / name)

    for name in ("emotiv-testbench.edf", "emotiv-testbench.csv", "emotiv-pro.csv"):
        assert np.median(read(name).get_data("eeg")) == pytest.approx(4200e-6, rel=0.05)
    assert read("openbci-v4.txt").get_data()[0, 0] == pytest.approx(61379.36e-6)
    assert events(read("emotiv-testbench.csv")) == [(1469, "1")]
    assert events(read("emotiv-pro.csv"))[:2] == [(12, "0"), (216, "1")]
    assert events(read(BIDS)) == [(0, "start_experiment"), (1000, "show_stimulus")]


def test_the_two_kinds_of_cnt_and_bci2000(real_data):
    folder = real_data / "formats"
    expected = mne.io.read_raw_cnt(folder / "neuroscan.cnt", data_format="int16", verbose="error")
    np.testing.assert_array_equal(read_recording(folder / "neuroscan.cnt").get_data(), expected.get_data())
    expected = mne.io.read_raw_ant(folder / "ant-neuro.cnt", verbose="error").pick("eeg").drop_channels("EOG")
    np.testing.assert_array_equal(read_recording(folder / "ant-neuro.cnt").get_data("eeg"), expected.get_data())
    raw = read_recording(folder / "bci2000.dat")
    assert (len(raw.get_data("eeg")), raw.info["sfreq"]) == (64, 160)
    assert 8e-6 < np.median(raw.get_data(stop=160).std(1)) < 20e-6


@pytest.mark.parametrize("name", ["emotiv-pro.edf", "emotiv-pro.csv", "biosemi.bdf", "labrecorder.xdf"])
def test_gzipped_is_the_same_and_cut_off_is_refused(real_data, tmp_path, name):
    content = (real_data / "formats" / name).read_bytes()
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(content, 1))
    whole = read_recording(real_data / "formats" / name).get_data()
    np.testing.assert_array_equal(read_recording(tmp_path / f"{name}.gz").get_data(), whole)
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"{name}.*cut off"):
        read_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("damage", "message"), [(lambda fdt: fdt.unlink(), "fdt"), (lambda fdt: fdt.write_bytes(b"0" * 999), "cut off")]
)
def test_eeglab_without_its_samples(real_data, tmp_path, damage, message):
    for file in (real_data / "formats/eeglab").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    damage(tmp_path / "test_raw.fdt")
    with pytest.raises(InputError, match=f"test_raw.set.*{message}"):
        read_recording(tmp_path / "test_raw.set")
