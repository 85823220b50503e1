"""Comparing runs: the statistics against SciPy and on null data, what is paired, and the files. All is simulated."""

import itertools
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from sklearn.metrics import accuracy_score, mean_absolute_error, roc_auc_score

import eegdl
from eegdl import InputError
from eegdl.cli import main
from eegdl.evaluation.pairing import holm, inflation_of, paired_tests, unit_scores
from tests.helpers import SMALL


def predictions(rng, effects, subjects=8, windows=30, one_label_each=False, labels=None):
    """Each model's probabilities have the labels' trace by its effect, which differs between people."""
    subject = np.repeat(np.arange(subjects), windows)
    y = (subject if one_label_each else np.arange(len(subject))) % 2 if labels is None else labels
    names = np.array(["no", "yes"])
    table = {"repeat": 0, "fold": 0 if one_label_each else subject, "subject": [f"s{i}" for i in subject]}
    table |= {"recording": table["subject"], "onset": np.arange(len(y)) % windows * 1.0, "label": names[y]}
    skill = rng.lognormal(0, 0.4, subjects)[subject]
    frames = []
    for model, effect in effects.items():
        person = rng.normal(size=subjects)[subject] * one_label_each
        p = 1 / (1 + np.exp(-effect * skill * (y - 0.5) - rng.normal(size=len(y)) - person))
        columns = {"predicted": names[(p > 0.5).astype(int)], "p_no": 1 - p, "p_yes": p}
        frames.append(pd.DataFrame({"model": model, **table, **columns}))
    return pd.concat(frames, ignore_index=True)


def run_of(table, title="set", seed=0, split="by_subject", digests=(), config=""):
    data = {"title": title, "digests": list(digests or [title]), "classes": ["no", "yes"], "simulated": True}
    metrics = {"primary": table["model"][0], "seed": seed, "data": data}
    metrics["split"] = {"name": split, "reserve": {"score": False}, "inflation": 1.0}
    return eegdl.Results(metrics, {"predictions": table}, None, {}, _settings=config)


@pytest.mark.parametrize("metric", ["auc", "accuracy"])
def test_the_differences_are_scipys_paired_test_on_each_subjects_mean_over_seeds(metric):
    rng = np.random.default_rng(0)
    tables = [predictions(rng, {"a": 1.5, "b": 1.0, "c": 0.2}) for _ in range(2)]
    comparison = eegdl.compare([run_of(table, seed=seed) for seed, table in enumerate(tables)], metric)

    def score(rows):
        if metric == "auc":
            return roc_auc_score(rows["label"], rows["p_yes"])
        return accuracy_score(rows["label"], rows["predicted"])

    scores = sum(table.groupby(["subject", "model"]).apply(score).unstack() for table in tables) / 2
    tests = [scipy.stats.ttest_rel(scores[a], scores[b]) for a, b in ("ab", "ac", "bc")]
    got = comparison.differences
    assert list(got) == ["data", "a", "b", "metric", "difference", "low", "high", "p"]
    np.testing.assert_allclose(got[["low", "high"]], [test.confidence_interval() for test in tests])
    order = np.argsort([test.pvalue for test in tests])
    corrected = np.maximum.accumulate([(3 - rank) * tests[i].pvalue for rank, i in enumerate(order)])
    np.testing.assert_allclose(got["p"].to_numpy()[order], corrected.clip(max=1))
    np.testing.assert_allclose(comparison.scores["value"], scores.mean())
    assert comparison.scores[["seeds", "units", "over"]].drop_duplicates().to_numpy().tolist() == [[2, 8, "subjects"]]


