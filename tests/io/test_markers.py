"""Each event gives one marker, with its right name, and nothing else gives any."""

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
import scipy.io

from eegdl import InputError
from eegdl.data.labels import Labeller
from eegdl.data.placing import Window
from eegdl.data.recordings import recordings_at
from eegdl.data.windowing import cut_windows
from eegdl.io import read_recording
from eegdl.io.reader import open_recording
from tests.helpers import events, make_raw
from tests.io.writers import eeg_of, noise, pulses, write_rows, write_signals

CODES = {130: 1, 300: 2, 610: 1}
MARKERS = [(130, "1"), (300, "2"), (610, "1")]
X = noise(4, 1000).round()


def struct_array(**fields):
    return np.rec.fromarrays([np.array(values, object) for values in fields.values()], names=list(fields))


def write_set(path, data, xmin=0.0, **fields):
    """An EEGLAB set at 100 Hz, from `(channels, time)` or `(channels, time, epochs)`."""
    n_times, n_epochs = data.shape[1], data[0, 0].size
    sizes = {"nbchan": 2.0, "pnts": float(n_times), "trials": float(n_epochs), "srate": 100.0}
    times = {"xmin": xmin, "xmax": xmin + (n_times - 1) / 100}
    eeg = {"data": data.astype(np.float32), "chanlocs": struct_array(labels=["Cz", "Pz"]), **sizes, **times, **fields}
    scipy.io.savemat(path, {"EEG": eeg}, appendmat=False)
    return path


def write_epochs(path, stimuli, others=(), urevents=True):
    """Epochs from -0.6 to 0.9 s around `stimuli`, which list all events within them. An event is (sample, type)."""
    everything = sorted([*stimuli, *others], key=lambda event: event[0])
    rows = [
        (kind, float(150 * epoch + 61 + sample - zero), float(epoch + 1), float(number + 1))
        for epoch, (zero, _) in enumerate(stimuli)
        for number, (sample, kind) in enumerate(everything)
        if -60 <= sample - zero < 90
    ]
    columns = dict(zip(["type", "latency", "epoch", "urevent"], zip(*rows, strict=True), strict=True))
    originals = {"urevent": struct_array(latency=[sample + 1.0 for sample, _ in everything])} if urevents else {}
    data = np.stack([X[:2, zero - 60 : zero + 90] for zero, _ in stimuli], -1)
    return write_set(path, data, -0.6, event=struct_array(**columns), **originals)


@pytest.mark.parametrize("kinds", [("1", "2"), (1.0, 2.0), ("S  1", "rare/tone")], ids=["text", "numbers", "names"])
def test_an_eeglab_epoch_has_its_event_at_time_0_and_knows_where_it_was_cut(tmp_path, kinds):
    order = [0, 0, 1, 0, 1, 1, 0, 0]
    stimuli = [(100 + 50 * i, kinds[kind]) for i, kind in enumerate(order)]
    responses = [(sample + 30, 9.0 if isinstance(kinds[0], float) else "press") for sample, _ in stimuli[::3]]
    epochs = open_recording(write_epochs(tmp_path / "a.set", stimuli, responses)).epochs
    names = [f"{kind:g}" if isinstance(kind, float) else kind for kind in kinds]
    assert list(epochs["marker"]) == [names[kind] for kind in order]
    assert list(epochs["origin"]) == [sample - 60 for sample, _ in stimuli]


def test_an_eeglab_epoch_with_two_events_at_time_0_is_named(tmp_path, caplog):
    path = write_epochs(tmp_path / "a.set", [(100, "a"), (400, "b")], [(400, "loud")], urevents=False)
    assert list(open_recording(path).epochs["marker"]) == ["a", "b/loud"]
    assert "several events at time 0, and are called b/loud" in caplog.text


@pytest.mark.parametrize(("joint", "kind"), [("boundary", "target"), (-99.0, 1.0)])
@pytest.mark.parametrize("last_before", [299, 300])
def test_an_eeglab_boundary_is_a_joint_however_much_was_cut_out(tmp_path, joint, kind, last_before):
    starts = [last_before - 49, last_before - 48 + 10, last_before + 1, 800]  # The second crosses the joint.
    listed = struct_array(
        type=[joint, *[kind] * 4],
        latency=[last_before + 1.5, *(start + 1.0 for start in starts)],
        duration=[2000.0, 0.0, 0.0, 0.0, 0.0],
    )
    path = write_set(tmp_path / "a.set", X[:2], event=listed)
    windows = cut_windows(recordings_at(path), Window(0, 0.5), Labeller({kind: "a"}))
    assert list(windows.table["start"]) == [starts[0], *starts[2:]]


