import shlex

import numpy as np
import pandas as pd
import pytest
import yaml

from eegdl.cli import main
from eegdl.commands.sweep import _search_of
from eegdl.config.composing import compose
from eegdl.config.shipped import config_names
from eegdl.evaluation.search import Search, space_of
from tests.helpers import ROOT, aucs_of, counting, make_raw, metrics_of

QUICK = (
    "model=mlp",
    "baselines=none",
    "trainer.max_epochs=3",
    "optimizer.batch_size=16",
    "split.folds=3",
    "logger=csv",
    "trainer.refit=false",
)
pytestmark = pytest.mark.usefixtures("no_figures")


def recording(path, flipped=()):
    """Targets have a bump. Those at the onsets `flipped` swap their label."""
    onsets, targets = 1.0 + 2 * np.arange(120), np.random.default_rng(0).random(120) < 0.5
    raw = make_raw(
        [(t, "target" if on != (t in flipped) else "nontarget") for t, on in zip(onsets, targets, strict=True)], 243
    )
    bumps = 4e-5 * np.exp(-(((raw.times[:, None] - onsets[targets] - 0.3) / 0.05) ** 2)).sum(1)
    raw.apply_function(lambda x: x + bumps).save(path)
    return f"data.path={path}"


def sweep(folder, *overrides):
    assert main(["sweep", *QUICK, f"output_dir={folder}", "sweep.trials=4", *overrides]) == 0
    return pd.read_csv(folder / "trials.csv")


@pytest.mark.slow
def test_the_final_test_labels_cannot_change_the_winner_whose_command_repeats_it(tmp_path):
    trials = sweep(tmp_path / "a", recording(tmp_path / "a_raw.fif"))
    reserve = pd.read_csv(tmp_path / "a/predictions.csv")["onset"]
    assert len(reserve) == 24
    pd.testing.assert_frame_equal(sweep(tmp_path / "b", recording(tmp_path / "b_raw.fif", set(reserve))), trials)
    assert aucs_of(tmp_path / "b")["mlp"] == pytest.approx(1 - aucs_of(tmp_path / "a")["mlp"])
    assert aucs_of(tmp_path / "a")["mlp"] > 0.7
    best = metrics_of(tmp_path / "a")["sweep"]
    assert main([*shlex.split(best["commands"]["trial"])[1:], f"output_dir={tmp_path}/again"]) == 0
    assert aucs_of(tmp_path / "again")["mlp"] == pytest.approx(best["validation_auc"]) == trials["auc"].max()
    assert not pd.read_csv(tmp_path / "again/predictions.csv")["onset"].isin(reserve).any()


@pytest.mark.slow
def test_a_broken_sweep_goes_on_to_the_same_trials_past_a_failed_one(tmp_path, monkeypatch):
    settings = recording(tmp_path / "a_raw.fif"), "space.model.high.choice=[20.0,500.0]", "sweep.trials=6"
    expected = sweep(tmp_path / "whole", *settings)
    assert set(expected["state"]) == {"complete", "fail"}
    assert expected["error"].dropna().str.contains("Nyquist").all()
    counting(monkeypatch, fail_at=14)
    assert main(["sweep", *QUICK, f"output_dir={tmp_path}/run", *settings]) == 130
    pd.testing.assert_frame_equal(sweep(tmp_path / "run", *settings, "resume=true"), expected)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_two_workers_share_the_trials_and_the_filtered_windows(tmp_path):
    fixed = "space.model.low=null", "space.model.high=null", f"data.store={tmp_path}/store", "trainer.max_epochs=10"
    trials = sweep(tmp_path / "run", recording(tmp_path / "a_raw.fif"), *fixed, "sweep.trials=8", "sweep.workers=2")
    assert trials["trial"].tolist() == list(range(8))
    # Once for the trials, and once with the reserve.
    assert [len(list(tmp_path.glob(f"store/{kind}/*.f32"))) for kind in ("signals", "features")] == [1, 2]


@pytest.mark.slow
@pytest.mark.exhaustive
def test_two_processes_train_each_trial_together(tmp_path):
    trials = sweep(tmp_path / "run", recording(tmp_path / "a_raw.fif"), "sweep.trials=2", "trainer=ddp_cpu")
    assert trials["state"].tolist() == ["complete"] * 2
    assert aucs_of(tmp_path / "run")["mlp"] > 0.7


def test_workers_never_get_the_same_trial_and_a_poor_one_is_pruned(tmp_path):
    first, second = (Search(7, "median", space_of({"x": {"range": [0.0, 1.0]}}), {"x": 0.5}, 0, tmp_path) for _ in "ab")
    held = first.next()
    assert (held.number, held.values) == (0, {"x": 0.5})
    for number in range(1, 6):
        trial = second.next()
        assert trial.number == number
        second.report(trial, 2, 0.8)
        second.finish(trial, 0.8, False)
    poor = second.next()
    assert [second.report(poor, *step) for step in [(1, 0.9), (2, 0.6)]] == [False, True]
    assert first.next() == held


@pytest.mark.slow
@pytest.mark.parametrize(
    "choice", [f"experiment={n}" for n in config_names("experiment")] + [f"model={n}" for n in config_names("model")]
)
def test_every_experiment_and_model_has_a_space_with_settings_of_its_own(choice):
    assert any(key.startswith("model.") for key in _search_of(compose(choice, command="sweep")).space)


def test_the_wandb_sweep_file_gives_a_valid_command():
    file = yaml.safe_load((ROOT / "examples/wandb_sweep.yaml").read_text())
    drawn = [f"{key}={own.get('min') or own['values'][0]}" for key, own in file["parameters"].items()]
    assert compose(*file["command"][2:-1], *drawn)["reserve"] == {"share": 0.2, "score": False}
