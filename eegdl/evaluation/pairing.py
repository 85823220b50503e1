"""Differences between models that were tested on the same windows, paired over subjects."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.tasks import classification_scores, regression_scores
from eegdl.tasks.intervals import mean_interval, units_of
from eegdl.tasks.task import Array

DIFFERENCE = ["a", "b", "difference", "low", "high", "p"]
LOWER_IS_BETTER = ("mae", "rmse")


@dataclass(frozen=True)
class UnitScores:
    """One model's score for each of some independent units.

    Attributes:
        units: What they are, such as ``subjects``.
        are_own: Whether each is a subject's own score. Otherwise they are a jackknife's pseudo-values, whose mean is
            the score of all the windows.
    """

    values: pd.Series
    units: str
    are_own: bool


def metrics_of(predictions: pd.DataFrame) -> Mapping[str, str]:
    """The metrics that can be compared, with their titles. The first is the usual one."""
    return classification_scores.METRICS if _classes_of(predictions) else regression_scores.METRICS


def _classes_of(predictions: pd.DataFrame) -> list[str]:
    return [name.removeprefix("p_") for name in predictions if name.startswith("p_")]


def _leaving_out(predictions: pd.DataFrame, metric: str, units: np.ndarray | None = None) -> Array:
    """The metric on all the windows, and then without each unit."""
    classes = _classes_of(predictions)
    if classes:
        return classification_scores.leaving_out(predictions, classes, metric, units)
    subsets = [np.ones(len(predictions), bool), *([] if units is None else (units != one for one in np.unique(units)))]
    return np.array([regression_scores.metrics_of(predictions[kept])[metric] for kept in subsets])


def unit_scores(predictions: pd.DataFrame, metric: str) -> UnitScores:
    """Each subject's score, if two or more have one: a patient's windows are all of one class, and give no AUC."""
    by_subject = predictions.groupby("subject")
    own = {subject: _leaving_out(rows, metric)[0] for subject, rows in by_subject if rows["label"].nunique() > 1}
    values = pd.Series(own, dtype=float).dropna()
    if len(values) > 1:
        return UnitScores(values, "subjects", True)
    in_order = predictions.sort_values(["subject", "recording", "onset"], kind="stable")
    name, units = units_of(in_order)
    whole, *partial = _leaving_out(in_order, metric, units)
    known = pd.Series(partial).dropna()
    # In cross-validation, units that are alike by chance help each other's scores, which can double the variance.
    inflation = 2 if in_order["fold"].nunique() > 1 or in_order["repeat"].nunique() > 1 else 1
    return UnitScores(whole + np.sqrt(inflation) * (len(known) - 1) * (known.mean() - known), name, False)


def holm(p: Sequence[float]) -> Array:
    """Holm's corrected p-values. NaN stays, and does not count."""
    values = np.asarray(p, float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    corrected = np.full(len(values), np.nan)
    corrected[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected


def paired_difference(a: pd.Series, b: pd.Series) -> dict[str, float]:
    """The mean of ``a`` less ``b`` over the units that both have, with Student's interval and two-sided ``p``."""
    differences = (a - b).dropna()
    interval = mean_interval(differences)
    p = np.nan
    if len(differences) > 1:
        error = differences.sem()
        t = abs(differences.mean()) / error if error else np.inf if differences.mean() else 0.0
        p = 2 * scipy.stats.t.sf(t, len(differences) - 1)
    ends = np.array([interval["value"], interval["low"], interval["high"]], float).tolist()
    return dict(zip(DIFFERENCE[2:], [*ends, float(p)], strict=True))


def differences_of(scores: Mapping[str, pd.Series], pairs: Iterable[tuple[str, str]] | None = None) -> pd.DataFrame:
    """A row for each pair of models, by default all. The p-values are corrected for their number."""
    pairs = itertools.combinations(scores, 2) if pairs is None else pairs
    rows = [{"a": a, "b": b, **paired_difference(scores[a], scores[b])} for a, b in pairs]
    table = pd.DataFrame(rows, columns=DIFFERENCE)
    return table.assign(p=holm(table["p"]))
