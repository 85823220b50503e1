"""What is recorded comes back, in MNE and in eegdl, whatever ends the recording."""

import errno
import io
import signal
import subprocess
import sys
import time
import tracemalloc
import uuid
from contextlib import closing, contextmanager

import mne
import numpy as np
import pytest

from eegdl import InputError
from eegdl.cli import main
from eegdl.client.chunks import Chunk, Header
from eegdl.client.inlets import load_lsl
from eegdl.client.outlets import signal_outlet, text_outlet
from eegdl.io import read_recording
from eegdl.io.recorder import Recorder
from tests.helpers import events, replay

HEADER = Header("a", 100.0, ("Cz",), ("uV",), ("",))
LIVE = pytest.mark.xdist_group("live")


def counting(index, marks=(), stamps=None, size=7):
    """Chunks of a signal that counts its samples. A marker, (sample, text), comes with the first to reach it."""
    index, marks = np.asarray(index, dtype=float), list(marks)
    stamps = 5000 + index / 100 if stamps is None else stamps
    for start in range(0, len(index), size):
        rows = slice(start, start + size)
        due = [mark for mark in marks if mark[0] <= index[rows][-1]]
        marks = marks[len(due) :]
        yield Chunk(index[rows, None], stamps[rows], [(5000 + sample / 100, text) for sample, text in due])
    yield Chunk(markers=[(5000 + sample / 100, text) for sample, text in marks])


def recorded(file, chunks, header=HEADER):
    with closing(Recorder(file, header)) as recorder:
        for chunk in chunks:
            recorder.take(chunk)
    return read_recording(file)


def test_any_text_is_a_marker_and_any_name_a_channel(tmp_path):
    texts = ["A,B", "grün µ", "7", "#Tgt", "ABCDEF/target", "[x]", "a=b;c%d", "Stimulus/S  1", " left"]
    header = Header("a", 100.0, ("Fp,1", "50%", "", "X", "X"), ("V", "mV", "", "g", "g"), ("",) * 5)
    x = np.random.default_rng(0).normal(size=(200, 5))
    marks = [(5000 + i / 10, text) for i, text in enumerate([*texts, "two\nlines"])]
    raw = recorded(tmp_path / "a b.vhdr", [Chunk(x, 5000 + np.arange(200) / 100, marks)], header)
    assert events(raw) == [(10 * i, text) for i, text in enumerate([*texts, "two lines"])]
    plain = mne.io.read_raw(tmp_path / "a b.vhdr", verbose="error")
    assert plain.ch_names == ["Fp,1", "50%", "ch3", "X-4", "X-5"]
    assert plain.get_channel_types() == ["eeg"] * 3 + ["misc"] * 2
    np.testing.assert_allclose(plain.get_data(), (x * [1, 1e-3, 1e-6, 1, 1]).T, rtol=1e-6)
    assert plain.annotations.description[0] == "Stimulus/A,B"
    assert abs(plain.info["meas_date"].timestamp() - time.time()) < 60


def test_jitter_and_a_fast_clock_are_no_gap_and_hardly_move_a_marker(tmp_path):
    index, marks = np.arange(14000), np.arange(300, 13000, 101)
    stamps = 5000 + index / 100 / 1.001 + np.random.default_rng(0).uniform(-0.03, 0.03, 2000).repeat(7)
    found = events(recorded(tmp_path / "a.vhdr", counting(index, [(mark, "x") for mark in marks], stamps)))
    assert np.abs([sample for sample, _ in found] - 1.001 * marks).max() <= 1.6


@pytest.mark.parametrize("lost", [1, 300])
@pytest.mark.parametrize("size", [7, 5000])
def test_a_gap_is_marked_and_markers_with_no_sample_are_kept_as_comments(tmp_path, lost, size):
    marks = [(-50, "early"), (999, "last"), (1000, "lost"), (1000 + lost, "first"), (9000, "late")]
    raw = recorded(tmp_path / "a.vhdr", counting(np.r_[0:1000, 1000 + lost : 2000 + lost], marks, size=size))
    assert sorted(events(raw)) == [
        (0, "Comment/no signal: early"),
        (999, "last"),
        (1000, "BAD_gap"),
        (1000, "Comment/no signal: lost"),
        (1000, "first"),
        (1999, "Comment/no signal: late"),
    ]


@pytest.mark.parametrize("reopened", [False, True])
def test_a_stream_that_comes_back_on_another_clock_goes_on_after_a_gap(tmp_path, reopened):
    again = [Chunk(header=HEADER)] * reopened
    chunks = [*counting(range(700), [(100, "a")]), *again, *counting(range(-2000, -1300), [(-1900, "b")])]
    assert events(recorded(tmp_path / "a.vhdr", chunks)) == [(100, "a"), (700, "BAD_gap"), (800, "b")]


