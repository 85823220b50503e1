"""Recipes and twins as baselines, and what a report says first. The data are simulated."""

import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch
from sklearn.metrics import roc_auc_score

import eegdl
from eegdl import InputError, nn
from eegdl.cli import main
from eegdl.experiment.adapting import twin_of
from tests.helpers import SMALL, metrics_of

pytestmark = pytest.mark.slow
QUICK = "model=mlp", "trainer.max_epochs=2", "relevance=0"


def of_model(results, name):
    return results.predictions.query("model == @name").filter(like="p_").to_numpy()


@pytest.mark.parametrize(("own", "peers"), [("pool=true", "pool=false"), ("pool=false", "pool=true align=true")])
def test_a_recipe_as_a_baseline_predicts_as_it_does_alone_and_leaves_the_decoder_alone(own, peers):
    tuning = "tuning.max_epochs=1"
    recipe = eegdl.recipe("p300", *QUICK, tuning, own)
    peer = eegdl.recipe("p300", *QUICK, tuning, "model.high=8", "optimizer.lr=0.01", *peers.split())
    windows = eegdl.load_windows(None, recipe, simulate={"subjects": 2, "text": "HI"})
    options = {"split": {"name": "within_subject", "folds": 2}, "final": False, "progress": False}
    both = eegdl.cross_validate(recipe, windows, baselines={"peer": peer}, **options)
    for name, alone in {"mlp": recipe, "peer": peer}.items():
        expected = of_model(eegdl.cross_validate(alone, windows, baselines=[], **options), "mlp")
        np.testing.assert_allclose(of_model(both, name), expected, atol=1e-6)


def test_a_network_baseline_is_stored_in_full_repeats_and_exports(train, no_figures):
    peer = '+baselines.small.recipe=["model=mlp","model.head.hidden=[2]","trainer.max_epochs=1"]'
    run = train(*SMALL, *QUICK, "baselines=lda", peer)
    assert list(metrics_of(run)["models"]) == ["mlp", "lda", "small"]
    stored = eegdl.Results.load(run).config()["baselines"]["small"]["recipe"]
    assert (stored["model"]["head"]["hidden"], stored["trainer"]["max_epochs"]) == ([2], 1)
    assert (
        pd.read_csv(next(run.glob("logs/**/metrics.csv"))).dropna(subset="train_loss").groupby("fold").size().max() <= 2
    )
    assert main(["train", "--config", str(run), f"output_dir={run}-again"]) == 0
    assert (run / "predictions.csv").read_text() == (run.with_name("run-again") / "predictions.csv").read_text()
    assert eegdl.Results.load(run).model("small").head.hidden == [2]


def test_a_twin_predicts_as_the_same_model_from_a_random_start(train, no_figures):
    start = train(*SMALL, *QUICK, "baselines=none", "data.simulate.seed=1", name="start")
    decay = "optimizer.weight_decay=0.1"
    tuned = eegdl.Results.load(train(*SMALL, *QUICK, decay, "baselines=twin", f"init_from={start}", name="tuned"))
    fresh = eegdl.Results.load(train(*SMALL, *QUICK, decay, "baselines=none", name="fresh"))
    np.testing.assert_allclose(of_model(tuned, "twin"), of_model(fresh, "mlp"), atol=1e-6)
    assert np.abs(of_model(tuned, "twin") - of_model(tuned, "mlp")).max() > 0.01


def test_a_networks_twin_has_no_weights_and_nothing_frozen(tmp_path):
    signal = nn.Signal(["Cz", "Pz"], 128, 128)
    torch.save(nn.Network("EEGNet").build(signal, 2).network.state_dict(), tmp_path / "weights.pt")
    head = nn.Network("EEGNet", weights=str(tmp_path / "weights.pt"), freeze=True)
    twin = twin_of(nn.Decoder(signal, ["a", "b"], [], head))
    assert twin.head.weights is None
    assert all(parameter.requires_grad for parameter in twin.parameters())


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("baselines=twin", "A twin is for a pretrained decoder"),
        ('+baselines.x.recipe=["model=nosuch"]', "baselines.x: There is no model=nosuch"),
        ("+baselines.x.recipe=[eegnet]", "list of overrides"),
        ("+baselines.x.recipe=eegnet", "list of overrides"),
    ],
)
def test_a_bad_baseline_is_refused(override, words, capsys, tmp_path):
    assert main(["train", *SMALL, *QUICK, override, f"output_dir={tmp_path}/run"]) == 2
    assert words in capsys.readouterr().err
    with pytest.raises(InputError, match="an estimator, a Recipe or 'twin'"):
        replace(eegdl.recipe(), baselines={"x": "lda"})


def test_a_report_opens_with_the_decoders_loss_to_the_best_baseline_and_its_figures_are_saved(train):
    run = train(
        *SMALL,
        "data.simulate.subjects=16",
        "data.simulate.text=A",
        "data.simulate.repetitions=4",
        "split.folds=2",
        *QUICK,
        "model.high=2",
        "baselines=template",
        "baselines.template.stages.0.high=20",
    )
    page = (run / "report.html").read_text()
    by_subject = pd.read_csv(run / "predictions.csv").groupby(["subject", "model"])
    aucs = by_subject.apply(lambda rows: roc_auc_score(rows["label"], rows["p_target"])).unstack()
    low, high = scipy.stats.ttest_rel(aucs["mlp"], aucs["template"]).confidence_interval()
    mean = (low + high) / 2
    half = np.sqrt(2) * (high - low) / 2  # The two folds' subjects train each other's models.
    top = page.partition("<nav")[0]
    assert "<h1>mlp on simulated speller data</h1>" in top
    assert "Chance is 0.5. It is behind the best baseline, template" in top
    assert "Paired over 16 subjects" in top
    assert f"95% interval {mean - half:+.3f} to {mean + half:+.3f}" in top
    assert '<tr class="decoder"><td>mlp<small>the decoder' in top
    assert "<details><summary>Show the 16 rows" in page
    assert set(re.findall(r'href="#(.+?)"', page)) <= set(re.findall(r'<section id="(.+?)"', page))
    figures = list(run.glob("figures/*.svg"))
    assert len(figures) == page.count("<picture><source") > 3
    assert all("simulated data" in "".join(ElementTree.parse(file).getroot().itertext()) for file in figures)


def test_rhythms_get_spectra_in_place_of_class_means(train):
    words = "data.simulate.trials=10", "trainer.max_epochs=1", "relevance=0", "baselines=none", "data.tmax=1.5"
    page = (train("experiment=motor_imagery", *words) / "report.html").read_text()
    assert "<h1>rhythm_net on simulated imagery data</h1>" in page
    assert "Class-mean spectra" in page
    assert "Class means" not in page
