import json
import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from sklearn import metrics

from eegdl import InputError
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.datasets.sessions import simulate_workload
from eegdl.tasks import regression_scores
from tests.helpers import metrics_of

pytestmark = [pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("regression")]

WORKLOAD = "task=regression", "experiment=motor_imagery", "data/simulate=workload", "split=by_session", "logger=csv"
QUICK = "model.bands=[[8,13],[13,30]]", "trainer.max_epochs=4", "tuning.max_epochs=2"


def r2_of(run):
    return {name: scores["r2"] for name, scores in metrics_of(run)["models"].items()}


@pytest.fixture(scope="module")
def workload(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workload")
    assert main(["train", *WORKLOAD, *QUICK, f"output_dir={folder}"]) == 0
    return folder


@pytest.fixture
def recording(tmp_path):
    """A simulated session that no run has seen, with the load as each trial's marker."""
    (tmp_path / "new").mkdir()
    raw = simulate_workload(1, 1, seed=5)[0].read()
    raw.save(tmp_path / "new/load_raw.fif")
    return tmp_path / "new", raw.annotations.description.astype(float)


def predictions(rng, subjects=6):
    labels = rng.normal(50, 10, subjects * 30)
    table = {"subject": np.repeat(range(subjects), 30).astype(str), "recording": "a", "onset": range(len(labels))}
    return pd.DataFrame({**table, "repeat": 0, "fold": 0, "label": labels, "predicted": rng.normal(labels, 5)})


def test_the_scores_are_scikit_learns():
    table = predictions(np.random.default_rng(0))
    pair = table["label"], table["predicted"]
    expected = {
        "r2": metrics.r2_score(*pair),
        "mae": metrics.mean_absolute_error(*pair),
        "rmse": metrics.root_mean_squared_error(*pair),
        "correlation": scipy.stats.pearsonr(*pair).statistic,
    }
    assert {name: score["value"] for name, score in regression_scores.score(table).items()} == pytest.approx(expected)


def test_the_intervals_hold_the_true_scores_about_95_times_in_100():
    rng = np.random.default_rng(0)
    scores = [regression_scores.score(predictions(rng)) for _ in range(200)]
    true = {"r2": 0.75, "mae": 5 * np.sqrt(2 / np.pi), "rmse": 5, "correlation": np.sqrt(0.8)}
    for name, value in true.items():
        assert 0.91 <= np.mean([score[name]["low"] < value < score[name]["high"] for score in scores]) <= 0.99


@pytest.mark.slow
def test_a_planted_value_is_recovered_from_a_rhythm(workload):
    scores = r2_of(workload)
    assert list(scores) == ["rhythm_net", "ridge", "svr"]
    assert all(score["low"] < score["value"] < score["high"] and score["value"] > 0.5 for score in scores.values())
    relevance = pd.read_csv(workload / "relevance.csv").query("axis == 'frequency'").nlargest(2, "relevance")
    assert set(relevance["start"]) == {8, 11}
    assert "R²" in (workload / "report.html").read_text()


@pytest.mark.slow
def test_shuffled_values_give_no_score(train):
    scores = r2_of(train(*WORKLOAD, *QUICK, "data.shuffle_labels=true", "relevance=0"))
    assert scores["rhythm_net"]["value"] == pytest.approx(0, abs=0.05)
    assert all(-0.15 < score["value"] < 0.05 for score in scores.values())


@pytest.mark.slow
@pytest.mark.parametrize("model", ["rhythm_net", "ridge", "svr"])
def test_a_bundle_gives_the_number_in_the_unit_of_the_labels(workload, recording, tmp_path, model):
    folder, loads = recording
    choice = "--subject", "simulated-01", "--model", model
    assert main(["export", str(workload), *choice, "--out", f"{tmp_path}/bundle"]) == 0
    assert main(["predict", f"{tmp_path}/bundle", str(folder), "--out", f"{tmp_path}/values.csv"]) == 0
    assert metrics.r2_score(loads, pd.read_csv(tmp_path / "values.csv")["predicted"]) > 0.4
    bundle = Bundle(tmp_path / "bundle")
    with pytest.raises(InputError, match="Call predict"):
        bundle.predict_proba(np.ones((9, bundle.n_times)))


@pytest.mark.slow
def test_a_sweep_chooses_by_r_squared_with_one_session_in_reserve(tmp_path):
    settings = *WORKLOAD, *QUICK, "baselines=ridge", "sweep.trials=2", "split.folds=2", "relevance=0"
    assert main(["sweep", *settings, f"output_dir={tmp_path}"]) == 0
    assert len(pd.read_csv(tmp_path / "trials.csv")) == 2
    assert pd.read_csv(tmp_path / "predictions.csv").groupby("subject")["recording"].nunique().tolist() == [1, 1]
    assert r2_of(tmp_path)["rhythm_net"]["value"] > 0.4


@pytest.mark.slow
def test_markers_of_many_numbers_get_a_hint_and_a_command_that_works(recording, train, capsys):
    folder, _ = recording
    assert main(["train", f"data.path={folder}"]) == 2
    assert "add task=regression" in capsys.readouterr().err
    assert main(["inspect", str(folder), "--json"]) == 0
    command = shlex.split(json.loads(capsys.readouterr().out)["command"])
    assert r2_of(train(*command[2:], *QUICK, "relevance=0"))["rhythm_net"]["value"] > 0.4


def test_a_column_of_many_numbers_gets_a_hint(tmp_path, capsys):
    for i, session in enumerate(simulate_workload(8, 1, trials=3)):
        session.read().save(tmp_path / f"{i}_raw.fif")
    rows = "".join(f"{i}_raw.fif,{i},{20 + 7 * i}\n" for i in range(8))
    (tmp_path / "ages.csv").write_text(f"file,subject,age\n{rows}")
    assert main(["train", "experiment=spectral", f"data.path={tmp_path}/ages.csv", "data.label=age"]) == 2
    assert "add task=regression" in capsys.readouterr().err
