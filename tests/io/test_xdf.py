"""XDF files, and the marker streams that they share with live use."""

import numpy as np
import pytest

from eegdl import InputError
from eegdl.client.markers import MarkerDecoder
from eegdl.io import read_recording
from tests.helpers import events
from tests.io.writers import eeg_of, noise, pulses, stream, write_xdf

X = noise(1000, 2)
STAMPS = 100 + np.arange(1000) / 250
TIMES = [101, 102, 103]
EMOTIV = ["MarkerTime", "MarkerValue", "CurrentTime"]
# Each stream's rate, samples, time stamps and labels, and its markers at TIMES.
MARKER_STREAMS = {
    "emotiv": (0, [[1.7e9, value, 1.7e9 + 0.5] for value in (2, 2, 1)], np.add(TIMES, 0.5), EMOTIV, ["2", "2", "1"]),
    "emotiv with no labels": (0, [[1.7e9, value, 1.7e9] for value in (2, 2, 1)], TIMES, [], ["2", "2", "1"]),
    "openbci": (250, pulses(1000, {250: 1, 500: 1, 750: 2}, 3)[:, None], STAMPS, [], ["1", "1", "2"]),
    "openbci with no rate": (0, pulses(1000, {250: 1, 500: 1, 750: 2}, 3)[:, None], STAMPS, [], ["1", "1", "2"]),
    "numbers with a rate": (100, [[1], [1], [2]], TIMES, [], ["1", "1", "2"]),
    "the word 0 with a rate": (1000, [["0"], ["0"], ["9"]], TIMES, [], ["0", "0", "9"]),
    "the digit 0": (0, [[0], [0], [9]], TIMES, [], ["0", "0", "9"]),
    "brainvision": (
        0,
        [["mk9=S  1"], ["mk10=S  1"], ["mk11=R  2"]],
        TIMES,
        [],
        ["Stimulus/S  1"] * 2 + ["Response/R  2"],
    ),
    "two columns": (1000, [["stim", "1"], ["stim", ""], ["stim", "2"]], TIMES, [], ["stim/1", "stim", "stim/2"]),
    "not utf-8": (0, [[b"gr\xfcn"], ["grün"], [b"a"]], TIMES, [], ["gr\ufffdn", "grün", "a"]),
}


def amplifier(kind="EEG", rate=250, x=X, stamps=STAMPS, **options):
    return stream("amp", kind, rate, x, stamps, ["Cz", "Pz"], kind, **options)


@pytest.mark.parametrize("name", MARKER_STREAMS)
def test_a_marker_stream_reads_alike_from_a_file_and_in_chunks(tmp_path, name):
    rate, samples, stamps, labels, expected = MARKER_STREAMS[name]
    path = write_xdf(tmp_path / "a.xdf", amplifier(), stream("m", "Markers", rate, samples, stamps, labels))
    assert events(read_recording(path)) == list(zip([250, 500, 750], expected, strict=True))
    decoder = MarkerDecoder(labels, rate)
    live = [
        marker for i in range(0, len(stamps), 2) for marker in decoder.decode(samples[i : i + 2], stamps[i : i + 2])
    ]
    assert live == list(zip(TIMES, expected, strict=True))


def test_openvibes_type_is_signal(tmp_path):
    names, microvolts = eeg_of(read_recording(write_xdf(tmp_path / "a.xdf", amplifier("signal"))))
    assert names == ["Cz", "Pz"]
    np.testing.assert_allclose(microvolts.T, X)


@pytest.mark.parametrize("nominal", [500, 256, 0])
def test_time_stamps_overrule_a_wrong_nominal_rate(tmp_path, caplog, nominal):
    assert read_recording(write_xdf(tmp_path / "a.xdf", amplifier(rate=nominal))).info["sfreq"] == 250
    assert "time stamps give 250 Hz" in caplog.text


def test_lost_samples_do_not_change_the_rate(tmp_path):
    kept = np.arange(1000) % 20 > 0
    assert read_recording(write_xdf(tmp_path / "a.xdf", amplifier(x=X[kept], stamps=STAMPS[kept]))).info["sfreq"] == 250


def test_streams_of_one_name_are_told_apart_by_number_or_source(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", amplifier(source="left"), amplifier(x=-X, source="right"))
    with pytest.raises(InputError, match=r"1 \(amp.*2 \(amp"):
        read_recording(path)
    for choice in (2, "right"):
        np.testing.assert_allclose(eeg_of(read_recording(path, stream=choice))[1].T, -X)


def test_markers_on_another_clock_are_named_as_such(tmp_path, caplog):
    read_recording(write_xdf(tmp_path / "a.xdf", amplifier(), stream("m", "Markers", 0, [["a"]], [1.7e9])))
    assert "stamps with Unix time" in caplog.text
