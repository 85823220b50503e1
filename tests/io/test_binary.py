import struct

import h5py
import mne
import numpy as np
import pytest
import scipy.io

from eegdl import InputError
from eegdl.io import read_recording
from eegdl.io.reader import open_recording
from tests.helpers import events, make_raw, write_edf

X = np.random.default_rng(0).integers(-50, 50, (6, 400))


def test_chb_mit_doubles_dummies_and_seizures(tmp_path):
    folder = tmp_path / "chb99"
    folder.mkdir()
    write_edf(folder / "chb99_01.edf", dict(zip(["FP1-F7", "T8-P8", "-", "- ", "T8-P8 ", "ECG"], X, strict=True)))
    summary = "File Name: chb99_01.edf\nSeizure 1 Start Time: 1 seconds\nSeizure 1 End Time:  3 seconds\n"
    (folder / "chb99-summary.txt").write_text(summary)
    raw = read_recording(folder / "chb99_01.edf")
    assert raw.copy().pick("eeg").ch_names == ["Fp1-F7", "T8-P8"]
    np.testing.assert_allclose(1e6 * raw.get_data("eeg"), X[:2])
    assert events(raw) == [(0, "background"), (100, "seizure"), (300, "background")]


@pytest.mark.parametrize("name", ["MARKER", "MarkerValueInt"])
def test_emotiv_markers_in_edf(tmp_path, name):
    marker = np.zeros(400, int)
    marker[[30, 250]] = 1, 200
    index = {"MarkerIndex": np.sign(marker) * np.sign(marker).cumsum()} if name != "MARKER" else {}
    write_edf(tmp_path / "a.edf", {"COUNTER": X[0], "INTERPOLATED": X[1], "AF3": X[2], name: marker, **index})
    raw = read_recording(tmp_path / "a.edf")
    assert (raw.copy().pick("eeg").ch_names, events(raw)) == (["AF3"], [(30, "1"), (250, "200")])


def test_a_discontinuous_edf_gets_its_gap_and_its_markers_in_place(tmp_path):
    tals = [b"+0\x14\x14\0", b"+1\x14\x14\0+1.5\x14a\x14\0", b"+60\x14\x14\0+60.25\x150.5\x14b\x14\0", b"+61\x14\x14\0"]
    notes = np.frombuffer(b"".join(tal.ljust(200, b"\0") for tal in tals), "<i2")
    write_edf(tmp_path / "a.edf", {"Cz": X[0], "EDF Annotations": notes}, kind="EDF+D")
    assert events(read_recording(tmp_path / "a.edf")) == [(150, "a"), (200, "BAD_gap"), (225, "b")]


def test_an_edf_unit_is_read_or_declared_and_an_implausible_one_is_reported(tmp_path, caplog):
    write_edf(tmp_path / "a.edf", {"Cz": X[0], "Pz": 0 * X[0]}, unit="UV")
    np.testing.assert_allclose(1e6 * read_recording(tmp_path / "a.edf").get_data()[0], X[0])
    assert "Dead channels: Pz" in caplog.text
    assert "implausible" not in caplog.text
    write_edf(tmp_path / "a.edf", {"Cz": X[0]}, unit="")
    with pytest.raises(InputError, match="no known unit"):
        read_recording(tmp_path / "a.edf")
    np.testing.assert_allclose(1e3 * read_recording(tmp_path / "a.edf", unit="mV").get_data()[0], X[0])
    assert "implausible" in caplog.text


@pytest.mark.parametrize(
    ("at", "text", "message"),
    [
        (236, b"99999999", "cut off"),
        (252, b"9999", "damaged"),
        (244, b"1e-9    ", "damaged"),
        (0, b"\xffBIOSEMI", "Rename it to .bdf"),
    ],
)
def test_an_absurd_edf_header_is_refused_and_the_file_is_unchanged(tmp_path, at, text, message):
    path = write_edf(tmp_path / "a.edf", {"Cz": X[0]})
    content = path.read_bytes()[:at] + text + path.read_bytes()[at + len(text) :]
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"a.edf.*{message}"):
        read_recording(path)
    assert path.read_bytes() == content


def test_what_is_left_of_a_cut_off_edf_can_be_read(tmp_path):
    path = write_edf(tmp_path / "a.edf", {"Cz": X[0]})
    path.write_bytes(path.read_bytes()[:-150])
    np.testing.assert_allclose(1e6 * read_recording(path, partial=True).get_data()[0], X[0, :300])


