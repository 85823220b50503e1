"""95% intervals for scores of held-out predictions.

Windows of one person, and neighbouring windows of one recording, are not independent. So the variance of a score
comes from a jackknife that leaves out whole units: subjects, recordings or stretches of time.

The jackknife sees only what a unit does as test data. In cross-validation it is training data too. If two units are
alike by chance, each helps the model that is tested on the other, so the same luck counts twice. With no real effect,
that doubles the variance (Bengio and Grandvalet 2004 describe the correlation between folds).
"""

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import ArrayLike, NDArray

from eegdl.tasks.task import Array, Score, Seen

_FEWEST_UNITS = 3
_MOST_UNITS = 100  # More are dealt into this many groups, which bounds the jackknife's time and memory.
_STRETCHES = 10
_Z = 1.959964


def units_of(predictions: pd.DataFrame, fewest_subjects: int = _FEWEST_UNITS) -> tuple[str, NDArray[np.intp]]:
    """What the intervals treat as independent, and each prediction's unit."""
    for column, fewest in ("subject", fewest_subjects), ("recording", _FEWEST_UNITS):
        if predictions[column].nunique() >= fewest:
            return f"{column}s", pd.factorize(predictions[column])[0] % _MOST_UNITS
    place = predictions.groupby(["recording", "onset"]).ngroup().to_numpy()
    return "stretches of time", pd.factorize(place * _STRETCHES // (place.max() + 1))[0]


def reciprocity(predictions: pd.DataFrame, units: NDArray[np.intp], seen: Seen) -> float:
    """How far the units train each other's models.

    It is about 1 if each is tested by a model of all the others. It is 0 for one hold-out, for training on the past,
    and for subjects who have models of their own.
    """
    n_units = units.max() + 1
    rows = predictions.index.to_numpy()
    unit_of_row = np.full(rows.max() + 1, -1)
    unit_of_row[rows] = units
    influence = np.zeros((n_units, n_units))  # Of the column's unit, as training data, on the row's.
    for fold, positions in predictions.groupby(["repeat", "fold"]).indices.items():
        trained = unit_of_row[seen[fold][seen[fold] < len(unit_of_row)]]
        training_counts = np.bincount(trained[trained >= 0], minlength=n_units)
        test_counts = np.bincount(units[positions], minlength=n_units)
        influence += np.outer(test_counts, training_counts / len(seen[fold]))
    mutual = (influence * influence.T).sum() - np.square(influence.diagonal()).sum()
    return float(mutual / np.square(influence).sum()) if influence.any() else 0.0


def mean_interval(values: ArrayLike, least: float = -np.inf, most: float = np.inf, inflation: float = 1.0) -> Score:
    """The mean with Student's interval, for ``inflation`` times the variance of independent values. NaN is left out."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    if len(known) < 2:
        return Score(value=float(known[0]) if len(known) else None, low=None, high=None)
    mean = float(known.mean())
    half = float(scipy.stats.t.ppf(0.975, len(known) - 1) * np.sqrt(inflation * known.var(ddof=1) / len(known)))
    return Score(value=mean, low=max(least, mean - half), high=min(most, mean + half))


def proportion_interval(values: Array, n_independent: float, inflation: float) -> Score:
    """Wilson's interval, for the number of independent windows that would give the variance (Korn and Graubard 1998).

    Args:
        values: The score on all units, then the score without each.
        n_independent: The most that this number can be, however alike the units are.
        inflation: The factor on the jackknife's variance.
    """
    value = float(values[0])
    partial = values[1:][np.isfinite(values[1:])]
    if not np.isfinite(value):
        return Score(value=None, low=None, high=None)
    if len(partial) < 2:
        return Score(value=value, low=0.0, high=1.0)
    variance = inflation * (len(partial) - 1) * partial.var()
    t = scipy.stats.t.ppf(0.975, len(partial) - 1)
    jackknife_width = t * t * variance / (value * (1 - value)) if 0 < value < 1 else 0
    width = max(jackknife_width, _Z**2 / n_independent)
    centre = value + width / 2
    half = np.sqrt(width * value * (1 - value) + width**2 / 4)
    low = (centre - half) / (1 + width)
    high = (centre + half) / (1 + width)
    return Score(value=value, low=float(np.clip(low, 0, value)), high=float(np.clip(high, value, 1)))