@pytest.mark.parametrize(("name", "delay"), [("{}", 0), ("Stimulus/S  {}", 0), ("{}.0", 0.01), ("{}", -0.01)])
def test_events_in_both_a_trigger_channel_and_the_annotations_count_once(tmp_path, caplog, name, delay):
    raw = make_raw([(sample / 100 + delay, name.format(code)) for sample, code in CODES.items()], 10)
    triggers = [pulses(1000, CODES | {800: 3}, 2), pulses(1000, CODES)]
    raw.add_channels([mne.io.RawArray(triggers, mne.create_info(["TRG", "DIN"], 100, "stim"), verbose="error")])
    raw.save(tmp_path / "a_raw.fif")
    samples = [sample for sample, _ in events(read_recording(tmp_path / "a_raw.fif"))]
    assert samples == pytest.approx([*CODES, 800], abs=1)
    assert "a_raw.fif: Some events are noted twice" in caplog.text


def test_quick_repeats_of_one_code_all_count(tmp_path):
    codes = dict.fromkeys(range(100, 900, 8), 1)
    path = write_signals(tmp_path / "a.edf", {"Cz": X[0], "Pz": X[1], "Trigger": pulses(1000, codes)}, 10)
    assert events(read_recording(path)) == [(sample, "1") for sample in codes]


ANALOGUE = {
    "noise": 20 * X[3],
    "hum": (300 * np.sin(np.arange(1000) * 0.9)).round(),
    "a floating input": (5000 + X[3].cumsum() / 5).round(),
    "a bit of noise": (X[3] / 20).round(),
}


@pytest.mark.parametrize("content", ANALOGUE)
@pytest.mark.parametrize(
    ("name", "suffix"), [("Trigger", "bdf"), ("Status", "edf"), ("marker", "csv"), ("trig", "mat")]
)
def test_an_analogue_channel_with_a_triggers_name_gives_no_markers(tmp_path, caplog, content, name, suffix):
    path, columns = tmp_path / f"a.{suffix}", {"Cz": X[0], "Pz": X[1], name: ANALOGUE[content]}
    if suffix == "csv":
        write_rows(path, [["fs: 100"], list(columns), *zip(*columns.values(), strict=True)])
    elif suffix == "mat":
        scipy.io.savemat(path, {"x": X[:2], "fs": 100, name: columns[name], "clab": np.array(["Cz", "Pz"], object)})
    else:
        write_signals(path, columns, 10)
    write_rows(tmp_path / "a_events.csv", [["onset", "marker"], [2, "go"]])
    raw = read_recording(path)
    assert (eeg_of(raw)[0], events(raw)) == (["Cz", "Pz"], [(200, "go")])
    assert f"{name} changes all the time" in caplog.text


def test_codes_with_a_little_noise_on_them_are_still_codes(tmp_path):
    data = 1e-6 * np.array([X[0], X[1], pulses(1000, CODES, 5) + X[3] / 500])
    mne.io.RawArray(data, mne.create_info(["Cz", "Pz", "Trigger"], 100, "eeg")).save(tmp_path / "a_raw.fif")
    assert events(read_recording(tmp_path / "a_raw.fif")) == MARKERS


