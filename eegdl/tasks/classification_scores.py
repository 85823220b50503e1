"""Scores of held-out predictions, with 95% intervals.

Windows of one person, and neighbouring windows of one recording, are not independent. So the variance of a score
comes from a jackknife that leaves out whole units: subjects, recordings or stretches of time. The interval is
Wilson's, for the number of independent windows that would give that variance (Korn and Graubard 1998).

That number is never above the real one. Nor is it above the number of units where windows say nothing more: if each
unit has one label, or if the score is 0 or 1, so that the jackknife sees no variance at all.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import ArrayLike, NDArray

from eegdl.tasks.task import Array, Score

METRICS = {
    "auc": "AUC",
    "balanced_accuracy": "Balanced accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "precision": "Precision",
    "npv": "NPV",
    "accuracy": "Accuracy",
}
_FEWEST_UNITS = 3
_MOST_UNITS = 100  # More are dealt into this many groups, which bounds the jackknife's time and memory.
_STRETCHES = 10


def scored_classes(classes: Sequence[str]) -> Sequence[str]:
    """The positive class of two; of more, each in turn against the rest."""
    return classes[1:] if len(classes) == 2 else classes


def weighted_distance(sensitivity: ArrayLike, specificity: ArrayLike, weight: float) -> Array:
    """How far a point of the ROC curve is from the perfect corner, with ``weight`` on the misses."""
    return np.sqrt(weight * (1 - np.asarray(sensitivity)) ** 2 + (1 - weight) * (1 - np.asarray(specificity)) ** 2)


def units_of(predictions: pd.DataFrame) -> tuple[str, NDArray[np.intp]]:
    """What the intervals treat as independent, and each prediction's unit."""
    for column in ("subject", "recording"):
        if predictions[column].nunique() >= _FEWEST_UNITS:
            return f"{column}s", pd.factorize(predictions[column])[0] % _MOST_UNITS
    place = predictions.groupby(["recording", "onset"]).ngroup().to_numpy()
    return "stretches of time", pd.factorize(place * _STRETCHES // (place.max() + 1))[0]


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.full(np.shape(numerator), np.nan), where=denominator > 0)


def _auc(scores: Array, positive: NDArray[np.bool_], kept: NDArray[np.bool_]) -> Array:
    """The AUC of each row of ``kept``, ``(subsets, windows)``; NaN where a class is missing."""
    order = np.argsort(scores)
    ties = np.flatnonzero(np.diff(scores[order], prepend=-np.inf))
    positives = np.add.reduceat((kept & positive)[:, order], ties, axis=1, dtype=np.float64)
    negatives = np.add.reduceat((kept & ~positive)[:, order], ties, axis=1, dtype=np.float64)
    negatives_below = negatives.cumsum(1) - negatives / 2  # A tie counts as half.
    return _ratio((positives * negatives_below).sum(1), positives.sum(1) * negatives.sum(1))


def _fold_aucs(predictions: pd.DataFrame, classes: Sequence[str], kept: NDArray[np.bool_]) -> Array:
    """``(folds, subsets)``: the mean AUC over the scored classes."""
    folds = predictions.groupby(["repeat", "fold"]).indices.values()
    by_class = []
    for name in scored_classes(classes):
        scores = predictions[f"p_{name}"].to_numpy()
        positive = (predictions["label"] == name).to_numpy()
        by_class.append([_auc(scores[rows], positive[rows], kept[:, rows]) for rows in folds])
    return np.mean(by_class, axis=0)


def _mean_auc(predictions: pd.DataFrame, classes: Sequence[str], kept: NDArray[np.bool_]) -> Array:
    by_fold = _fold_aucs(predictions, classes, kept)
    return _ratio(np.nansum(by_fold, 0), np.isfinite(by_fold).sum(0))


def fold_aucs(predictions: pd.DataFrame, classes: Sequence[str]) -> Array:
    """One model's AUC in each fold."""
    return _fold_aucs(predictions, classes, np.ones((1, len(predictions)), dtype=bool))[:, 0]


def mean_auc(predictions: pd.DataFrame, classes: Sequence[str]) -> float:
    """The mean over folds of one model's AUC; NaN if no fold has every class."""
    return float(_mean_auc(predictions, classes, np.ones((1, len(predictions)), dtype=bool))[0])


