"""Further tasks, from outside the package."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.stats
import torch

import eegdl
from eegdl import InputError, nn
from eegdl.cli import main
from eegdl.client import Bundle
from eegdl.tasks import Classification, Regression
from tests.helpers import ROOT, make_raw


class Ordinal(Classification):
    """Ordered classes. Each logit says whether the class is higher still, so there is one fewer than classes."""

    @property
    def n_logits(self):
        return len(self.classes) - 1

    def outputs(self, logits):
        at_least = torch.cat([torch.ones_like(logits[..., :1]), logits.sigmoid()], -1).log().cumsum(-1).exp()
        return at_least - torch.nn.functional.pad(at_least[..., 1:], (0, 1))

    def losses(self, logits, targets):
        return -self.outputs(logits).gather(1, targets[:, None])[:, 0].clamp_min(1e-9).log()


class Gaussian(Regression):
    """A number with its standard deviation."""

    name = "gaussian"
    names = ("mean", "deviation")

    def rescaled(self, logits, scale):
        return torch.stack([scale[0] + scale[1] * logits[..., 0], logits[..., 1] + scale[1].log()], -1)

    def outputs(self, logits):
        return torch.stack([logits[..., 0], logits[..., 1].exp()], -1)

    def losses(self, logits, targets):
        return logits[:, 1] + ((logits[:, 0] - targets) / logits[:, 1].exp()).square() / 2


def session(labels, seed=0):
    """The logarithm of the size of each second's noise follows its level, from 0 to 1."""
    levels = np.random.default_rng(seed).random(400)
    raw = make_raw(zip(np.arange(400.0), map(str, labels(levels)), strict=True), 401, seed=seed)
    return raw.apply_function(lambda x: x * np.exp(3 * np.repeat([*levels, 0], 100)))


def recipe_for(task, **training):
    settings = {"optimizer_options": {"lr": 0.1, "weight_decay": 0}, "batch_size": None, "max_epochs": 120, **training}
    data = {"tmax": 1.0, "margin": 0.0}
    return eegdl.Recipe([nn.Variance(), nn.Standardize()], nn.MLP([]), task=task, training=settings, data=data)


def graded(levels):
    return (3 * levels).astype(int)


GRADES = {0: "a", 1: "b", 2: "c"}


@pytest.mark.slow
@pytest.mark.parametrize("training", [{"calibrate": True, "refit": True}, {"stack": True}], ids=["alone", "stacked"])
def test_ordered_classes_are_trained_stored_and_exported(tmp_path, training):
    recipe = recipe_for(Ordinal, **training)
    windows = eegdl.load_windows(session(graded), recipe, events=GRADES)
    results = eegdl.cross_validate(recipe, windows, split="holdout", baselines=["lda"], output_dir=tmp_path / "run")
    assert results.scores["accuracy"].min() > 0.85
    assert results.tables["relevance"]["relevance"].iloc[0] > 1
    decoder = nn.Decoder.load(tmp_path / "run")
    x = torch.tensor(windows.x[:20])
    assert (type(decoder.task), decoder.logits(x).shape) == (Ordinal, (20, 2))
    probabilities = Bundle(results.export(tmp_path / "bundle")).predict_proba(x)
    np.testing.assert_allclose(probabilities, decoder(x).detach(), atol=1e-4)
    np.testing.assert_allclose(probabilities.sum(1), 1, atol=1e-5)


@pytest.mark.slow
def test_a_second_output_finds_the_planted_noise_and_opens_only_with_its_class(tmp_path):
    noise = np.random.default_rng(1).standard_normal(400)
    recipe = recipe_for(Gaussian, calibrate=True, patience=30)
    windows = eegdl.load_windows(session(lambda levels: 100 * levels + 20 * levels * noise), recipe)
    results = eegdl.cross_validate(recipe, windows, split="within_subject", output_dir=tmp_path)
    table = results.predictions
    assert results.scores.loc["decoder", "r2"] > 0.75
    assert scipy.stats.spearmanr(table["predicted"], table["deviation"])[0] > 0.9
    assert ((table["label"] - table["predicted"]) / table["deviation"]).std() == pytest.approx(1, abs=0.2)
    assert nn.Decoder.load(tmp_path)(torch.tensor(windows.x[:3])).shape == (3, 2)
    code = "import sys; from eegdl.nn import Decoder; Decoder.load(sys.argv[1])"
    assert (
        "import its module"
        in subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True).stderr
    )


@pytest.mark.slow
def test_the_command_takes_it_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(ROOT)])
    (tmp_path / "conf/task").mkdir(parents=True)
    (tmp_path / "conf/task/ordinal.yaml").write_text(f"# @package _global_\ntask: {__name__}.Ordinal")
    session(graded).save("a_raw.fif")
    words = "experiment=spectral", "data=events", "data.path=a_raw.fif", "data.events={0:a,1:b,2:c}", "split=holdout"
    assert main(["train", "task=ordinal", *words, "trainer.max_epochs=9", "logger=csv", "output_dir=run"]) == 0
    assert type(nn.Decoder.load("run").task) is Ordinal
    assert main(["evaluate", "run", "data.path=a_raw.fif", "output_dir=scored"]) == 0
    assert eegdl.Results.load("scored").scores.loc["band_power", "auc"] > 0.8


def test_a_head_with_a_closed_form_refuses_logits_that_it_does_not_know():
    signal = nn.Signal(["Cz"], 10, 4)
    with pytest.raises(InputError, match="use MLP"):
        nn.Decoder(signal, "abcd", [], nn.Discriminant(), task=Ordinal).fit_stages(
            torch.randn(8, 1, 4), torch.arange(8) % 4
        )


def test_a_task_cannot_take_the_name_of_a_shipped_one():
    with pytest.raises(InputError, match="another name"):
        type("Mine", (Regression,), {"name": "regression"})
