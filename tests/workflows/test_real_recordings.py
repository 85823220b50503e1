"""The documented commands, cut down to the decoder alone."""

import pandas as pd

from tests.helpers import aucs_of, metrics_of


def test_speller_within_subject(train, real_data):
    run = train(f"data.path={real_data}/p300-speller", "data.events={1:target,-1:nontarget}", "baselines=none")
    assert metrics_of(run)["split"]["name"] == "within_subject"
    assert metrics_of(run)["data"]["windows"] == {"nontarget": 3150, "target": 450}
    assert aucs_of(run)["mlp"] >= 0.90


def test_muse_leaving_one_run_out(train, real_data):
    run = train(f"data.path={real_data}/p300-muse", "data.events={1:nontarget,2:target}", "baselines=none")
    assert (metrics_of(run)["split"]["name"], metrics_of(run)["split"]["n_folds"]) == ("by_recording", 6)
    assert metrics_of(run)["data"]["signal"]["channels"] == ["TP9", "AF7", "AF8", "TP10"]
    assert aucs_of(run)["mlp"] >= 0.70


def test_guess_the_number_leaving_one_person_out(train, real_data):
    window = "data.tmax=1", "data.margin=1.5", "model.low=0.5", "model.high=15"
    run = train(f"data.path={real_data}/p300-guess-the-number", *window, "baselines=none")
    table = pd.read_csv(run / "predictions.csv")
    first = table[table["recording"] == "sub-01.vhdr"]
    # That person thought of 6, which the marker file shows 16 times, first at its sample 60,270.
    assert (first["label"] == "target").sum() == 16
    assert first.iloc[0][["onset", "label"]].tolist() == [60.269, "target"]
    assert aucs_of(run)["mlp"] >= 0.68
