"""MNE's Raw and Epochs in memory, beside their files."""

import datetime

import mne
import numpy as np
import pandas as pd
import pytest

import eegdl
from eegdl import InputError, nn
from eegdl.cli import main
from tests.helpers import make_raw

pytestmark = pytest.mark.usefixtures("no_figures")

EVENTS = {1: "nontarget", 2: "target"}
RECIPE = eegdl.Recipe([nn.Crop(), nn.Standardize()], nn.MLP([]), training={"max_epochs": 1}, relevance=0)


def oddball(seed, day=1):
    raw = make_raw([(1 + i / 2, "1" if i % 3 else "2") for i in range(90)], 48, seed=seed)
    return raw.set_meas_date(datetime.datetime(2020, 1, day, tzinfo=datetime.UTC))


def epochs_of(raw, **options):
    return mne.Epochs(raw, tmin=-0.5, tmax=1.29, baseline=None, verbose="error", **options)


@pytest.mark.parametrize("kind", ["raw", "epochs", "lazy epochs"])
def test_objects_give_the_windows_of_their_files_and_are_left_unchanged(tmp_path, kind):
    raws = {f"s{seed}": oddball(seed) for seed in range(2)}
    for name, raw in raws.items():
        raw.save(tmp_path / f"sub-{name}_raw.fif", fmt="double")
    source = raws if kind == "raw" else {name: epochs_of(raw, preload=kind == "epochs") for name, raw in raws.items()}
    own, from_files = (eegdl.load_windows(one, RECIPE, events=EVENTS) for one in (source, tmp_path))
    assert own.signal == from_files.signal
    np.testing.assert_allclose(own.x, from_files.x, atol=1e-4)
    columns = ["onset", "start", "stop", "label"]
    pd.testing.assert_frame_equal(own.table[columns], from_files.table[columns])
    assert own.table["subject"].unique().tolist() == ["s0", "s1"]
    np.testing.assert_array_equal(raws["s0"].get_data(), oddball(0).get_data())
    assert source["s0"].preload == (kind != "lazy epochs")


def test_events_name_the_codes_of_a_trigger_channel_or_of_epochs():
    raw = oddball(0)
    expected = eegdl.load_windows(raw, RECIPE, events=EVENTS).table["label"].tolist()
    events, _ = mne.events_from_annotations(raw, verbose="error")
    named = mne.Epochs(raw, events, {"often": 1, "rare": 2}, 0, 0.8, baseline=None, verbose="error")
    trigger = mne.io.RawArray(np.zeros((1, raw.n_times)), mne.create_info(["STI"], 100, "stim"), verbose="error")
    both = raw.add_channels([trigger], force_update_info=True)
    both.add_events(events, "STI")
    commented = both.copy().set_annotations(mne.Annotations([0.1, 0.2], 0.1, ["BAD_blink", "lights off"]))
    for source in (named, both, commented):
        assert eegdl.load_windows(source, RECIPE, events=EVENTS).table["label"].tolist() == expected
    assert eegdl.load_windows(named, RECIPE, events={"often": "x", "rare": "y"}).classes == ("x", "y")


def described(source, **settings):
    table = eegdl.load_windows(source, RECIPE, **{"events": EVENTS, **settings}).table
    return table[["recording", "subject", "session"]].drop_duplicates().to_numpy().tolist()


def test_who_is_who(caplog):
    a, b, c = map(oddball, range(3))
    assert described(a) == [["recording", "recording", ""]]
    assert described({7: [a, b], 8: c}) == [["7/1", "7", ""], ["7/2", "7", ""], ["8", "8", ""]]
    assert described({"x": {"day1": {"run": a}, "day2": b}}) == [["x/day1/run", "x", "day1"], ["x/day2", "x", "day2"]]
    assert described({7: [a, b], 8: c}, subjects=[8]) == [["8", "8", ""]]
    assert not caplog.messages
    assert [subject for _, subject, _ in described([a, b])] == ["recording 1", "recording 2"]
    assert "taken for another person" in caplog.text
    for raw in (a, b):
        raw.info["subject_info"] = {"his_id": "anna"}
    assert [subject for _, subject, _ in described([a, b])] == ["anna", "anna"]


def test_a_dict_overrules_the_subjects_of_the_metadata():
    epochs = epochs_of(oddball(0), preload=True)
    epochs.metadata = pd.DataFrame({"Subject": np.repeat(["p", "q"], 45)})
    assert [subject for _, subject, _ in described(epochs)] == ["p", "q"]
    assert [subject for _, subject, _ in described({"r": epochs})] == ["r"]
    assert list(epochs.metadata) == ["Subject"]


def test_each_subjects_label_and_sliding_windows():
    source = {name: make_raw(seed=seed) for seed, name in enumerate("abc")}
    table = eegdl.load_windows(source, "spectral", length=5, label={"a": "ill", "b": "well", "c": "ill"}).table
    assert table.groupby("subject")["label"].agg(["first", "size"]).to_numpy().tolist() == [
        ["ill", 4],
        ["well", 4],
        ["ill", 4],
    ]
    with pytest.raises(InputError, match="nothing for the subject c"):
        eegdl.load_windows(source, RECIPE, length=5, label={"a": "ill", "b": "well"})


def test_a_chronological_split_goes_by_the_dates_whatever_the_windows_were_loaded_for():
    windows = eegdl.load_windows({"s": {"late": oddball(0, day=9), "early": oddball(1, day=2)}}, RECIPE, events=EVENTS)
    results = eegdl.cross_validate(RECIPE, windows, split="chronological", final=False)
    assert results.predictions["recording"].iloc[-1] == "s/late"
    with pytest.raises(InputError, match="not loaded for split=chronological"):
        eegdl.cross_validate(RECIPE, windows.take(windows.table["onset"] > 2), split="chronological")


@pytest.mark.slow
def test_the_folder_of_recordings_in_memory_never_passes_other_data_off_as_its_own(tmp_path, capsys):
    windows = eegdl.load_windows({"007": oddball(0), "=x": oddball(1)}, "p300", events={1: "01", 2: "NA"})
    results = eegdl.cross_validate(RECIPE, windows, split="within_subject", output_dir=tmp_path / "run")
    loaded = eegdl.Results.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.predictions, results.predictions)
    assert loaded.model(subject="=x").metadata["fitted_on"]["one_subject"]
    assert main(["train", "--config", str(tmp_path / "run"), f"output_dir={tmp_path}/again"]) == 2
    assert "given in memory" in capsys.readouterr().err
    assert "simulated noise" in (loaded.export(tmp_path / "bundle", subject="007") / "README.md").read_text()
    oddball(2).save(tmp_path / "new_raw.fif")
    assert main(["evaluate", f"{tmp_path}/run", f"data.path={tmp_path}/new_raw.fif", f"output_dir={tmp_path}/new"]) == 0
    assert len(eegdl.Results.load(tmp_path / "new").predictions) == 90
