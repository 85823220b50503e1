import mne
import numpy as np
import pytest
import scipy.io

from eegdl import InputError
from eegdl.client.channel_kinds import kind_from_name
from eegdl.electrodes import canonical
from eegdl.io import read_recording
from tests.helpers import events, make_raw


def muse_text(n=600, gap_at=None):
    values = np.round(np.random.default_rng(0).normal(0, 30, (n, 5)), 3)
    times = 1486223470 + np.arange(n) / 256 + (0 if gap_at is None else 2.0 * (np.arange(n) >= gap_at))
    markers = np.zeros(n, int)
    markers[[100, 300]] = 1, 2
    rows = [f"{t:.3f},{','.join(map(str, v))},{m}" for t, v, m in zip(times, values, markers, strict=True)]
    return "\n".join(["timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker", *rows]) + "\n", values


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").encode(),
        lambda text: ("Séance 1\n\n" + text.replace(",", "\t") + "\n\n").encode("cp1252"),
        lambda text: text.replace("\n", ",Remarks\n").encode(),
    ],
    ids=["plain", "mark", "utf-16", "decimal comma", "title", "extra column"],
)
def test_muse(tmp_path, save):
    text, values = muse_text()
    (tmp_path / "a.csv").write_bytes(save(text))
    raw = read_recording(tmp_path / "a.csv")
    assert raw.info["sfreq"] == 256
    assert raw.copy().pick("eeg").ch_names == ["TP9", "AF7", "AF8", "TP10"]
    np.testing.assert_allclose(raw.get_data("eeg") * 1e6, values[:, :4].T)
    assert events(raw) == [(100, "1"), (300, "2")]


def test_a_jump_in_muse_time_stamps_is_a_gap(tmp_path):
    (tmp_path / "a.csv").write_text(muse_text(gap_at=200)[0])
    assert (200, "BAD_gap") in events(read_recording(tmp_path / "a.csv"))


def test_a_muse_cell_that_is_no_number_is_named(tmp_path):
    lines = muse_text()[0].splitlines()
    lines[9] = lines[9].replace(",", ",x", 1)
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"line 10: 'x.*TP9"):
        read_recording(tmp_path / "a.csv")


@pytest.mark.parametrize("transposed", [False, True])
def test_matlab(tmp_path, transposed):
    y, trig = np.random.default_rng(0).normal(size=(500, 3)), np.zeros(500)
    trig[[10, 11, 200]] = -1, -1, 1
    scipy.io.savemat(tmp_path / "a.mat", {"y": y.T if transposed else y, "trig": trig, "fs": np.uint8(250)})
    raw = read_recording(tmp_path / "a.mat", ch_names=["Fz", "cz", "EOG"], unit="mV")
    assert (raw.info["sfreq"], raw.ch_names) == (250, ["Fz", "Cz", "EOG"])
    assert raw.get_channel_types() == ["eeg", "eeg", "eog"]
    np.testing.assert_allclose(raw.get_data(), y.T * 1e-3)
    assert events(raw) == [(10, "-1"), (200, "1")]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"y": np.ones((99, 2))}, {}, "sampling rate"),
        ({"a": np.ones((99, 2)), "b": np.ones((99, 2)), "fs": 9}, {}, "a, b could each be the signal"),
        ({"y": np.ones((99, 2)), "fs": 9}, {"ch_names": ["Cz"]}, "2 channels"),
        ({"y": np.ones((99, 2)), "fs": 9}, {"rate": 9}, "options sfreq"),
    ],
)
def test_an_ambiguous_matlab_file_is_refused(tmp_path, content, options, message):
    scipy.io.savemat(tmp_path / "a.mat", content)
    with pytest.raises(InputError, match=f"a.mat.*{message}"):
        read_recording(tmp_path / "a.mat", **options)


def test_a_trigger_channel_becomes_annotations_in_a_cropped_file(tmp_path):
    raw = make_raw([(7.0, "note")], channels=["Cz", "STI 014"]).set_meas_date(0)
    raw.set_channel_types({"STI 014": "stim"}, on_unit_change="ignore")
    raw[1, :] = 0
    raw[1, 900:903] = 5
    raw.crop(5).save(tmp_path / "a_raw.fif", verbose="error")
    assert events(read_recording(tmp_path / "a_raw.fif")) == [(200, "note"), (400, "5")]


def test_edf_names_are_made_canonical(tmp_path):
    written = make_raw([(1.0, "go")], channels=["EEG Fp1-Ref", "T5.", "ECG ECG"])
    mne.export.export_raw(tmp_path / "a.edf", written, verbose="error")
    raw = read_recording(tmp_path / "a.edf")
    assert raw.copy().pick("eeg").ch_names == ["Fp1", "P7"]
    np.testing.assert_allclose(raw.get_data(), written.get_data(), atol=1e-8)
    assert events(raw) == [(100, "go")]


@pytest.mark.parametrize(("name", "content"), [("a.edf", b""), ("a.edf", b"0" * 300), ("a.mat", b"x"), ("a.doc", b"x")])
def test_an_unreadable_file_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        read_recording(tmp_path / name)


def test_channel_names():
    spelled = ["Fc5.", "EEG.AF3", "FP1-F7", "EEG T3-REF", "LA 1", "EEG 001"]
    assert list(map(canonical, spelled)) == ["FC5", "AF3", "Fp1-F7", "T7", "LA 1", "EEG 001"]
    assert not any(map(kind_from_name, [*spelled, "A1", "Cz"]))
    assert all(map(kind_from_name, ["VEOG", "EKG1", "Right AUX", "EEG A2-A1", "GYROX", "CQ_AF3", "EARL", "Status"]))
