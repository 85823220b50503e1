"""A user's own metrics, which are functions of the true and the predicted values as scikit-learn's are."""

import functools
import inspect
import logging
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.data.windows import Windows
from eegdl.errors import InputError
from eegdl.nn.blueprint import Blueprint, path_of
from eegdl.tasks.intervals import reciprocity, units_of
from eegdl.tasks.task import Score, Seen, Task

log = logging.getLogger(__name__)

Metric = Callable[..., float]
Metrics = Mapping[str, Metric | Blueprint]

_OF_PROBABILITIES = ("y_score", "y_prob", "y_proba", "probabilities")  # Names of a second argument that takes those.


def checked_metrics(metrics: Metrics, task: type[Task]) -> dict[str, Metric | Blueprint]:
    """The metrics, with each plain function as a blueprint, which a stored config can name."""
    if not isinstance(metrics, Mapping):
        raise InputError("metrics has functions by name, as in {'mcc': sklearn.metrics.matthews_corrcoef}.")
    if metrics and not task.has_labels:
        raise InputError(f"task={task.name} has no labels, so it takes no metrics of your own.")
    checked = {}
    for name, metric in metrics.items():
        if name in task.metric_titles or str(name).endswith(("_low", "_high")):
            raise InputError(f"The scores have a column {name} already, or may have. Give your metric another name.")
        if not (callable(metric) or isinstance(metric, Blueprint)):
            raise InputError(f"metrics.{name} is a function of the true and the predicted values, not {metric!r}.")
        checked[str(name)] = _as_blueprint(metric)
    return checked


def _as_blueprint(metric: Any) -> Any:
    is_partial = isinstance(metric, functools.partial) and not metric.args
    function, settings = (metric.func, metric.keywords) if is_partial else (metric, {})
    return Blueprint(function, path_of(function), settings, is_partial=True) if inspect.isfunction(function) else metric


def _function(metric: Metric | Blueprint) -> Metric:
    return metric.build() if isinstance(metric, Blueprint) else metric


def _arguments(function: Metric, task: Task, predictions: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Classes are given as their indices. Of two, the probability is that of the second."""
    true = task.targets(predictions["label"])
    parameters = list(inspect.signature(function).parameters)
    if task.kind != "classification" or not set(parameters[1:2]) & set(_OF_PROBABILITIES):
        return true, task.targets(predictions["predicted"])
    probabilities = predictions[[f"p_{name}" for name in task.output_names]].to_numpy()
    return true, probabilities[:, 1] if task.is_binary else probabilities


def try_metrics(metrics: Metrics, windows: Windows) -> None:
    """Call each on predictions that are mostly right, so that a wrong one is refused before any training."""
    if not metrics:
        return
    task = windows.task
    labels = windows.table["label"].drop_duplicates().head(100)
    predictions = pd.DataFrame({"label": np.tile(labels, 3), "predicted": [*labels, *labels, *np.roll(labels, 1)]})
    for name in task.output_names if task.kind == "classification" else []:
        predictions[f"p_{name}"] = 0.5 * (predictions["predicted"] == name) + 0.5 / len(task.output_names)
    for name, metric in metrics.items():
        try:
            function = _function(metric)
            float(function(*_arguments(function, task, predictions)))
        except Exception as error:  # A user's function can fail in any way.
            cause = " ".join(str(error).split()).rstrip(".")
            raise InputError(
                f"metrics.{name} fails: {cause}. It gets the true and the predicted values, and gives one number."
            ) from error


def _score(name: str, function: Metric, task: Task, predictions: pd.DataFrame, seen: Seen) -> Score:
    true, predicted = _arguments(function, task, predictions)
    _, units = units_of(predictions)

    def without(unit: int) -> float:
        try:
            return float(function(true[units != unit], predicted[units != unit]))
        except Exception as error:  # As for a class that is missing. The run's other results must not be lost.
            if unit < 0:
                log.warning(f"metrics.{name} fails on the held-out predictions, and has no value: {error}")
            return np.nan

    value = without(-1)
    if not np.isfinite(value):
        return Score(value=None, low=None, high=None)
    partial = np.array(list(map(without, range(units.max() + 1))))
    partial = partial[np.isfinite(partial)]
    if len(partial) < 2 or not np.ptp(partial):
        return Score(value=value, low=None, high=None)
    inflation = 1 + (reciprocity(predictions, units, seen) if seen else 0)
    half = scipy.stats.t.ppf(0.975, len(partial) - 1) * np.sqrt(inflation * (len(partial) - 1) * partial.var())
    return Score(value=value, low=float(value - half), high=float(value + half))


def own_scores(metrics: Metrics, task: Task, predictions: pd.DataFrame, seen: Seen) -> dict[str, Score]:
    """Each metric on all of one model's predictions, with the jackknife's interval."""
    return {name: _score(name, _function(metric), task, predictions, seen) for name, metric in metrics.items()}