def test_holms_correction_keeps_the_order_and_skips_what_is_undefined():
    np.testing.assert_allclose(holm([0.04, np.nan, 0.01, 0.03, 0.5]), [0.09, np.nan, 0.04, 0.09, 0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [{"subjects": 6}, {"subjects": 30, "windows": 2, "one_label_each": True}, {"subjects": 1, "windows": 200}],
    ids=["subjects", "patients and controls", "one subject"],
)
def test_on_null_data_few_comparisons_have_any_significant_pair_and_a_planted_gap_is_found(study):
    def has_a_difference(effects):
        scores = {name: unit_scores(own, "auc") for name, own in predictions(rng, effects, **study).groupby("model")}
        differences = {(a, b): scores[a] - scores[b] for a, b in itertools.combinations(scores, 2)}
        return (paired_tests(differences)["p"] < 0.05).any()

    rng = np.random.default_rng(1)
    n_false = sum(has_a_difference({"a": 1, "b": 1, "c": 1}) for _ in range(200))
    assert 2 <= n_false <= scipy.stats.binom.ppf(0.99, 200, 0.05)
    assert sum(has_a_difference({"a": 5, "b": 0}) for _ in range(20)) >= 17


def cross_validated_on_noise(rng, subjects, windows, one_label_each):
    """Two nearest-mean classifiers of noise, which train on four fifths of the people and are tested on the rest."""
    table = predictions(rng, {"a": 0}, subjects, windows, one_label_each)
    table["fold"] = np.repeat(np.arange(subjects) // 2 % 5, windows)
    y = (table["label"] == "yes").to_numpy()
    inflation = inflation_of(table, {(0, fold): np.flatnonzero(table["fold"] != fold) for fold in range(5)})
    for _ in range(2):
        x = rng.normal(size=(len(y), 10))
        scores = np.empty(len(y))
        for test in (table["fold"].to_numpy() == fold for fold in range(5)):
            scores[test] = x[test] @ (x[~test & y].mean(0) - x[~test & ~y].mean(0))
        yield unit_scores(table.assign(p_yes=scores), "auc", inflation)


@pytest.mark.slow
@pytest.mark.parametrize("study", [(30, 1, True), (10, 20, False)], ids=["patients and controls", "subjects"])
def test_the_level_holds_for_people_who_train_each_others_models(study):
    rng = np.random.default_rng(0)
    pairs = (cross_validated_on_noise(rng, *study) for _ in range(200))
    p = [(a - b).against_zero()["p"] for a, b in pairs]
    assert np.sum(np.less(p, 0.05)) <= scipy.stats.binom.ppf(0.99, 200, 0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("split", "subjects", "inflation"),
    [("by_subject", 3, 2), ("within_subject", 2, 1), ("holdout", 3, 1)],
)
def test_a_runs_variance_is_doubled_only_where_its_people_train_each_others_models(split, subjects, inflation):
    recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=1", "relevance=0")
    windows = eegdl.load_windows(None, recipe, simulate={"subjects": subjects, "text": "A"})
    results = eegdl.cross_validate(recipe, windows, split=split, baselines=["lda"], final=False, progress=False)
    comparison = eegdl.compare(results)
    scores = comparison.subjects.pivot(index="subject", columns="model", values="value")
    low, high = scipy.stats.ttest_rel(scores["mlp"], scores["lda"]).confidence_interval()
    (row,) = comparison.differences.itertuples()
    assert row.high - row.low == pytest.approx(np.sqrt(inflation) * (high - low), rel=0.01)

    del results.metrics["split"]["inflation"]  # As in the run of an earlier release.
    pd.testing.assert_frame_equal(eegdl.compare(results).differences, comparison.differences, rtol=0.01)


def test_a_regression_is_compared_by_its_own_metrics_and_a_lower_error_is_the_best():
    rng = np.random.default_rng(0)
    table = predictions(rng, {"rough": 0, "fine": 0}).drop(columns=["p_no", "p_yes"])
    table["label"] = np.tile(rng.normal(size=240), 2)
    table["predicted"] = table["label"] + rng.normal(size=480) * np.repeat([1, 0.3], 240)
    comparison = eegdl.compare(run_of(table), "mae")
    errors = [mean_absolute_error(own["label"], own["predicted"]) for _, own in table.groupby("model", sort=False)]
    np.testing.assert_allclose(comparison.scores["value"], errors)
    assert re.search(r"rough +[\d.]+ †\n +fine +[\d.]+ \*", repr(comparison))
    assert eegdl.compare(run_of(table)).scores["metric"][0] == "r2"
    with pytest.raises(InputError, match="Choose among: r2, mae"):
        eegdl.compare(run_of(table), "auc")


def test_the_summary_counts_each_data_set_once_whichever_model_comes_first():
    rng = np.random.default_rng(0)
    effects = [{"a": 2, "b": 1}, {"b": 1, "a": 1.5}, {"a": 1, "b": 1.2}]
    comparison = eegdl.compare([run_of(predictions(rng, own, 4 + 9 * i), f"set{i}") for i, own in enumerate(effects)])
    means = comparison.scores.pivot(index="data", columns="model", values="value")
    test = scipy.stats.ttest_rel(means["a"], means["b"])
    (row,) = comparison.overall.to_dict("records")
    assert (row["a"], row["data_sets"], row["a_higher"]) == ("a", 3, (means["a"] > means["b"]).sum())
    assert [row["low"], row["high"], row["p"]] == pytest.approx([*test.confidence_interval(), test.pvalue])


@pytest.mark.parametrize(
    "related",
    [
        [{"digests": "xy"}, {"digests": "xy", "split": "within_subject"}],
        [{"digests": "xyz", "title": "all"}, {"digests": "y", "title": "one person"}],
        [{"digests": "x", "title": "first"}, {"digests": "y", "title": "second"}, {"digests": "xy", "title": "both"}],
    ],
    ids=["another split", "a part", "through a third"],
)
def test_data_sets_that_share_recordings_count_as_one_in_the_summary(related):
    rng = np.random.default_rng(0)
    options = [*related, {"title": "other"}, {"title": "last"}]
    comparison = eegdl.compare([run_of(predictions(rng, {"a": 2, "b": 1}), **own) for own in options])
    *shared, other, last = comparison.differences["difference"]
    test = scipy.stats.ttest_1samp([np.mean(shared), other, last], 0)
    (row,) = comparison.overall.to_dict("records")
    assert row["data_sets"] == 3
    assert [row["low"], row["high"], row["p"]] == pytest.approx([*test.confidence_interval(), test.pvalue])
    assert "share recordings" in comparison.notes[-1]


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda table: table[1:].reset_index(), {}, "a and b"),
        (lambda table: table.assign(onset=table["onset"] + 0.5), {}, "different windows"),
        (lambda table: table.assign(label=table["label"].to_numpy()[::-1]), {}, "different windows"),
        (lambda table: table, {"split": "within_subject"}, "different splits"),
        (lambda table: table, {"digests": ["other"]}, "differ in their recordings"),
    ],
    ids=["one window fewer", "other times", "other labels", "another split", "other recordings"],
)
def test_runs_on_other_windows_are_scored_and_not_paired_and_that_is_said(change, options, words, caplog):
    rng = np.random.default_rng(0)
    comparison = eegdl.compare(
        [run_of(predictions(rng, {"a": 1})), run_of(change(predictions(rng, {"b": 1})), **options)]
    )
    assert len(comparison.scores) == 2
    assert comparison.differences.empty
    assert words in comparison.notes[0]
    assert words in caplog.text


