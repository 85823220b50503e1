"""Metrics of a user's own, and the order of the classes."""

import functools

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn import metrics

import eegdl
from eegdl import InputError, nn
from eegdl.cli import main
from tests.data.test_labels import night
from tests.helpers import metrics_of

pytestmark = pytest.mark.slow

STAGES = {"W": "wake", "N": "light", "D": "deep"}
QUICK = "experiment=spectral", "data.path=nights", "split=by_subject", "baselines=none", "trainer.max_epochs=1"
EVENTS = "data.events={W:wake,N:light,D:deep}"


@pytest.fixture
def nights(tmp_path):
    (tmp_path / "nights").mkdir()
    for seed in range(4):
        night("WNDWNDDNW", seed).save(tmp_path / f"nights/sub-{seed}_raw.fif", verbose="error")
    return tmp_path / "nights"


@pytest.mark.parametrize(
    ("settings", "classes"),
    [
        ({"events": STAGES}, ("wake", "light", "deep")),
        ({"events": {"N": "sleep", "W": "wake", "D": "deep"}, "positive": "sleep"}, ("wake", "deep", "sleep")),
        ({"events": STAGES, "classes": ["light", "wake", "deep"]}, ("light", "wake", "deep")),
        ({"events": {"W": "wake", "D": "deep"}}, ("deep", "wake")),
        ({"events": {"W": "wake", "D": "deep"}, "classes": ["wake", "deep"]}, ("wake", "deep")),
    ],
)
def test_classes_keep_the_order_that_they_were_given_in(nights, settings, classes):
    assert eegdl.load_windows(nights, "spectral", **settings).classes == classes


def test_an_order_that_leaves_a_class_out_is_refused(nights):
    with pytest.raises(InputError, match="must name each class once"):
        eegdl.load_windows(nights, "spectral", events=STAGES, classes=["wake", "deep"])


def test_a_stored_decoder_keeps_its_order_and_its_head(train, nights, no_figures):
    first = train(*QUICK, "data.events={D:deep,N:light,W:wake}", name="first")
    tuned = train(*QUICK, EVENTS, f"init_from={first}")
    assert nn.Decoder.load(tuned).classes == ("deep", "light", "wake")
    assert not any("a new head" in note for note in metrics_of(tuned)["notes"])


def test_a_run_that_was_begun_with_no_stored_order_keeps_that_of_the_alphabet(train, nights, no_figures):
    whole = train(*QUICK, EVENTS, "data.classes=[deep,light,wake]", name="whole")
    begun = train(*QUICK, EVENTS, "data.classes=[deep,light,wake]", "jobs=2")
    config = yaml.safe_load((begun / "config.yaml").read_text())
    del config["data"]["classes"]
    (begun / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    train(*QUICK, EVENTS, "resume=true")
    assert (begun / "predictions.csv").read_text() == (whole / "predictions.csv").read_text()
    assert metrics_of(train(*QUICK, EVENTS, name="new"))["data"]["classes"] == list(STAGES.values())


def test_own_metrics_from_python_are_scikit_learns(nights, tmp_path, no_figures):
    recipe = eegdl.recipe("spectral", "trainer.max_epochs=1", "logger=csv")
    windows = eegdl.load_windows(nights, recipe, events=STAGES)
    own = {
        "weighted": functools.partial(metrics.cohen_kappa_score, weights="linear"),
        "loss": metrics.log_loss,
        "wakeful": lambda true, predicted: (predicted == 0).mean(),
    }
    results = eegdl.cross_validate(recipe, windows, baselines=[], metrics=own, output_dir=tmp_path / "run")
    rows = results.predictions
    true, predicted = (pd.Index(windows.classes).get_indexer(rows[name]) for name in ("label", "predicted"))
    p = rows[[f"p_{name}" for name in windows.classes]].to_numpy()
    expected = [own["weighted"](true, predicted), -np.log(p[np.arange(len(p)), true]).mean(), (predicted == 0).mean()]
    scores = eegdl.Results.load(tmp_path / "run").scores.iloc[0]
    assert list(scores[list(own)]) == pytest.approx(expected)
    assert scores["loss_low"] < scores["loss"] < scores["loss_high"]


def test_an_own_metric_from_the_config_serves_training_and_evaluation(train, nights, no_figures):
    f2 = "+metrics.f2={_target_:sklearn.metrics.fbeta_score,beta:2}"
    run = train(*QUICK, "data.events={W:wake,D:deep}", f2)
    assert main(["evaluate", str(run), "data.path=nights", f2, "output_dir=again"]) == 0
    for folder in (run, run.parent / "again"):
        rows = pd.read_csv(folder / "predictions.csv")
        expected = metrics.fbeta_score(rows["label"], rows["predicted"], beta=2, pos_label="wake")
        assert metrics_of(folder)["models"]["band_power"]["f2"]["value"] == pytest.approx(expected)
        assert ">f2<" in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"auc": metrics.roc_auc_score}, "another name"),
        ({"mcc": "matthews"}, "is a function"),
        ({"f2": metrics.fbeta_score}, "metrics.f2 fails.*beta"),
        ({"table": metrics.confusion_matrix}, "gives one number"),
    ],
)
def test_a_wrong_metric_is_refused_before_training(nights, own, message):
    with pytest.raises(InputError, match=message):
        eegdl.cross_validate("spectral", eegdl.load_windows(nights, "spectral", events=STAGES), metrics=own)
