"""How often intervals miss, p-values are small, and a speller is sure but wrong, on simulated studies.

Every draw trains a network and an LDA through the folds and the scoring of ``eegdl train``.
"""

import argparse
import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from benchmarks.experiments import outcome_of
from benchmarks.studies import ALARM, CLASSES, SIGNAL, STUDIES, Study
from eegdl import nn
from eegdl.baselines.baseline import Baseline
from eegdl.client.options import CONFIDENCE
from eegdl.data.splits import make_folds
from eegdl.data.windows import Windows
from eegdl.evaluation.alarms import alarm_scores, held_out_decisions, raise_alarms, rule_for
from eegdl.evaluation.audit import permutation_p
from eegdl.evaluation.predictions import score_predictions
from eegdl.evaluation.spelling import choose, paradigm_of
from eegdl.experiment.executor import Executor
from eegdl.experiment.extras import chance_scores, permutations
from eegdl.experiment.models import Models
from eegdl.experiment.recipe import Recipe
from eegdl.nn.pipeline import Pipeline
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.settings import Training

TRAINING = Training("adamw", {"lr": 0.05, "weight_decay": 0.01}, batch_size=None, max_epochs=20, stack=True)
MODELS: Models = {
    "mlp": {"": nn.Decoder(SIGNAL, CLASSES, [], nn.MLP([10], "tanh"))},
    "lda": {"": Baseline(Pipeline(SIGNAL, []), LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5))},
}


def _findings(study: Study, windows: Windows, predictions: pd.DataFrame, model: str) -> dict[str, float | None]:
    """The alarms' p, or the counts of letters, where the study has them."""
    if study.step is not None:
        raised = raise_alarms(held_out_decisions(predictions, windows), rule_for(windows, ALARM))
        return {"alarm_p": alarm_scores(raised, study.step, study.step)["p"]}
    paradigm = paradigm_of(windows) if "stimulus" in windows.table else None
    if paradigm is None:
        return {}
    choices = choose(predictions, windows, paradigm, {model: 0.5}, personal=False)
    stops = choices[choices["repetitions"] == "until sure"]
    is_sure = stops["posterior"] >= CONFIDENCE
    is_right = stops["chosen"] == stops["target"]
    return {
        "letters": len(stops),
        "right": is_right.sum(),
        "expected_right": stops["posterior"].sum(),
        "sure": is_sure.sum(),
        "sure_but_wrong": (is_sure & ~is_right).sum(),
    }


def _draw(study: Study, seed: int, planted: bool, models: Models) -> Iterator[dict[str, Any]]:
    windows = study.draw(np.random.default_rng([seed, planted]), planted)
    folds = make_folds(windows.table, study.split, seed, quiet=True)
    outcome = outcome_of(FeatureCache(windows, torch.device("cpu")), folds, models, TRAINING, seed, study.per)
    for model, predictions in outcome.predictions.groupby("model"):
        row = {"model": model, **_findings(study, windows, predictions, model)}
        for metric, score in score_predictions(windows.task, predictions, folds).items():
            row |= {metric: score["value"], f"{metric}_low": score["low"], f"{metric}_high": score["high"]}
        yield row


def results(study: Study, draws: int, planted: bool = False, models: Models = MODELS) -> pd.DataFrame:
    """A row for each draw and model."""
    return pd.DataFrame([row for seed in range(draws) for row in _draw(study, seed, planted, models)])


def misses(rows: pd.DataFrame, metric: str, truth: float | None = None) -> pd.Series:
    """Whether each interval misses the ``truth``, which by default is its model's mean score over the draws."""
    rows = rows.dropna(subset=metric)
    target = rows.groupby("model")[metric].transform("mean") if truth is None else truth
    return (rows[f"{metric}_low"] > target) | (rows[f"{metric}_high"] < target)


def permutation_ps(study: Study, draws: int, n_permutations: int) -> pd.Series:
    """The audit's p-value for the network, in each draw of noise."""
    split = replace(study.split, repeats=min(study.split.repeats, 10))
    values = []
    for seed in range(draws):
        rng = np.random.default_rng([seed, 2])
        data = FeatureCache(study.draw(rng, planted=False), torch.device("cpu"))
        folds = make_folds(data.windows.table, split, seed, quiet=True)
        outcome = outcome_of(data, folds, {"mlp": MODELS["mlp"]}, TRAINING, seed, study.per)
        recipe = Recipe(
            [], nn.MLP(), training=TRAINING, seed=seed, score_by=study.per, audit_permutations=n_permutations
        )
        with Executor([], data) as executor:
            chance = chance_scores(
                permutations(data.windows, split, {"mlp": MODELS["mlp"]}, recipe, rng), executor.result
            )
        values.append(permutation_p(data.windows.task.headline_score(outcome.predictions), chance))
    return pd.Series(values)


def _show(rows: pd.DataFrame, planted: bool) -> None:
    metrics = [column.removesuffix("_low") for column in rows if column.endswith("_low")]
    for model, of_model in rows.groupby("model"):
        rates = {metric: misses(of_model, metric).mean() for metric in metrics if metric != "auc"}
        worst = max(rates, key=rates.__getitem__)
        line = (
            f"  {'effect' if planted else 'noise ':6} {model}: AUC {of_model['auc'].mean():.2f}, "
            f"missed by {misses(of_model, 'auc', None if planted else 0.5).mean():.1%}; "
            f"of the other metrics, {worst} by {rates[worst]:.1%}"
        )
        if "alarm_p" in rows:
            line += f"; alarms' p ≤ 0.05 in {(of_model['alarm_p'] <= 0.05).mean():.1%}"
        if "letters" in rows:
            counts = of_model[["letters", "right", "expected_right", "sure", "sure_but_wrong"]].sum()
            line += "; " + ", ".join(f"{name.replace('_', ' ')} {count:.0f}" for name, count in counts.items())
        print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.error_rates", description=__doc__)
    parser.add_argument("--draws", type=int, default=400, help="of noise, and as many with an effect")
    parser.add_argument("--tests", type=int, default=100, help="draws of noise that get a test of 19 permutations")
    parser.add_argument("--only", default="", metavar="REGEX", help="the studies to run")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name, study in STUDIES.items():
        if not re.search(options.only, name):
            continue
        print(name)
        for planted in (False, True) if options.draws else ():
            _show(results(study, options.draws, planted), planted)
        if options.tests:
            small = permutation_ps(study, options.tests, 19) <= 0.05
            print(f"  noise, the audit's p ≤ 0.05 in {small.mean():.1%}", flush=True)


if __name__ == "__main__":
    main()