def confusion(predictions: pd.DataFrame, classes: Sequence[str], weights: Array | None = None) -> Array:
    """Counts over all folds, with true classes in rows and predicted ones in columns."""
    true = pd.Index(classes).get_indexer(predictions["label"])
    predicted = pd.Index(classes).get_indexer(predictions["predicted"])
    n = len(classes)
    return np.bincount(true * n + predicted, weights, minlength=n * n).reshape(n, n).astype(np.float64)


def _rates(counts: Array) -> dict[str, tuple[Array, Array]]:
    """For ``(subsets, true, predicted)`` counts, each rate and the number of windows that it rests on."""
    hits = counts.diagonal(axis1=1, axis2=2)
    total = counts.sum((1, 2))[:, None]
    true = counts.sum(2)
    predicted = counts.sum(1)
    rejections = total - true - predicted + hits
    scored = slice(1, None) if hits.shape[1] == 2 else slice(None)
    fractions = {
        "balanced_accuracy": (hits, true),
        "sensitivity": (hits[:, scored], true[:, scored]),
        "specificity": (rejections[:, scored], (total - true)[:, scored]),
        "precision": (hits[:, scored], predicted[:, scored]),
        "npv": (rejections[:, scored], (total - predicted)[:, scored]),
        "accuracy": (hits.sum(1, keepdims=True), total),
    }
    # A mean of k proportions varies as one does on k times the harmonic mean of their sizes.
    return {
        name: (_ratio(right, sizes).mean(1), sizes.shape[1] / _ratio(np.ones_like(sizes), sizes).mean(1))
        for name, (right, sizes) in fractions.items()
    }


def _interval(values: Array, n_windows: float) -> Score:
    """``values`` holds the score on all units, then the score without each."""
    value = float(values[0])
    partial = values[1:][np.isfinite(values[1:])]
    if not np.isfinite(value):
        return Score(value=None, low=None, high=None)
    if len(partial) < 2:
        return Score(value=value, low=0.0, high=1.0)
    variance = (len(partial) - 1) * partial.var()
    t = scipy.stats.t.ppf(0.975, len(partial) - 1)
    # However alike the units are, the interval is no narrower than for independent windows.
    jackknife_width = t * t * variance / (value * (1 - value)) if 0 < value < 1 else 0
    width = max(jackknife_width, 1.959964**2 / n_windows)
    centre = value + width / 2
    half = np.sqrt(width * value * (1 - value) + width**2 / 4)
    low = (centre - half) / (1 + width)
    high = (centre + half) / (1 + width)
    return Score(value=value, low=float(np.clip(low, 0, value)), high=float(np.clip(high, value, 1)))


def _count_by_carrier(predictions: pd.DataFrame, classes: Sequence[str]) -> Array | None:
    """If the label goes with the subject or recording, the confusion matrix in which each of those counts as one."""
    for column in ("subject", "recording"):
        labels = predictions.groupby(column)["label"]
        if labels.nunique().max() == 1:
            return confusion(predictions, classes, weights=1 / labels.transform("size").to_numpy())
    return None


def score(predictions: pd.DataFrame, classes: Sequence[str]) -> dict[str, Score]:
    """One model's metrics. AUC is the mean over folds; the others count all held-out windows together."""
    _, units = units_of(predictions)
    n_units = units.max() + 1
    left_out = np.arange(-1, n_units)  # First none, then each unit.
    counts = np.array([confusion(predictions[units == unit], classes) for unit in left_out])
    rates = _rates(counts.sum(0) - counts)
    rates["auc"] = _mean_auc(predictions, classes, units != left_out[:, None]), rates["balanced_accuracy"][1]
    # A window that several repeats test on is still one window.
    distinct = len(predictions.drop_duplicates(["recording", "onset", "label"])) / len(predictions)
    by_carrier = _count_by_carrier(predictions, classes)
    scores = {}
    for name in METRICS:
        values, n_windows = rates[name]
        n_independent = n_windows[0] * distinct
        if by_carrier is not None:
            _, n_carriers = _rates(by_carrier[None])["balanced_accuracy" if name == "auc" else name]
            n_independent = min(n_independent, n_carriers[0])
        elif values[0] in (0, 1):
            n_independent = min(n_independent, n_units)
        scores[name] = _interval(values, n_independent)
    return scores
