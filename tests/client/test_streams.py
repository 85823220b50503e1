"""Streams as headsets' programs send them, over real LSL on loopback."""

import importlib
import re
import threading
import time
import uuid

import numpy as np
import pytest

from eegdl import InputError
from eegdl.client.decisions import Decider
from eegdl.client.inlets import Inlet, load_lsl, marker_rank, signal_rank
from eegdl.client.lsl import Source
from eegdl.client.stream_decoder import StreamDecoder
from tests.helpers import StandInBundle
from tests.io.writers import unicorn_channels

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("live")]


@pytest.fixture
def name():
    return uuid.uuid4().hex


def outlet(name, kind, source, form="double64", rate=100):
    lsl = load_lsl()
    info = lsl.StreamInfo(name, kind, 1, rate, form, source)
    info.set_channel_labels(["Cz"])
    info.set_channel_units("unknown")
    return lsl.StreamOutlet(info)


def connects(inlet, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if inlet.connect():
            return True
        inlet.pull(0.02)
    return False


def test_after_a_drop_neither_another_sensor_nor_another_headset_is_taken(name, capsys):
    streams = {kind: outlet(name, kind, "left") for kind in ("ACC", "EEG", "GYRO")}
    inlet = Inlet("EEG", name, "--eeg", signal_rank)
    assert connects(inlet, 30)
    assert inlet.info.type() == "EEG"
    streams["EEG"] = outlet(name, "EEG", "right")
    assert not connects(inlet, 4)
    assert f"{name} (type EEG, source right), {name} (type GYRO" in capsys.readouterr().err
    streams["again"] = outlet(name, "EEG", "left")
    assert connects(inlet, 30)
    assert inlet.info.source_id() == "left"


@pytest.mark.parametrize(("kind", "form", "rate"), [("EEG", "double64", 100), ("Markers", "string", 0)])
def test_a_reader_that_is_busy_while_a_stream_ends_loses_nothing(name, capsys, kind, form, rate):
    stream = outlet(name, kind, name, form, rate)
    inlet = Inlet(kind, name, "--eeg", signal_rank if rate else marker_rank)
    assert connects(inlet, 30)
    for i in range(20_000):
        stream.push_sample([i if rate else str(i)])
    time.sleep(2)
    del stream
    time.sleep(1)
    values = []
    while len(samples := inlet.pull(1.0)[0]):
        values += [int(value) for (value,) in samples]
    assert values == list(range(20_000))
    assert f"Lost {name}" in capsys.readouterr().err


@pytest.mark.parametrize("is_closed", [True, False], ids=["closed", "dropped"])
def test_an_inlet_that_is_done_with_leaves_its_stream_and_no_thread(name, is_closed):
    stream, threads = outlet(name, "EEG", name), set(threading.enumerate())
    inlet = Inlet("EEG", name, "--eeg", signal_rank)
    assert connects(inlet, 30)
    assert stream.have_consumers()
    if is_closed:
        inlet.close()
    else:
        del inlet
    assert set(threading.enumerate()) <= threads
    deadline = time.monotonic() + 30
    while stream.have_consumers() and time.monotonic() < deadline:
        stream.push_sample([0.0])  # An outlet learns that a reader has left by writing to it.
        time.sleep(0.02)
    assert not stream.have_consumers()


def test_of_two_headsets_one_must_be_named_by_its_source(name):
    streams = [outlet(name, "EEG", f"{name}-{side}") for side in ("left", "right")]
    with pytest.raises(InputError, match=f"source {name}-left.*source {name}-right"):
        connects(Inlet("EEG", name, "--eeg", signal_rank), 30)
    inlet = Inlet("EEG", f"{name}-right", "--eeg", signal_rank)
    assert connects(inlet, 30)
    assert inlet.info.uid() == streams[1].get_info().uid()


def test_the_type_eeg_comes_before_openvibes_and_no_other_is_taken_unnamed():
    assert signal_rank("eeg", False) < signal_rank("signal", False) < signal_rank("brain", True)
    assert signal_rank("brain", False) is signal_rank("gyro", True) is marker_rank("eeg", True) is None


def decode(name, eeg_clock, marker_clock, markers, only=None):
    """The events for a signal that counts its samples, with a marker at each of samples 100, 110 and so on."""
    metadata = {"step": None, "margins": [0, 0], "choice": None, "alarm": None, "average": None, "threshold": 0.5}
    bundle = StandInBundle(lambda x: np.array([0, x[0, 0]]), **metadata)
    vars(bundle).update(sfreq=100, tmin=0, n_times=20, channels=["Cz"], classes=("a", "b"))
    signal, cues = outlet(name, "signal", name), outlet(name, "Markers", name, "string", 0)
    source = Source(name, [name])
    pull = source.eeg.pull

    def send_once_connected(timeout):
        if source.eeg.info and source.has_markers:
            source.eeg.pull = pull
            eeg_start, marker_start = eeg_clock() - 3, marker_clock() - 3
            for i, marker in enumerate(markers):
                cues.push_sample([marker], marker_start + 1 + i / 10)
            signal.push_chunk(np.arange(300.0)[:, None], (eeg_start + np.arange(300) / 100).tolist())
        return pull(timeout)

    source.eeg.pull = send_once_connected
    return list(StreamDecoder(Decider(bundle), only).decode(source.chunks(idle=3)))


@pytest.mark.parametrize("unix", ["signal", "markers"])
def test_unix_time_on_one_stream_is_corrected_and_named(name, capsys, unix):
    clocks = (time.time, load_lsl().local_clock)[:: 1 if unix == "signal" else -1]
    events = decode(name, *clocks, ["mk7=S  1", b"gr\xfcn"])
    assert [event["marker"] for event in events] == ["1", "gr\ufffdn"]
    assert [event["p"]["b"] for event in events] == pytest.approx([100, 110], abs=1)
    assert f"time stamps of the {unix} are Unix time" in capsys.readouterr().err


def test_a_clock_that_is_wrong_and_markers_that_match_nothing_are_named(name, capsys):
    assert not decode(name, time.time, lambda: time.time() + 3600, ["left", "right"], only=["up"])
    said = capsys.readouterr().err
    distance = re.search(r"time stamps lie ([\d,]+) s", said)[1].replace(",", "")
    assert int(distance) == pytest.approx(3600, abs=10)
    assert "is one of up, so nothing is decided. Those that came: left, right." in said


def test_a_flood_of_markers_is_named_and_not_blamed_on_the_clocks(name, capsys):
    signal, cues = outlet(name, "EEG", name), outlet(name, "Markers", name, "string", 0)
    source = Source(name, [name])
    while not (source.eeg.info and source.has_markers):
        source.read()
    now = load_lsl().local_clock()
    signal.push_sample([0.0], now)
    while not len(source.read().stamps):
        pass
    for stamp in np.linspace(now - 100, now, 30_000):  # As they wait for a client that has fallen behind.
        cues.push_sample(["x"], stamp)
    count = 0
    deadline = time.monotonic() + 30
    while count < 30_000 and time.monotonic() < deadline:
        count += len(source.read().markers)
    said = capsys.readouterr().err
    assert "markers a second" in said
    assert "clock" not in said


def test_a_short_idle_time_does_not_cut_the_search_short(name):
    signal, source = outlet(name, "EEG", name), Source(name, [])
    samples = []
    for chunk in source.chunks(idle=0.2):
        samples += chunk.samples.tolist()
        if source.eeg.info and chunk.silence > 0.5:
            signal.push_sample([7.0])
    assert samples[:1] == [[7.0]]


def test_a_pylsl_with_no_liblsl_gets_a_message(monkeypatch):
    def fail(module):
        raise RuntimeError("LSL binary library file was not found.\n Please make sure")

    monkeypatch.setattr(importlib, "import_module", fail)
    with pytest.raises(InputError, match=r"liblsl \(LSL binary library file was not found\).*PYLSL_LIB"):
        load_lsl()


def unicorn_chunks(name, channels, labels=None):
    """All that a source gives of the Unicorn's 17 channels, which start a moment after the stream has opened."""
    lsl = load_lsl()
    info = lsl.StreamInfo(name, "Data", 17, 250, "double64", name)
    if labels:
        info.set_channel_labels(labels)
    signal, source = lsl.StreamOutlet(info), Source(name, [], channels)
    pieces = iter([*[None] * 20, *np.split(unicorn_channels(500).T, 50)])
    chunks = []
    for chunk in source.chunks(idle=3):
        chunks.append(chunk)
        piece = next(pieces, None) if source.eeg.info else None
        if piece is not None:
            signal.push_chunk(np.ascontiguousarray(piece))
    (header,) = [chunk.header for chunk in chunks if chunk.header]
    return header, np.concatenate([chunk.samples for chunk in chunks if len(chunk.stamps)]).T


NAMES = ["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"]


@pytest.mark.parametrize(
    ("labels", "channels", "rows"),
    [
        (None, None, range(8)),
        (None, NAMES, range(8)),
        (None, NAMES[:3], range(3)),
        (None, ["ch5", "ch2"], [4, 1]),
        ([*NAMES, *"abcdefghi"], ["Oz", "cz"], [6, 2]),
    ],
    ids=["unnamed", "names of the EEG", "names of the first", "numbers", "a choice"],
)
def test_only_a_headsets_eeg_is_taken_and_channels_may_be_a_subset(name, labels, channels, rows):
    header, samples = unicorn_chunks(name, channels, labels)
    assert [header.channels[i] for i in header.eeg()] == (channels or [f"ch{i}" for i in range(1, 9)])
    np.testing.assert_array_equal(samples[header.eeg()], unicorn_channels(500)[list(rows)])


def test_channels_that_fit_neither_the_names_nor_the_eeg_are_refused(name):
    with pytest.raises(InputError, match=r"--channels names 2\. Name all, or its 8 of EEG, or choose among Fz, C3"):
        unicorn_chunks(name, ["O1", "Oz"], [*NAMES, *"abcdefghi"])