def test_hold_outs_are_paired_on_the_seeds_that_both_have():
    rng = np.random.default_rng(0)
    first, second = predictions(rng, {"a": 1, "b": 2}), predictions(rng, {"a": 1})
    comparison = eegdl.compare([run_of(first), run_of(second.assign(onset=second["onset"] + 99), seed=1)])
    pd.testing.assert_frame_equal(comparison.differences, eegdl.compare(run_of(first)).differences)
    assert "only on the seeds" in comparison.notes[0]


def test_models_of_one_name_are_told_apart_and_a_run_that_is_given_twice_counts_once():
    rng = np.random.default_rng(0)
    configs = [f"model: {{name: mlp, high: {high}, stages: [{{high: {high}}}]}}\nlogger: {high}" for high in (8, 20)]
    runs = [run_of(predictions(rng, {"mlp": 1, "lda": 1}), config=config) for config in configs]
    scores = eegdl.compare([*runs, runs[0]]).scores
    assert scores["model"].tolist() == ["mlp (model.high=8)", "mlp (model.high=20)", "lda"]
    assert set(scores["seeds"]) == {1}
    assert eegdl.compare({"low": runs[0], "high": [runs[1]]}).scores["model"].tolist() == ["low", "lda", "high"]


def test_a_setting_that_an_earlier_release_left_implied_tells_no_models_apart():
    rng = np.random.default_rng(0)
    configs = "data: {tmin: 0}", "data: {tmin: 0, bad_channels: drop}\ntask: classification\nalign: false"
    runs = [run_of(predictions(rng, {"mlp": 1, "lda": 1}), seed=seed, config=configs[seed]) for seed in (0, 1)]
    assert eegdl.compare(runs).scores[["model", "seeds"]].to_numpy().tolist() == [["mlp", 2], ["lda", 2]]


