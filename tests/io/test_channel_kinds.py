"""What is EEG and what is not, and the options that correct any format."""

import mne
import numpy as np
import pytest
import scipy.io

from eegdl import InputError
from eegdl.client.channel_kinds import is_named_as_site
from eegdl.client.chunks import Header
from eegdl.client.stream_header import typed_by_content
from eegdl.electrodes import MONTAGE
from eegdl.io import read_recording
from tests.helpers import events, make_raw
from tests.io.writers import eeg_of, noise, pulses, unicorn_channels, write_rows, write_signals

X = noise(3, 1000).round()
FLAG = pulses(1000, {130: 1, 610: 1}, 40)
NO_EEG = {
    "a flag": FLAG,
    "a sparse code": pulses(1000, {333: 7}),
    "a label for every row": np.random.default_rng(0).integers(3, size=1000),
    "40 symbols": np.repeat(np.arange(40) * 7 % 40, 25),
    "a counter": np.arange(1000) % 256,
    "a jittering clock": np.random.default_rng(0).integers(0, 9, 1000).cumsum(),
    "nothing": np.zeros(1000),
}


def as_csv(folder, columns):
    return write_rows(folder / "a.csv", [list(columns), *zip(*columns.values(), strict=True)]), {"sfreq": 100}


def as_edf(folder, columns):
    return write_signals(folder / "a.edf", columns, 10), {}


def as_mat(folder, columns):
    content = {"x": np.array(list(columns.values())), "fs": 100, "clab": np.array(list(columns), object)}
    scipy.io.savemat(folder / "a.mat", content)
    return folder / "a.mat", {}


def as_fif(folder, columns):
    raw = mne.io.RawArray(1e-6 * np.array(list(columns.values())), mne.create_info(list(columns), 100, "eeg"))
    raw.save(folder / "a_raw.fif", fmt="double")
    return folder / "a_raw.fif", {}


FORMATS = pytest.mark.parametrize("save", [as_csv, as_edf, as_mat, as_fif])


@FORMATS
@pytest.mark.parametrize("content", NO_EEG)
def test_whatever_its_name_a_channel_of_codes_or_counts_is_no_eeg(tmp_path, caplog, save, content):
    path, options = save(tmp_path, {"e1": X[0], "e2": X[1], "e3": NO_EEG[content]})
    names, microvolts = eeg_of(read_recording(path, **options))
    assert names == ["e1", "e2"]
    np.testing.assert_allclose(microvolts, X[:2], atol=1e-6)
    assert "hold only a few values: e3" in caplog.text


def test_a_flat_electrode_stays_eeg_and_is_called_dead(tmp_path, caplog):
    path, options = as_csv(tmp_path, {"a": X[0], "b": 0 * X[0], "c": X[1], "Oz": 0 * X[0]})
    assert eeg_of(read_recording(path, **options))[0] == ["a", "b", "c", "Oz"]
    assert "Dead channels: b, Oz" in caplog.text


def test_coarse_steps_and_the_names_of_depth_electrodes_are_eeg(tmp_path):
    columns = {"LAT1": (X[0] / 4).round(), "HR1": (X[1] / 7).round(), "LOC1": (X[2] / 4).round()}
    path, options = as_csv(tmp_path, columns)
    assert len(set(columns["HR1"])) <= 16
    assert eeg_of(read_recording(path, **options))[0] == list(columns)


@pytest.mark.parametrize("save", [as_csv, as_edf, as_mat])
def test_any_channel_can_be_named_as_the_markers_and_another_joined_to_it(tmp_path, save):
    codes = pulses(1000, {130: 7, 300: 12, 610: 7}, 3)
    path, options = save(tmp_path, {"e1": X[0], "e2": X[1], "Ch09": codes, "flag": FLAG})
    raw = read_recording(path, markers="ch09", unit="mV", **options)
    assert (eeg_of(raw)[0], events(raw)) == (["e1", "e2"], [(130, "7"), (300, "12"), (610, "7")])
    assert events(read_recording(path, markers=["Ch09", "flag"], **options)) == [
        (130, "7/1"),
        (300, "12/0"),
        (610, "7/1"),
    ]
    with pytest.raises(InputError, match=r"nothing named cue.*e1, e2"):
        read_recording(path, markers="cue", **options)


def test_names_may_be_given_for_the_eeg_alone(tmp_path):
    np.save(tmp_path / "a.npy", np.vstack([np.arange(1000) / 100, X, FLAG]))
    raw = read_recording(tmp_path / "a.npy", sfreq=100, ch_names=["fz", "cz", "pz"], markers=5)
    assert (eeg_of(raw)[0], events(raw)) == (["Fz", "Cz", "Pz"], [(130, "1"), (610, "1")])


