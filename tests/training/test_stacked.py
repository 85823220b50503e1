"""People as rows of plain features: the stacked networks, settings chosen on validation, and the audit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.svm import LinearSVC

from benchmarks.experiments import outcome_of
from eegdl import Recipe, cross_validate, nn
from eegdl.data.splits import Split, make_folds
from eegdl.data.windows import Windows
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.settings import Training

SIGNAL = nn.Signal([f"e{i}" for i in range(17)], 100, 20)
STACKED = Training("adamw", {"lr": 0.02, "weight_decay": 1.0}, batch_size=None, max_epochs=60, stack=True)
SPLIT = Split("holdout", test=0.3, validation=0.1, repeats=4, by="subject")


def cohort(seed, shift=0.0):
    """46 people by 340 features."""
    names, labels = [f"s{i}" for i in range(46)], ["b"] * 16 + ["a"] * 30
    x = np.random.default_rng(seed).standard_normal((46, 17, 20), dtype=np.float32)
    x[:16, :3, 0] += shift
    columns = {"recording": names, "subject": names, "onset": 0.0, "start": 0, "stop": 20, "artefact": False}
    columns |= {"stimulus": "", "target": ""}
    return FeatureCache(Windows(x, pd.DataFrame({**columns, "label": labels}), SIGNAL, ("a", "b")), torch.device("cpu"))


def decoder(n_features=30, hidden=(10,), dropout=0.0):
    stages = [nn.Select("j5", n_features, ridge=1.0), nn.Standardize()]
    return nn.Decoder(SIGNAL, ("a", "b"), stages, nn.MLP(hidden, "tanh", dropout))


@pytest.mark.parametrize(
    ("settings", "dropout"),
    [(STACKED, 0.0), (STACKED, 0.3), (Training("rprop", batch_size=None, max_epochs=12, patience=3, stack=True), 0.0)],
)
def test_each_stacked_network_is_the_one_that_lightning_trains_alone(settings, dropout):
    data, models = cohort(0, shift=1.5), {"mlp": {"": decoder(5, (6, 3), dropout)}}
    folds = make_folds(data.windows.table, replace(SPLIT, repeats=2, seeds=2), 0)
    together, alone = (outcome_of(data, folds, models, replace(settings, stack=s), 0, "window") for s in (True, False))
    np.testing.assert_allclose(together.predictions["p_b"], alone.predictions["p_b"], atol=2e-3)
    assert list(map(len, together.each("mlp", "history"))) == list(map(len, alone.each("mlp", "history")))
    first, again, other, _ = together.results
    assert first["mlp"]["selected"] == again["mlp"]["selected"] != other["mlp"]["selected"]
    assert first["mlp"]["probabilities"] != again["mlp"]["probabilities"]


def test_dropout_does_not_depend_on_the_other_networks_or_their_sizes():
    data, models = cohort(0, shift=1.5), {"mlp": {"": decoder(5, dropout=0.5)}}
    large, small = make_folds(data.windows.table, replace(SPLIT, repeats=2), 0)
    small = replace(small, train=small.train[3:])
    _, beside = outcome_of(data, [large, small], models, STACKED, 0, "window").results
    (alone,) = outcome_of(data, [small], models, STACKED, 0, "window").results
    np.testing.assert_allclose(beside["mlp"]["probabilities"], alone["mlp"]["probabilities"], atol=1e-4)


def test_settings_and_thresholds_are_chosen_without_the_test_labels():
    data, settings = cohort(0, shift=4), replace(STACKED, sensitivity_weight=0.7)
    folds = make_folds(data.windows.table, replace(SPLIT, repeats=1, validation=0.25), 0)
    blind = nn.Decoder(SIGNAL, ("a", "b"), [nn.Pick(["e9"])], nn.MLP([]))
    models = {"mlp": {"blind": blind, "seeing": decoder(3)}}
    (before,) = outcome_of(data, folds, models, settings, 0, "window").results
    data.y[folds[0].test] = 1 - data.y[folds[0].test]
    (after,) = outcome_of(data, folds, models, settings, 0, "window").results
    assert before["mlp"]["chosen"] == "seeing"
    assert before["mlp"]["threshold"] != 0.5
    assert {**before["mlp"], "seconds": 0} == {**after["mlp"], "seconds": 0}


def audited(data, permutations):
    scoring = {"score_by": "subject", "audit": True, "audit_permutations": permutations, "relevance": 0}
    pattern = decoder()
    recipe = Recipe(pattern.stages, pattern.head, name="mlp", training=STACKED, split=SPLIT, **scoring)
    return cross_validate(recipe, data.windows, baselines={"svm": LinearSVC()}, final=False).metrics["audit"]


@pytest.mark.slow
def test_on_noise_selecting_first_looks_excellent_and_the_honest_figure_is_chance():
    audits = [audited(cohort(seed), 0) for seed in range(6)]
    for model in ("mlp", "svm"):
        assert np.mean([one["leaky"]["select_first"][model] for one in audits]) > 0.9
        assert np.mean([one["honest"][model] for one in audits]) == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_the_permutation_test_finds_a_planted_effect():
    found = audited(cohort(0, shift=5), 19)
    assert found["p"] == 0.05
    assert np.mean(found["permuted"]) == pytest.approx(0.5, abs=0.08)
