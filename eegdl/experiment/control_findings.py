"""A run's held-out probabilities on sliding windows, scored as the commands that they give."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from eegdl.client.control import Control
from eegdl.evaluation.control import CHOSEN, METRICS, subject_scores
from eegdl.evaluation.predictions import Outcome
from eegdl.experiment.experiment import Experiment
from eegdl.report.control import control_sections
from eegdl.report.findings import Findings
from eegdl.tasks.intervals import mean_interval

_THRESHOLDS = (0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_SHARES = ("hits", "chance", "wrong")


def _with_thresholds(experiment: Experiment, outcome: Outcome, fixed: float | None) -> pd.DataFrame:
    """The predictions, each with the threshold of its fold's own rule."""
    rows = [
        [model, fold.repeat, fold.index, fixed or result.get("smoothing", {}).get(CHOSEN, Control.threshold)]
        for fold, results in zip(experiment.folds, outcome.results, strict=True)
        for model, result in results.items()
    ]
    keys = ["model", "repeat", "fold"]
    return outcome.predictions.join(pd.DataFrame(rows, columns=[*keys, "threshold"]).set_index(keys), on=keys)


def control_findings(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    settings = experiment.recipe.control_settings
    windows = experiment.windows
    if settings is None:
        return
    rule = settings.rule(windows, Control.threshold)
    by_model = dict(iter(_with_thresholds(experiment, outcome, settings.threshold).groupby("model", sort=False)))
    by_subject = {name: subject_scores(own, windows, rule) for name, own in by_model.items()}
    means = {
        name: {key: mean_interval(scores[key], 0, 1 if key in _SHARES else np.inf) for key in METRICS}
        for name, scores in by_subject.items()
    }
    primary = by_model[experiment.primary]
    tried = {value: subject_scores(primary.assign(threshold=value), windows, rule) for value in _THRESHOLDS}
    curve = pd.DataFrame({value: scores[list(METRICS)].mean() for value, scores in tried.items()}).T
    files = {
        "control_scores.csv": pd.concat(by_subject, names=["model"]).reset_index(),
        "control_curve.csv": curve.reset_index(names="threshold"),
    }
    yield Findings(control_sections(means, by_subject[experiment.primary], curve, settings), files, {"control": means})
