import json
import shlex

import edfio
import numpy as np
import pytest

import eegdl
from eegdl.cli import main
from tests.helpers import eeg_like, make_raw, metrics_of
from tests.io.writers import noise, write_signals


@pytest.mark.slow
def test_inspect_describes_a_file_and_its_command_trains(tmp_path, train, capsys):
    markers = [(1 + i, "tone, high" if i % 4 == 0 else "tone: low") for i in range(120)]
    raw = make_raw(markers, seconds=125, channels=["Cz", "Pz", "Oz", "VEOG"])
    raw[2, :] = 0
    raw.save(tmp_path / "my file_raw.fif", verbose="error")
    assert main(["inspect", str(tmp_path)]) == 0
    assert "Dead      Oz" in capsys.readouterr().out
    assert main(["inspect", str(tmp_path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    (one,) = found["recordings"]
    assert (one["channels"], one["other_channels"], one["sfreq"], one["seconds"]) == (
        ["Cz", "Pz", "Oz"],
        ["VEOG"],
        100,
        125,
    )
    assert (one["markers"], round(one["amplitude"])) == ({"tone, high": 30, "tone: low": 90}, 10)
    run = train(*shlex.split(found["command"])[2:], "trainer.max_epochs=1")
    assert metrics_of(run)["data"]["windows"] == {"nontarget": 90, "target": 30}


@pytest.mark.parametrize(("seconds", "is_imagery"), [(1, False), (4, True)])
def test_long_epochs_get_the_experiment_for_rhythms(tmp_path, capsys, seconds, is_imagery):
    x = eeg_like(20, 3, 100 * seconds).numpy()
    np.savez(tmp_path / "a.npz", X=x, y=np.arange(20) % 2, sfreq=100, ch_names=["C3", "Cz", "C4"])
    assert main(["inspect", str(tmp_path), "--json"]) == 0
    assert ("experiment=motor_imagery" in json.loads(capsys.readouterr().out)["command"]) == is_imagery


def test_inspect_refuses_a_wrong_path(tmp_path, capsys):
    assert main(["inspect", str(tmp_path / "nothing")]) == 2
    assert "nothing does not exist" in capsys.readouterr().err


def suggested(path, capsys, *options):
    assert main(["inspect", str(path), "--json", *options]) == 0
    found = json.loads(capsys.readouterr().out)
    return shlex.split(found["command"])[3:], [recording["subject"] for recording in found["recordings"]]


@pytest.mark.parametrize(("seizures", "further"), [((2, 3), []), ((1, 2, 0), ["split=by_subject"])])
def test_seizures_get_the_experiment_that_detects_them(tmp_path, capsys, seizures, further):
    for patient, count in enumerate(seizures):
        (tmp_path / f"P{patient}").mkdir()
        markers = [(5 + 12 * i, 6, "Seizure") for i in range(count)]
        make_raw(markers, 40, seed=patient).save(tmp_path / f"P{patient}/day{patient}_raw.fif", verbose="error")
    assert suggested(tmp_path, capsys)[0] == ["experiment=seizure_detection", *further]


def test_clips_of_seizures_get_it_too(tmp_path, capsys):
    for seed, name in enumerate(["ictal/a", "ictal/b", "interictal/a", "interictal/b"]):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        make_raw([], 10, seed=seed).save(tmp_path / f"{name}_raw.fif", verbose="error")
    words, _ = suggested(tmp_path, capsys)
    assert words == ["experiment=seizure_detection", "data.label=folder", "data.positive=ictal"]


@pytest.mark.parametrize(
    "stages",
    [[f"Sleep stage {stage}" for stage in "W1234R?"], ["Wake", "N1", "N2", "N3", "N3", "REM", "Arousal"]],
    ids=["Sleep-EDF", "plain"],
)
def test_sleep_gets_windows_of_30_s_and_a_persons_two_nights_are_one_subject(tmp_path, capsys, stages):
    for seed, name in enumerate(["SC4001E", "SC4002E", "SC4011E", "ST7011J"]):
        write_signals(tmp_path / f"{name}0-PSG.edf", {"EEG Fpz-Cz": noise(1, 21_000, seed=seed)[0]}, 210)
        notes = [edfio.EdfAnnotation(30 * i, 30, stage) for i, stage in enumerate(stages)]
        edfio.Edf([], annotations=notes).write(tmp_path / f"{name}C-Hypnogram.edf")
    words, subjects = suggested(tmp_path, capsys)
    assert subjects == ["SC400", "SC400", "SC401", "ST701"]
    windows = eegdl.load_windows(tmp_path, eegdl.recipe("spectral", *words[1:]))
    assert (windows.signal.decoded, windows.classes) == ((0, 30), ("W", "N1", "N2", "N3", "REM"))
    assert list(windows.table["label"][:7]) == ["W", "N1", "N2", "N3", "N3", "REM", "W"]
