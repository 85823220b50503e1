"""Binary formats of particular makers."""

import datetime
import struct
import sys

import mffpy.bin_writer
import mne
import numpy as np
import pytest

from eegdl import InputError
from eegdl.io import read_recording
from eegdl.io.discovery import find_recordings
from tests.helpers import events, make_raw
from tests.io.writers import eeg_of, noise, pulses

X = (10 * noise(500, 3)).round()


def assert_found(path):
    assert list(find_recordings(path.parent)["file"]) == [str(path)]


@pytest.mark.parametrize(("form", "dtype", "gain"), [("", "<i2", "0.1"), (" DataFormat= float32", "<f4", "0.0001mV")])
def test_bci2000_with_its_gains_offsets_names_and_states(tmp_path, form, dtype, gain):
    lines = [
        f"HeaderLen= 600 SourceCh= 3 StatevectorLen= 2{form}",
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "StimulusCode 8 0 0 1",
        "StimulusType 1 0 1 1",
        "[ Parameter Definition ]",
        "Source int SamplingRate= 256Hz 128 1 4000 // the rate",
        "Source list ChannelNames= 3 Fz Cz my%20site //",
        f"Filtering floatlist SourceChGain= 3 {gain} {gain} {gain} 0 % % //",
        "Filtering floatlist SourceChOffset= 3 40 40 40 //",
    ]
    frames = np.zeros(500, [("signal", dtype, 3), ("states", "<u2")])
    frames["signal"] = X + 40
    frames["states"] = 1 + 2 * pulses(500, {100: 200, 300: 7}, 9) + 512 * pulses(500, {300: 1}, 9)
    (path := tmp_path / "a.dat").write_bytes("\r\n".join([*lines, ""]).ljust(600).encode() + frames.tobytes())
    raw = read_recording(path)
    assert (raw.ch_names, raw.info["sfreq"], events(raw)) == (["Fz", "Cz", "my site"], 256, [(100, "200"), (300, "7")])
    np.testing.assert_allclose(1e6 * raw.get_data().T, X / 10, atol=1e-9)
    assert events(read_recording(path, markers=["StimulusCode", "StimulusType"])) == [(100, "200/0"), (300, "7/1")]
    (tmp_path / "other.dat").write_text("not a recording")
    assert_found(path)


def test_egis_simple_binary(tmp_path):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 10, 0, 0, 0, 250, 3, 1, 0, 0, 500, 2) + b"stimresp"
    samples = np.column_stack([X / 10, pulses(500, {100: 1}), pulses(500, {300: 1})])
    (path := tmp_path / "a.raw").write_bytes(header + samples.astype(">f4").tobytes())
    raw = read_recording(path)
    np.testing.assert_allclose(eeg_of(raw)[1].T, X / 10, atol=1e-4)
    assert events(raw) == [(100, "stim"), (300, "resp")]
    assert_found(path)


def test_egis_mff_is_read_with_nothing_printed(tmp_path, capsys):
    x = noise(33, 500)
    samples = mffpy.bin_writer.BinWriter(250)
    samples.add_block(x.astype(np.float32))
    writer = mffpy.Writer(str(tmp_path / "a.mff"))
    writer.addxml("fileInfo", recordTime=datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    writer.write()
    np.testing.assert_allclose(1e6 * read_recording(tmp_path / "a.mff").get_data(), x, atol=1e-4)
    assert not capsys.readouterr().out
    assert_found(tmp_path / "a.mff")


@pytest.mark.parametrize("dtype", ["<i2", "<i4"])
def test_the_width_of_neuroscans_samples_is_found_from_them(tmp_path, dtype):
    samples = X.astype(dtype).tobytes()
    header = bytearray(900)
    header[:11] = b"Version 3.0"
    struct.pack_into("<H", header, 370, 3)
    struct.pack_into("<H", header, 376, 250)
    struct.pack_into("<i", header, 886, 900 + 3 * 75 + len(samples))
    struct.pack_into("<i", header, 894, 1)
    for i, name in enumerate([b"Fz", b"Cz", b"Pz"]):
        channel = bytearray(name.ljust(75, b"\0"))
        struct.pack_into("<ff", channel, 19, i, i % 2)
        struct.pack_into("<f", channel, 59, 204.8)
        struct.pack_into("<f", channel, 71, 0.1)
        header += channel
    (tmp_path / "a.cnt").write_bytes(header + samples + struct.pack("<Bii", 2, 0, 0))
    np.testing.assert_allclose(eeg_of(read_recording(tmp_path / "a.cnt"))[1].T, X / 10, rtol=1e-5)


def test_a_folder_of_neuralynx_files(tmp_path):
    (folder := tmp_path / "session").mkdir()
    signal = (10 * noise(1024)).round()
    lines = ["######## Neuralynx Data File Header", "-FileType NCS", "-FileVersion 3.4", "-RecordSize 1044"]
    lines += ['-ApplicationName Cheetah "6.3.2"', "-TimeCreated 2020/01/01 10:00:00", "-TimeClosed 2020/01/01 10:00:02"]
    lines += ["-AcquisitionSystem AcqSystem1 DigitalLynxSX", "-SamplingFrequency 1000", "-ADBitVolts 0.0000001"]
    lines += ["-AcqEntName LA1", "-NumADChannels 1", "-ADChannel 0", "-InputRange 3276", "-InputInverted False"]
    lines += ["-DSPLowCutFilterEnabled True", "-DspLowCutFrequency 0.1"]
    lines += ["-DSPHighCutFilterEnabled True", "-DspHighCutFrequency 400"]
    content = "\r\n".join([*lines, ""]).encode().ljust(16384, b"\0")
    for i, block in enumerate(signal.reshape(2, 512)):
        content += struct.pack("<QIII", 512_000 * (i + 1), 0, 1000, 512) + block.astype("<i2").tobytes()
    (folder / "LA1.ncs").write_bytes(content)
    np.testing.assert_allclose(1e6 * read_recording(folder).get_data()[0], signal / 10, atol=1e-4)
    assert_found(folder)


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.cdt", "curryreader"), ("a.nedf", "defusedxml")])
def test_a_missing_package_is_named_with_its_extra(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(b"RF64 and so on")
    with pytest.raises(InputError, match=rf"{name}: This needs {package}.*\[formats\]"):
        read_recording(tmp_path / name)


def test_renamed_brainvision_files_are_found_under_the_headers_own_name(tmp_path, caplog):
    written = make_raw([(15, "Stimulus/S  1")])
    mne.export.export_raw(tmp_path / "old.vhdr", written, verbose="error")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("new"))
    raw = read_recording(tmp_path / "new.vhdr")
    assert events(raw) == [(1500, "Stimulus/S  1")]
    np.testing.assert_allclose(raw.get_data(), written.get_data(), atol=1e-9)
    assert "It names old.eeg, which is missing" in caplog.text
