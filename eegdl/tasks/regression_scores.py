"""Scores of a regression's held-out predictions, with 95% intervals.

Each interval is that of a jackknife over units, on a scale where the score's error is near symmetric.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.tasks.intervals import reciprocity, units_of
from eegdl.tasks.task import Array, Score, Seen

METRICS = {"r2": "R²", "mae": "Mean absolute error", "rmse": "RMS error", "correlation": "Correlation"}

_TINY = 1e-12
Scale = tuple[Callable[[Array], Array], Callable[[Array], Array]]  # There and back.
_LOGARITHM: Scale = (lambda error: np.log(error.clip(1e-300)), np.exp)
_SCALES: dict[str, Scale] = {
    "r2": (lambda r2: -np.log((1 - r2).clip(_TINY)), lambda z: 1 - np.exp(-z)),
    "mae": _LOGARITHM,
    "rmse": _LOGARITHM,
    "correlation": (lambda r: np.arctanh(r.clip(_TINY - 1, 1 - _TINY)), np.tanh),
}


def _metrics(labels: Array, predicted: Array) -> dict[str, float]:
    """The regression metrics. One is NaN where the labels, or for the correlation the predictions, are all the same."""
    squared_error = np.square(predicted - labels).mean()
    labels_vary = np.ptp(labels) > 0
    return {
        "r2": 1 - squared_error / labels.var() if labels_vary else np.nan,
        "mae": np.abs(predicted - labels).mean(),
        "rmse": np.sqrt(squared_error),
        "correlation": np.corrcoef(labels, predicted)[0, 1] if labels_vary and np.ptp(predicted) else np.nan,
    }


def metrics_of(predictions: pd.DataFrame) -> dict[str, float]:
    """One model's metrics, with no intervals."""
    return _metrics(predictions["label"].to_numpy(), predictions["predicted"].to_numpy())


def _interval(value: float, partial: Array, scale: Scale, inflation: float) -> Score:
    """A score with the jackknife's interval. ``partial`` has the score without each unit."""
    if not np.isfinite(value):
        return Score(value=None, low=None, high=None)
    there, back = scale
    partial = there(partial[np.isfinite(partial)])
    if len(partial) < 2:
        return Score(value=float(value), low=None, high=None)
    error = np.sqrt(inflation * (len(partial) - 1) * partial.var())
    half = min(scipy.stats.t.ppf(0.975, len(partial) - 1) * error, 50)
    low, high = back(there(np.array(value)) + np.array([-half, half]))
    return Score(value=float(value), low=float(min(low, value)), high=float(max(high, value)))


def score(predictions: pd.DataFrame, seen: Seen | None = None) -> dict[str, Score]:
    """One model's metrics over all its held-out predictions. See `classification_scores.score` for ``seen``."""
    labels = predictions["label"].to_numpy()
    predicted = predictions["predicted"].to_numpy()
    _, units = units_of(predictions)
    subsets = [units != unit for unit in np.unique(units)]
    partial = pd.DataFrame(
        [_metrics(labels[kept], predicted[kept]) for kept in subsets if kept.any()], columns=[*METRICS]
    )
    inflation = 1 + (reciprocity(predictions, units, seen) if seen else 0)
    return {
        name: _interval(value, partial[name].to_numpy(np.float64), _SCALES[name], inflation)
        for name, value in _metrics(labels, predicted).items()
    }