def test_a_sleep_studys_other_sensors_are_told_by_their_units_and_names(tmp_path):
    names = ["C3-M2", "O1-M2", "LOC", "E2-M1", "Chin", "L Leg", "Event marker", "P1x", "P2x", "Snore"]
    units = {"P1x": "BPM", "P2x": "", "Event marker": ""}
    raw = read_recording(write_signals(tmp_path / "a.edf", dict(zip(names, noise(10, 1000), strict=True)), 10, units))
    assert eeg_of(raw)[0] == ["C3-M2", "O1-M2"]
    assert raw.get_channel_types(["LOC", "E2-M1", "Chin", "L Leg"]) == ["eog", "eog", "emg", "emg"]


def test_one_channel_in_a_wrong_unit_is_named_and_can_be_corrected(tmp_path, caplog):
    path = write_signals(tmp_path / "a.edf", {"Cz": X[0], "Oz": X[1]}, 10, {"Oz": "mV"})
    read_recording(path)
    assert "as large as the other channels: Oz." in caplog.text
    assert "Dead" not in caplog.text
    np.testing.assert_allclose(eeg_of(read_recording(path, unit="uV"))[1], X[:2])


@FORMATS
def test_the_factor_that_the_warning_advises_corrects_any_format(tmp_path, caplog, save):
    path, options = save(tmp_path, {"Cz": 500 * X[0].clip(-60, 60), "Pz": 500 * X[1].clip(-60, 60)})
    read_recording(path, **options)
    assert "+data.read.scale=0.001," in caplog.text
    np.testing.assert_allclose(eeg_of(read_recording(path, scale=0.001, **options))[1], X[:2].clip(-60, 60) / 2)
    with pytest.raises(InputError, match="scale is a factor"):
        read_recording(path, scale="large", **options)


@pytest.mark.parametrize(("name", "unit"), [("a_raw.fif", "mV"), ("a.vhdr", "nV")])
def test_a_unit_is_that_of_the_files_own_numbers(tmp_path, name, unit):
    written = make_raw()
    written.save(tmp_path / name) if "fif" in name else mne.export.export_raw(tmp_path / name, written, verbose="error")
    np.testing.assert_allclose(read_recording(tmp_path / name, unit=unit).get_data(), written.get_data() / 1000, 1e-5)
    with pytest.raises(InputError, match=r"takes the options .*scale.*, not gain"):
        read_recording(tmp_path / name, gain=2)


@pytest.mark.parametrize("name", ["F1", "ch2"])
def test_a_quiet_electrode_with_few_values_is_eeg(tmp_path, caplog, name):
    path, options = as_edf(tmp_path, {"Fz": 5 * X[0], name: (X[1] / 14).round(), "ch3": 5 * X[2], "cue": FLAG})
    assert eeg_of(read_recording(path, **options))[0] == ["Fz", name, "ch3"]
    assert (
        "a.edf: Not taken as EEG, as they count, keep time, sense motion or hold only a few values: cue." in caplog.text
    )


@pytest.mark.parametrize("form", ["{}-Avg", "{}-AVG", "EEG:{}", "EEG {}-Ref1", "{}_ref", "{} - AV", "{}-CAR"])
def test_an_electrode_is_known_whatever_its_reference_is_called(tmp_path, form):
    path, _ = as_edf(tmp_path, {form.format(name): x for name, x in zip(["Fp1", "T3", "Cz"], X, strict=True)})
    assert eeg_of(read_recording(path))[0] == ["Fp1", "T7", "Cz"]


def test_the_client_knows_every_electrode_that_mne_does():
    assert all(map(is_named_as_site, mne.channels.make_standard_montage(MONTAGE).ch_names))


UNICORN = [*(f"EEG {i}" for i in range(1, 9)), "ACC X", "ACC Y", "ACC Z", "GYR X", "GYR Y", "GYR Z", "BAT", "CNT"]


def test_the_unicorn_recorders_sensors_are_told_by_their_names_in_files_and_streams(tmp_path):
    names = (*UNICORN, "VALID", "DT", "Mag_Y")
    path, options = as_csv(tmp_path, dict(zip(names, noise(19, 1000), strict=True)))
    assert eeg_of(read_recording(path, **options))[0] == UNICORN[:8]
    assert Header("", 250, names, ("",) * 19, ("",) * 19).eeg() == list(range(8))


@pytest.mark.parametrize(
    ("channels", "eeg"),
    [
        (unicorn_channels(1000), range(8)),
        (unicorn_channels(1000, gravity=0), range(8)),
        (unicorn_channels(1000, gravity=9.81)[4:14], range(4)),
        (unicorn_channels(1000)[[15, 8, 9, 10, 0, 1, 2]], range(4, 7)),
        (noise(17, 1000) / 25, range(17)),
    ],
    ids=["unicorn", "no gravity", "in m/s2", "sensors first", "small EEG"],
)
def test_unnamed_sensors_are_told_by_their_content_in_files_and_streams(tmp_path, channels, eeg):
    path = write_rows(tmp_path / "a.csv", channels.T)
    assert eeg_of(read_recording(path, sfreq=250))[0] == [f"ch{i + 1}" for i in eeg]
    nothing = ("",) * len(channels)
    assert typed_by_content(Header("", 250, nothing, nothing, nothing), channels.T[:250]).eeg() == list(eeg)