def test_a_stream_that_comes_back_changed_ends_the_recording(tmp_path):
    other = Chunk(header=Header("a", 200.0, ("Cz",), ("uV",), ("",)))
    with pytest.raises(InputError, match="has all up to the drop"):
        recorded(tmp_path / "a.vhdr", [*counting(range(700), [(690, "a")]), other])
    assert events(read_recording(tmp_path / "a.vhdr")) == [(690, "a")]


def test_memory_stays_flat(tmp_path):
    peaks = []
    for minutes in (2, 20):
        tracemalloc.start()
        with closing(Recorder(tmp_path / f"{minutes}.vhdr", HEADER)) as recorder:
            for second in range(60 * minutes):
                recorder.take(Chunk(np.ones((100, 1)), second + np.arange(100) / 100, [(second, "x")]))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize(("suffix", "room"), [(".eeg", 4002), (".vmrk", 500)])
def test_a_full_disk_leaves_whole_files(tmp_path, monkeypatch, suffix, room):
    class Filling(io.FileIO):
        def write(self, content):
            free = room - self.tell() if self.name.suffix == suffix else len(content)
            if not free:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content[:free])

    monkeypatch.setattr("eegdl.io.devices.brainvision_writer.io", type("Io", (), {"FileIO": Filling}))
    marks = [(sample, f"m{sample}") for sample in range(5, 3000, 45)]
    with pytest.raises(InputError, match=r"the disk is full.*first [\d.]+ s are whole"):
        recorded(tmp_path / "a.vhdr", counting(range(3000), marks))
    raw = read_recording(tmp_path / "a.vhdr")
    np.testing.assert_allclose(1e6 * raw.get_data()[0], np.arange(raw.n_times))
    assert events(raw) == marks[: max(10, len(events(raw)))]
    if suffix == ".eeg":
        assert (raw.n_times, len(events(raw))) == (1000, 23)


def test_nothing_is_overwritten_and_another_format_is_refused(tmp_path, capsys):
    (tmp_path / "a.eeg").write_text("kept")
    assert main(["record", "--out", f"{tmp_path}/a.vhdr"]) == main(["record", "--out", f"{tmp_path}/b.edf"]) == 2
    said = capsys.readouterr().err
    assert "a.eeg already exists" in said
    assert "such as b.vhdr" in said


@contextmanager
def recording(file, *flags):
    name = uuid.uuid4().hex
    command = [sys.executable, "-m", "eegdl", "record", "--out", file, "--eeg", name, "--markers", f"{name}-markers"]
    with subprocess.Popen([*command, *flags], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield name, process
        finally:
            process.kill()


@LIVE
@pytest.mark.slow
@pytest.mark.parametrize("file", ["p300-emotiv/sub-01_run-1_raw.fif", "p300-speller/S1.mat"])
def test_a_replayed_real_file_comes_back(real_data, tmp_path, file):
    with recording(tmp_path / "a.vhdr", "--idle", "4") as (name, process):
        replay(name, str(real_data / file), "--speed", "40")
        assert process.wait(30) == 0
    original = read_recording(real_data / file).pick("eeg")
    plain = mne.io.read_raw_brainvision(tmp_path / "a.vhdr", ignore_marker_types=True, verbose="error")
    for copy in (plain, read_recording(tmp_path / "a.vhdr")):
        assert (copy.ch_names, copy.info["sfreq"]) == (original.ch_names, original.info["sfreq"])
        np.testing.assert_allclose(copy.get_data(), original.get_data(), rtol=1e-7)
        assert events(copy) == [(0, "#start"), *events(original)]


@LIVE
@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.exhaustive
def test_a_kill_loses_under_a_second_and_a_drop_is_named(tmp_path, ending):
    clock = load_lsl().local_clock
    with recording(tmp_path / "a.vhdr") as (name, process):
        markers, n_sent = text_outlet(f"{name}-markers", "Markers", "m"), 0
        for pause in (3, 0):
            eeg = signal_outlet(Header(name, 100.0, ("Cz",), ("uV",), ("",)), name)
            assert eeg.wait_for_consumers(30)
            assert markers.wait_for_consumers(30)
            start = clock()
            for tenth in range(25):
                time.sleep(max(0, start + (tenth + 1) / 10 - clock()))
                eeg.push_chunk(n_sent + np.arange(10.0)[:, None], (start + tenth / 10 + np.arange(10) / 100).tolist())
                markers.push_sample([f"at {n_sent}"], start + tenth / 10)
                n_sent += 10
            if pause:
                time.sleep(0.5)
                del eeg
                time.sleep(pause)
        process.send_signal(ending)
        said = process.communicate()[1]
    assert "The headset sends nothing. The 2.5 s so far are kept" in said
    raw = read_recording(tmp_path / "a.vhdr")
    assert raw.n_times >= n_sent - 100
    np.testing.assert_allclose(1e6 * raw.get_data()[0], np.arange(raw.n_times))
    assert {(250, "BAD_gap"), *((sample, f"at {sample}") for sample in range(0, n_sent - 100, 10))} <= set(events(raw))
