"""The documented commands, cut down to the decoder alone."""

import json
import shlex

import pandas as pd
import pytest

from eegdl.cli import main
from tests.helpers import aucs_of, metrics_of

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]


def test_speller_within_subject(train, real_data):
    run = train(f"data.path={real_data}/p300-speller", "data.events={1:target,-1:nontarget}", "baselines=none")
    assert metrics_of(run)["split"]["name"] == "within_subject"
    assert metrics_of(run)["data"]["windows"] == {"nontarget": 3150, "target": 450}
    assert aucs_of(run)["xdawn_bank"] >= 0.94


def test_muse_leaving_one_run_out(train, real_data):
    run = train(f"data.path={real_data}/p300-muse", "data.events={1:nontarget,2:target}", "baselines=none")
    assert (metrics_of(run)["split"]["name"], metrics_of(run)["split"]["n_folds"]) == ("by_recording", 6)
    assert metrics_of(run)["data"]["signal"]["channels"] == ["TP9", "AF7", "AF8", "TP10"]
    assert aucs_of(run)["xdawn_bank"] >= 0.75


def test_guess_the_number_leaving_one_person_out(train, real_data):
    run = train(f"data.path={real_data}/p300-guess-the-number", "baselines=none")
    table = pd.read_csv(run / "predictions.csv")
    first = table[table["recording"] == "sub-01.vhdr"]
    # That person thought of 6, which the marker file shows 16 times, first at its sample 60,270.
    assert (first["label"] == "target").sum() == 16
    assert first.iloc[0][["onset", "label"]].tolist() == [60.269, "target"]
    assert aucs_of(run)["xdawn_bank"] >= 0.75
    choices = pd.read_csv(run / "choices.csv").query("repetitions == 'all'")
    assert len(choices) == 10
    assert (choices["chosen"] == choices["target"]).sum() >= 7


@pytest.mark.parametrize(
    ("name", "reading", "windows"),
    [
        ("schizophrenia-rest", [], {"control": 20 * 15, "schizophrenia": 43 * 15}),
        ("alcoholism-erp", [], {"a": 50, "c": 50}),
        ("arithmetic", [], {"F": 6 * 15, "M": 6 * 15}),
        ("motor-imagery", [], {"T0": 90, "T1": 42, "T2": 48}),
        ("seizure-clips", ["--read", "sfreq=256"], {"before_onset": 50, "ictal": 50}),
    ],
)
def test_the_command_that_inspect_gives_trains(train, real_data, capsys, name, reading, windows):
    assert main(["inspect", str(real_data / name), "--json", *reading]) == 0
    command = shlex.split(json.loads(capsys.readouterr().out)["command"])
    run = train(*command[2:], "baselines=pearson", "trainer.max_epochs=2")
    assert metrics_of(run)["data"]["windows"] == windows
