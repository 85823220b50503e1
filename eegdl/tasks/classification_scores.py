"""Scores of a classifier's held-out predictions, with 95% intervals.

An interval rests on no more windows than there are. Nor does it rest on more than the units where windows say nothing
more: if each unit has one label, or if the score is 0 or 1, so that the jackknife sees no variance at all.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from eegdl.tasks.intervals import proportion_interval, reciprocity, units_of
from eegdl.tasks.task import Array, Score, Seen

METRICS = {
    "auc": "AUC",
    "balanced_accuracy": "Balanced accuracy",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "precision": "Precision",
    "npv": "NPV",
    "accuracy": "Accuracy",
    "f1": "F1",
    "kappa": "Kappa",
}


def scored_classes(classes: Sequence[str]) -> Sequence[str]:
    """The classes that are scored: the positive of two; of more, each in turn against the rest."""
    return classes[1:] if len(classes) == 2 else classes


def weighted_distance(sensitivity: ArrayLike, specificity: ArrayLike, weight: float) -> Array:
    """How far a point of the ROC curve is from the perfect corner, with ``weight`` on the misses."""
    return np.sqrt(weight * (1 - np.asarray(sensitivity)) ** 2 + (1 - weight) * (1 - np.asarray(specificity)) ** 2)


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
    """The mean AUC over those of the scored classes that a fold has: ``(folds, subsets)``."""
    folds = predictions.groupby(["repeat", "fold"]).indices.values()
    by_class = []
    for name in scored_classes(classes):
        scores = predictions[f"p_{name}"].to_numpy()
        positive = (predictions["label"] == name).to_numpy()
        by_class.append([_auc(scores[rows], positive[rows], kept[:, rows]) for rows in folds])
    return _ratio(np.nansum(by_class, 0), np.isfinite(by_class).sum(0))


def _mean_auc(predictions: pd.DataFrame, classes: Sequence[str], kept: NDArray[np.bool_]) -> Array:
    by_fold = _fold_aucs(predictions, classes, kept)
    return _ratio(np.nansum(by_fold, 0), np.isfinite(by_fold).sum(0))


def fold_aucs(predictions: pd.DataFrame, classes: Sequence[str]) -> Array:
    """One model's AUC in each fold."""
    return _fold_aucs(predictions, classes, np.ones((1, len(predictions)), dtype=bool))[:, 0]


def mean_auc(predictions: pd.DataFrame, classes: Sequence[str]) -> float:
    """The mean over folds of one model's AUC; NaN if no fold has two classes."""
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
    rates = {
        name: (_ratio(right, sizes).mean(1), sizes.shape[1] / _ratio(np.ones_like(sizes), sizes).mean(1))
        for name, (right, sizes) in fractions.items()
    }
    f1 = _f1(hits[:, scored], (true + predicted)[:, scored])
    return {**rates, "f1": f1, "kappa": _kappa(hits.sum(1), (true * predicted).sum(1), total[:, 0])}


def _f1(hits: Array, named: Array) -> tuple[Array, Array]:
    """The mean F1 over the classes that some label or prediction has ``named``, and its number of windows."""
    n_classes = (named > 0).sum(1).astype(np.float64)
    inverse_sizes = np.nansum(_ratio(np.ones_like(hits), named - hits), 1)
    return _ratio(np.nansum(_ratio(2 * hits, named), 1), n_classes), _ratio(n_classes**2, inverse_sizes)


def _kappa(hits: Array, pairs_alike: Array, total: Array) -> tuple[Array, Array]:
    """Cohen's kappa, moved to lie from 0 to 1, and the number of coin flips that vary as much as it does by chance."""
    chance = _ratio(pairs_alike, total**2)
    kappa = _ratio(_ratio(hits, total) - chance, 1 - chance)
    return (kappa + 1) / 2, total * _ratio(1 - chance, np.maximum(chance, 1 / total.clip(1)))


def leaving_out(
    predictions: pd.DataFrame, classes: Sequence[str], metric: str, units: NDArray[np.intp] | None
) -> Array:
    """One metric on all the windows, and then without each of any ``units``."""
    left_out = np.arange(-1, 0 if units is None else units.max() + 1)
    kept = np.ones((1, len(predictions)), bool) if units is None else units != left_out[:, None]
    if metric == "auc":
        return _mean_auc(predictions, classes, kept)
    values, _ = _rates(np.array([confusion(predictions, classes, rows.astype(np.float64)) for rows in kept]))[metric]
    return 2 * values - 1 if metric == "kappa" else values


def _count_by_carrier(predictions: pd.DataFrame, classes: Sequence[str]) -> Array | None:
    """If the label goes with the subject or recording, the confusion matrix in which each of those counts as one."""
    for column in ("subject", "recording"):
        labels = predictions.groupby(column)["label"]
        if labels.nunique().max() == 1:
            return confusion(predictions, classes, weights=1 / labels.transform("size").to_numpy())
    return None


def _auc_size(counts: Array, n_folds: float) -> float:
    """How many coin flips vary as much as the mean AUC does by chance, for the confusion matrix of independent items.

    In each fold that is the variance of Mann and Whitney's U.
    """
    total = counts.sum()
    members = counts.sum(1)
    variances = _ratio(np.full(len(members), total + n_folds), 12 * members * (total - members))
    return float(0.25 / variances.mean())


def _sizes(counts: Array, n_folds: float) -> dict[str, float]:
    """The number of items that each metric rests on, if those of this confusion matrix are independent."""
    sizes = {name: float(size[0]) for name, (_, size) in _rates(counts[None]).items()}
    return {**sizes, "auc": _auc_size(counts, n_folds)}


def score(predictions: pd.DataFrame, classes: Sequence[str], seen: Seen | None = None) -> dict[str, Score]:
    """One model's metrics. AUC is the mean over folds; the others count all held-out windows together.

    With no ``seen``, the model was trained on none of these windows, in any fold.
    """
    _, units = units_of(predictions)
    n_units = units.max() + 1
    left_out = np.arange(-1, n_units)  # First none, then each unit.
    counts = np.array([confusion(predictions[units == unit], classes) for unit in left_out])
    values = {name: rates for name, (rates, _) in _rates(counts.sum(0) - counts).items()}
    values["auc"] = _mean_auc(predictions, classes, units != left_out[:, None])

    # A window that several repeats test on is still one window.
    distinct = len(predictions.drop_duplicates(["recording", "onset", "label"])) / len(predictions)
    n_folds = distinct * predictions.groupby(["repeat", "fold"]).ngroups
    by_carrier = _count_by_carrier(predictions, classes)
    sizes = _sizes(distinct * counts.sum(0) if by_carrier is None else by_carrier, n_folds)
    inflation = 1 + (reciprocity(predictions, units, seen) if seen else 0)
    scores = {}
    for name in METRICS:
        n_independent = sizes[name] / inflation
        if values[name][0] in (0, 1):
            n_independent = min(n_independent, n_units)
        scores[name] = proportion_interval(values[name], n_independent, inflation)
    moved = scores["kappa"]
    value, low, high = (None if end is None else 2 * end - 1 for end in (moved["value"], moved["low"], moved["high"]))
    return {**scores, "kappa": Score(value=value, low=low, high=high)}