def test_the_latex_table_escapes_names_and_marks_the_best_and_the_worse():
    table = predictions(np.random.default_rng(0), {"a_b & 50%": 3, "[c]": 0})
    lines = eegdl.compare(run_of(table, "set #1")).latex().splitlines()
    assert r"Model & set \#1 \\" in lines
    assert re.fullmatch(r"a\\_b \\& 50\\% & \\textbf\{0\.9\d\d\} \\\\", lines[7])
    assert re.fullmatch(r"\{\[\}c\{\]\} & 0\.[45]\d\d\$\^\\dagger\$ \\\\", lines[8])
    assert "Simulated" in lines[2]


@pytest.mark.slow
def test_a_multirun_ends_with_its_table_and_compare_makes_it_again(tmp_path, monkeypatch, capsys, no_figures):
    monkeypatch.chdir(tmp_path)
    words = "model=mlp", "trainer.max_epochs=1", "baselines=xdawn", "logger=csv", "final=false", "relevance=0"
    grid = "model.head.hidden=[4],[8]", "data.simulate.seed=0,1", "seed=0,1"
    assert main(["train", "-m", *SMALL, *words, *grid, "output_dir=study"]) == 0
    assert "study/comparison/report.html" in capsys.readouterr().out.replace("\n", "")
    scores = pd.read_csv("study/comparison/scores.csv")
    assert scores["model"].tolist() == ["mlp (model.head.hidden=[4])", "mlp (model.head.hidden=[8])", "xdawn"] * 2
    assert (scores["data"].nunique(), set(scores["seeds"])) == (2, {2})

    assert main(["compare", "study", "--out", "again"]) == 0
    for name in ("scores.csv", "differences.csv", "overall.csv", "table.tex"):
        assert (tmp_path / "again" / name).read_text() == (tmp_path / "study/comparison" / name).read_text()
    assert main(["compare", "study", "--out", "again"]) == 2
    assert main(["compare", "nowhere", "--out", "other"]) == 2

    # An earlier release stored no title, and a job may have failed.
    metrics = json.loads((tmp_path / "study/0/metrics.json").read_text())
    del metrics["data"]["title"]
    (tmp_path / "study/0/metrics.json").write_text(json.dumps(metrics))
    (tmp_path / "study/1/metrics.json").unlink()
    shutil.rmtree("study/comparison")
    comparison = eegdl.compare("study")
    assert "not finished: study/1" in comparison.notes[0]
    assert comparison.scores["seeds"].min() == 1