def test_gdf(tmp_path):
    fixed = (
        b"GDF 1.25"
        + b"X X".ljust(160)
        + b"2020010100000000"
        + struct.pack("<q", 512)
        + bytes(44)
        + struct.pack("<qIII", 4, 1, 1, 1)
    )
    signal = (
        b"EEG-Cz".ljust(96)
        + b"uV".ljust(8)
        + struct.pack("<ddqq", -1000, 1000, -1000, 1000)
        + b"".ljust(80)
        + struct.pack("<II", 100, 3)
        + bytes(32)
    )
    table = b"\x01" + (100).to_bytes(3, "little") + struct.pack("<IIH", 1, 151, 769)
    (tmp_path / "a.gdf").write_bytes(fixed + signal + X[0].astype("<i2").tobytes() + table)
    raw = read_recording(tmp_path / "a.gdf")
    np.testing.assert_allclose(1e6 * raw.get_data(["Cz"])[0], X[0], atol=1e-9)
    assert events(raw) == [(150, "769")]


@pytest.mark.parametrize(
    ("name", "keep", "message"),
    [
        ("a.vmrk", None, "a.vmrk, which is missing"),
        ("a.eeg", None, "a.eeg, which"),
        ("a.eeg", 801, "cut off"),
        ("a.eeg", 800, "cut off"),
    ],
)
def test_brainvision_with_a_part_missing(tmp_path, name, keep, message):
    mne.export.export_raw(tmp_path / "a.vhdr", make_raw([(15, "Stimulus/S  1")]), verbose="error")
    assert events(read_recording(tmp_path / "a.vhdr")) == [(1500, "Stimulus/S  1")]
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).unlink()
    if keep:
        (tmp_path / name).write_bytes(content[:keep])
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "a.vhdr")


def test_fif_with_its_event_file_and_cut_off(tmp_path):
    make_raw().crop(5).save(tmp_path / "a_raw.fif", verbose="error")
    mne.write_events(tmp_path / "a_raw-eve.fif", np.array([[700, 0, 3]]))
    assert events(read_recording(tmp_path / "a_raw.fif")) == [(200, "3")]
    (tmp_path / "a_raw.fif").write_bytes((tmp_path / "a_raw.fif").read_bytes()[:-3000])
    with pytest.raises(InputError, match="cut off"):
        read_recording(tmp_path / "a_raw.fif")


def test_matlab_7_3_and_structs(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value in {"data": X.T, "fs": [[250]]}.items():
            file.create_dataset(name, data=np.array(value, float)).attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    scipy.io.savemat(tmp_path / "b.mat", {"eeg": {"x": X, "srate": 250, "clab": np.array(list("abcdef"), object)}})
    for name in ("a.mat", "b.mat"):
        raw = read_recording(tmp_path / name)
        np.testing.assert_allclose(1e6 * raw.get_data(), X)
        assert raw.info["sfreq"] == 250
    assert raw.ch_names == list("abcdef")


def test_numpy_signals_and_epochs(tmp_path):
    np.save(tmp_path / "a.npy", X.T)
    np.testing.assert_allclose(1e6 * read_recording(tmp_path / "a.npy", sfreq=100).get_data(), X)
    np.savez(tmp_path / "b.npz", X=X.reshape(3, 2, 400), y=[1, 2, 1], subject=["007", "007", "8"], sfreq=100, tmin=-1)
    epochs = open_recording(tmp_path / "b.npz").epochs
    assert epochs[["zero", "marker", "subject"]].to_numpy().tolist() == [
        [100, "1", "007"],
        [500, "2", "007"],
        [900, "1", "8"],
    ]


def test_numpy_files_are_never_unpickled_nor_believed(tmp_path):
    np.savez(tmp_path / "a.npz", X=np.array([{}], dtype=object))
    np.save(tmp_path / "b.npy", X)
    (tmp_path / "b.npy").write_bytes(
        (tmp_path / "b.npy").read_bytes().replace(b"400), }" + b" " * 9, b"400000000000), }")
    )
    for name, message in (("a.npz", "Object arrays"), ("b.npy", "greater than file size")):
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            read_recording(tmp_path / name, sfreq=100)