STAMPS = 1.7e9 + np.arange(1000) / 256
OF_THE_DAY = [f"2024-01-01 10:00:{i / 256:06.3f}" for i in range(1000)]
HEADSETS = {
    "muse": {"timestamps": STAMPS, **dict(zip(["TP9", "AF7", "AF8", "TP10"], X, strict=True))},
    "mind monitor": {"TimeStamp": OF_THE_DAY, "RAW_TP9": X[0], "RAW_AF7": X[1]},
    "openbci": {"EXG Channel 0": X[0], "EXG Channel 1": X[1], "Timestamp": 1.7e9 + np.arange(1000) / 250},
    "openvibe": {"Time:256Hz": STAMPS - 1.7e9, "Epoch": np.arange(1000) // 32, "C3": X[0], "C4": X[1]},
    "emotiv": {"EEG.Counter": np.arange(1000) % 128, "EEG.AF3": X[0], "EEG.F7": X[1]},
}


@pytest.mark.parametrize("headset", HEADSETS)
@pytest.mark.parametrize(("column", "options"), [("stim", {}), ("Label", {}), ("cue", {"markers": "cue"})])
def test_a_column_of_codes_that_was_added_to_a_headsets_table_gives_markers(tmp_path, headset, column, options):
    columns = HEADSETS[headset] | {column: pulses(1000, CODES)}
    path = write_rows(tmp_path / "a.csv", [list(columns), *zip(*columns.values(), strict=True)])
    raw = read_recording(path, **options, **({"sfreq": 128} if headset == "emotiv" else {}))
    assert events(raw) == MARKERS
    assert len(eeg_of(raw)[0]) == (4 if headset == "muse" else 2)


def test_an_unknown_column_of_a_muse_table_is_named(tmp_path, caplog):
    columns = HEADSETS["muse"] | {"cue": pulses(1000, CODES)}
    read_recording(write_rows(tmp_path / "a.csv", [list(columns), *zip(*columns.values(), strict=True)]))
    assert "passed over: cue. +data.read.markers=" in caplog.text


@pytest.mark.parametrize("is_bids", [True, False])
def test_an_event_with_no_trial_type_is_named_by_its_value(tmp_path, caplog, is_bids):
    path = tmp_path / "sub-1_task-x_eeg.vhdr"
    if is_bids:
        where = mne_bids.BIDSPath("1", task="x", root=tmp_path, datatype="eeg")
        path = mne_bids.write_raw_bids(make_raw(), where, allow_preload=True, format="BrainVision", verbose=False).fpath
    else:
        mne.export.export_raw(path, make_raw(), verbose="error")
    rows = {
        "onset": [1, 2, 3, 4],
        "duration": 0,
        "trial_type": [None, "rare", None, None],
        "value": [1, 2, "S 7", None],
    }
    pd.DataFrame(rows).to_csv(path.with_name("sub-1_task-x_events.tsv"), sep="\t", na_rep="n/a", index=False)
    assert events(read_recording(path)) == [(100, "1"), (200, "rare"), (300, "S 7")]
    assert "Rows with no trial_type or value give no marker: 1." in caplog.text


@pytest.mark.parametrize(("column", "mark"), [("onset (ms)", ","), ("onset (ms)", "."), ("sample", ".")])
def test_onsets_with_a_mark_of_thousands_are_refused(tmp_path, column, mark):
    make_raw().save(tmp_path / "a_raw.fif")
    write_rows(tmp_path / "a_events.csv", [[column, "marker"], [500, "a"], [f"1{mark}500", "b"]], ";")
    with pytest.raises(InputError, match=r"line 3: write its .* as plain numbers"):
        read_recording(tmp_path / "a_raw.fif")


def test_the_stimulations_and_names_of_openvibes_converter(tmp_path):
    stims = [[6.3, 769, 0], [8.0, 770, 1.5], [99.0, 32770, 0]]
    content = {"samples": X[:2].T, "sampleTime": 5 + np.arange(1000) / 100, "samplingFreq": 100, "stims": stims}
    scipy.io.savemat(tmp_path / "a.mat", {**content, "channelNames": np.array(["C3", "C4"], object)})
    raw = read_recording(tmp_path / "a.mat")
    assert (raw.ch_names, events(raw)) == (["C3", "C4"], [(130, "769"), (300, "770")])
    assert list(raw.annotations.duration) == [0, 1.5]


def test_mnes_array_of_events(tmp_path):
    np.savez(tmp_path / "a.npz", data=X, sfreq=100, events=[[sample, 0, code] for sample, code in CODES.items()])
    assert events(read_recording(tmp_path / "a.npz")) == MARKERS
    np.savez(tmp_path / "b.npz", data=X, sfreq=100, events=[[1.5, 3, 2], [4.5, 3, 1]])
    with pytest.raises(InputError, match="not MNE's sample, 0 and code"):
        read_recording(tmp_path / "b.npz")
    assert not events(read_recording(tmp_path / "b.npz", markers=[]))
