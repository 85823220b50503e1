import numpy as np
import pandas as pd
import pytest
import scipy.special
import scipy.stats
from sklearn import metrics

from eegdl.tasks.classification_scores import score


def predictions(classes="ab", subjects=4, windows=80, effect=1.0, spread=0.0, seed=0):
    """One fold per subject. The true class's score is raised by `effect`, which varies by `spread` between subjects."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), windows)
    y = rng.integers(len(classes), size=len(subject))
    raised = (effect + spread * rng.standard_normal(subjects))[subject, None] * np.eye(len(classes))[y]
    p = scipy.special.softmax(np.round(rng.standard_normal(raised.shape) + raised, 1), 1)
    names = np.array(list(classes))
    table = {"repeat": 0, "fold": subject, "recording": subject, "subject": subject, "onset": np.arange(len(y))}
    scores = {f"p_{name}": p[:, i] for i, name in enumerate(classes)}
    return pd.DataFrame({**table, "label": names[y], "predicted": names[p.argmax(1)], **scores})


def values(table, classes):
    return {name: own["value"] for name, own in score(table, list(classes)).items()}


def test_two_classes_equal_scikit_learn():
    table = predictions()
    pair = table["label"], table["predicted"]
    assert values(table, "ab") == pytest.approx(
        {
            "auc": np.mean([metrics.roc_auc_score(fold["label"], fold["p_b"]) for _, fold in table.groupby("fold")]),
            "balanced_accuracy": metrics.balanced_accuracy_score(*pair),
            "sensitivity": metrics.recall_score(*pair, pos_label="b"),
            "specificity": metrics.recall_score(*pair, pos_label="a"),
            "precision": metrics.precision_score(*pair, pos_label="b"),
            "npv": metrics.precision_score(*pair, pos_label="a"),
            "accuracy": metrics.accuracy_score(*pair),
            "f1": metrics.f1_score(*pair, pos_label="b"),
            "kappa": metrics.cohen_kappa_score(*pair),
        }
    )


def test_three_classes_equal_scikit_learn():
    table = predictions("abc", subjects=1, windows=300)
    got = values(table, "abc")
    assert got["auc"] == pytest.approx(
        metrics.roc_auc_score(table["label"], table[["p_a", "p_b", "p_c"]], multi_class="ovr")
    )
    assert got["precision"] == pytest.approx(
        metrics.precision_score(table["label"], table["predicted"], average="macro")
    )


@pytest.mark.parametrize(("classes", "effect"), [("abc", 1.0), ("abcde", -1.0), ("abcX", 1.0)])
def test_f1_and_kappa_of_many_classes_equal_scikit_learn(classes, effect):
    table = predictions(classes.rstrip("X"), effect=effect).assign(p_X=0.0)  # No window is X, or is taken for it.
    got = values(table, classes)
    assert got["f1"] == pytest.approx(metrics.f1_score(table["label"], table["predicted"], average="macro"))
    assert got["kappa"] == pytest.approx(metrics.cohen_kappa_score(table["label"], table["predicted"]))


@pytest.mark.parametrize(("classes", "subjects"), [("ab", 1), ("abc", 5)])
def test_the_intervals_of_f1_and_kappa_cover_the_truth(classes, subjects):
    truth = values(predictions(classes, 1, 50_000), classes)
    scores = [score(predictions(classes, subjects, 60, seed=seed), list(classes)) for seed in range(1, 61)]
    for name in ("f1", "kappa"):
        assert np.mean([own[name]["low"] <= truth[name] <= own[name]["high"] for own in scores]) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("subjects", "spread"), [(1, 0.0), (4, 0.5), (10, 0.5)])
def test_intervals_cover_the_true_auc_about_95_times_in_100(subjects, spread):
    # The two classes' score differences lie 2 × effect apart, each with variance 2; effects vary by `spread`.
    truth = scipy.stats.norm.cdf(0.8 / np.sqrt(1 + spread**2))
    scores = [score(predictions("ab", subjects, 150, 0.8, spread, seed), ["a", "b"])["auc"] for seed in range(150)]
    assert np.mean([own["low"] <= truth <= own["high"] for own in scores]) >= 0.9
    assert np.mean([own["high"] - own["low"] for own in scores]) < 4.5 * 1.96 * np.std([own["value"] for own in scores])


def wilson(right, of):
    interval = scipy.stats.binomtest(right, of).proportion_ci(method="wilson")
    return pytest.approx({"value": right / of, "low": interval.low, "high": interval.high})


def test_a_perfect_score_gets_wilsons_interval_over_people_and_an_undefined_one_gets_none():
    table = predictions(subjects=4, effect=20)
    assert score(table, ["a", "b"])["sensitivity"] == wilson(4, 4)
    assert score(table.assign(predicted="a"), ["a", "b"])["precision"] == {"value": None, "low": None, "high": None}


@pytest.mark.parametrize("unit", ["subject", "recording"])
def test_windows_add_no_evidence_where_the_label_goes_with_the_person(unit):
    table = predictions(subjects=6, windows=200).assign(fold=0)
    labels = np.where(table["subject"] % 2, "b", "a")
    table = table.assign(label=labels, predicted=labels, p_b=1.0 * (labels == "b"))
    if unit == "recording":
        table["subject"] = 0
    scores = score(table, ["a", "b"])
    assert scores["accuracy"] == wilson(6, 6)
    assert wilson(3, 3).expected["low"] < scores["auc"]["low"] < wilson(4, 4).expected["low"]
    assert scores["sensitivity"] == wilson(3, 3)
    table.loc[0, "predicted"] = "b"
    assert score(table, ["a", "b"])["accuracy"]["low"] < 0.61


@pytest.mark.parametrize(
    ("trained_on", "expected"),
    [
        (lambda fold, other: other != fold, 1),
        (lambda fold, other: other < max(fold, 1), 0),
        (lambda fold, other: other == fold, 0),
    ],
    ids=["the others", "the past", "the same person"],
)
def test_only_people_who_train_each_others_models_widen_the_interval(trained_on, expected):
    table = predictions(subjects=30, spread=0.8)
    seen = {(0, fold): np.flatnonzero(trained_on(fold, table["subject"])) for fold in range(30)}
    alone, trained = score(table, ["a", "b"])["auc"], score(table, ["a", "b"], seen)["auc"]
    ratio = (trained["high"] - trained["low"]) / (alone["high"] - alone["low"])
    assert ratio == pytest.approx(np.sqrt(1 + expected), rel=0.02)
