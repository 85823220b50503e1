"""The sampling rate as files state it, and as their time stamps give it."""

import numpy as np
import pytest
import scipy.io

from eegdl import InputError
from eegdl.data.recordings import recordings_at
from eegdl.io import read_recording
from eegdl.io.reader import open_recording
from tests.helpers import events
from tests.io.writers import eeg_of, noise, write_rows

X = noise(4, 1920)


def stated_in_a_table(folder, rate):
    write_rows(folder / "a.csv", [["Cz", "Pz"], *X[:2].T])
    write_rows(folder / "recordings.csv", [["file", "sfreq"], ["a.csv", f'"{rate}"']])
    return recordings_at(folder)[0].raw()


def stated_above_the_samples(folder, rate):
    return read_recording(write_rows(folder / "a.csv", [[f"# Sampling rate: {rate}"], ["Cz", "Pz"], *X[:2].T], ";"))


@pytest.mark.parametrize("read", [stated_in_a_table, stated_above_the_samples])
def test_a_rate_may_be_written_with_a_mark_of_thousands_or_a_unit(tmp_path, read):
    rates = {
        "1,000": 1000,
        "2.048": 2048,
        "1 024 Hz": 1024,
        "5'000": 5000,
        "0.5 kHz": 500,
        "250,000": 250,
        "62,5": 62.5,
    }
    assert {text: read(tmp_path, text).info["sfreq"] for text in rates} == rates
    with pytest.raises(InputError, match="may be 30 or 30000 Hz"):
        read(tmp_path, "30,000")


@pytest.mark.parametrize("name", ["freq", "Frequency", "rate", "SR", "sampling_rate_hz"])
def test_a_matlab_file_may_name_its_rate_as_kaggles_clips_do(tmp_path, name):
    channels = {f"LFG{i}": f"LFG{i}" for i in range(4)}
    scipy.io.savemat(tmp_path / "a.mat", {"data": X, name: 399.61, "latency": 3, "channels": channels})
    raw = read_recording(tmp_path / "a.mat")
    assert (raw.info["sfreq"], raw.ch_names) == (399.61, list(channels))


@pytest.mark.parametrize(("size", "creep"), [(32, 0), (4, 0), (64, 0), (12, 2e-5), (16, 1e-6)])
def test_time_stamps_that_move_once_a_packet_give_the_rate_and_the_true_gaps(tmp_path, size, creep):
    samples = np.arange(1920)
    times = samples // size * size / 250 + samples % size * creep + 3.0 * (samples >= 960)
    raw = read_recording(write_rows(tmp_path / "a.csv", [["Time (s)", "Cz", "Pz"], *zip(times, *X[:2], strict=True)]))
    assert (raw.info["sfreq"], raw.n_times, events(raw)) == (250, 1920, [(960, "BAD_gap")])


@pytest.mark.parametrize("interval", [0.5, 1, 5])
@pytest.mark.parametrize("options", [{}, {"sfreq": 256}])
def test_mind_monitors_slow_intervals_hold_no_raw_signal(tmp_path, interval, options):
    stamps = np.datetime64("2024-01-01T10:00:00.003") + (1000 * interval * np.arange(90)).astype("timedelta64[ms]")
    rows = [["TimeStamp", "RAW_TP9", "RAW_AF7", "Elements"], *zip(stamps, X[0], X[1], [""] * 90, strict=False)]
    with pytest.raises(InputError, match=f"a row every {interval} s, and so no raw signal.*recording interval"):
        read_recording(write_rows(tmp_path / "a.csv", rows), **options)


def ganglion_rows(start, n_impedances, samples):
    """Rows in which the board measures its impedances, and then rows of signal."""
    impedances = [[201 + i % 5, *[0] * 7, 40, 40, 40, 40, 0, start + 0.84 * i, 0] for i in range(n_impedances)]
    first = start + 0.84 * n_impedances
    return impedances + [[i // 2 % 100, *row, *[0] * 8, first + i / 200, 0] for i, row in enumerate(samples.T)]


@pytest.mark.parametrize("n_impedances", [3, 60, 150])
def test_a_ganglions_rows_of_impedances_are_no_samples(tmp_path, n_impedances):
    rows = ganglion_rows(1.7e9, n_impedances, X[:, :1000]) + ganglion_rows(1.7e9 + 200, 5, X[:, 1000:])
    raw = read_recording(write_rows(tmp_path / "a.csv", rows, "\t"))
    assert (raw.info["sfreq"], events(raw)) == (200, [(1000, "BAD_gap")])
    np.testing.assert_allclose(eeg_of(raw)[1], X)


def test_an_openbci_table_whose_preamble_was_cut_away(tmp_path):
    header = ["Sample Index", *(f" EXG Channel {i}" for i in range(4)), " Accel Channel 0", " Other", " Other"]
    rows = [[i % 256, *row, 0, 0, 0, 1.7e9 + i / 250, "2023-11-14 22:13:20.000"] for i, row in enumerate(X.T)]
    raw = read_recording(write_rows(tmp_path / "a.csv", [[*header, " Timestamp", " Timestamp (Formatted)"], *rows]))
    assert raw.info["sfreq"] == 250
    np.testing.assert_allclose(eeg_of(raw)[1], X)


@pytest.mark.parametrize(("n_times", "n_axes"), [(1200, 3), (1201, 3), (1204, 0)])
def test_any_stretch_of_an_nedf_file_is_read(tmp_path, n_times, n_axes):
    header = (
        f"<nedf><NumberOfChannelsOfAccelerometer>{n_axes}</NumberOfChannelsOfAccelerometer>"
        "<NEDFversion>1.4</NEDFversion><EEGSettings><TotalNumberOfChannels>2</TotalNumberOfChannels>"
        f"<EEGSamplingRate>500</EEGSamplingRate><NumberOfRecordsOfEEG>{n_times}</NumberOfRecordsOfEEG>"
        "<EEGMontage><Channel1>C3</Channel1><Channel2>C4</Channel2></EEGMontage></EEGSettings></nedf>"
    )
    steps = (20 * X[:2, :n_times]).astype(int)
    samples = [
        bytes(2 * n_axes * (i % 5 == 0))
        + b"".join(int(value).to_bytes(3, signed=True) for value in row)
        + (7 * (i == 603)).to_bytes(4)
        for i, row in enumerate(steps.T)
    ]
    (tmp_path / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + b"".join(samples))
    raw = open_recording(tmp_path / "a.nedf").raw
    assert events(raw) == [(603, "7")]
    for start, stop in [(0, n_times), (3, 11), (498, 997), (n_times - 1, n_times)]:
        np.testing.assert_allclose(raw.get_data("eeg", start, stop), steps[:, start:stop] * 0.4 / 8388607, 1e-6)
    (tmp_path / "a.nedf").write_bytes(header.encode().ljust(10240, b"\0") + b"".join(samples[:-2]))
    with pytest.raises(InputError, match=f"promises {n_times:,} samples, and there are {n_times - 2:,}"):
        read_recording(tmp_path / "a.nedf")
