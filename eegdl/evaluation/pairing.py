"""Differences between models that were tested on the same windows, paired over subjects."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.tasks import classification_scores, regression_scores
from eegdl.tasks.intervals import mean_interval, reciprocity, units_of
from eegdl.tasks.task import Array, Seen

DIFFERENCE = ["difference", "low", "high", "p"]
LOWER_IS_BETTER = ("mae", "rmse")


@dataclass(frozen=True)
class UnitScores:
    """One model's score for each of some units, such as subjects.

    Attributes:
        units: What they are.
        are_own: Whether each is the unit's own score. Otherwise they are a jackknife's pseudo-values, whose mean is
            the score of all the windows.
        inflation: The factor on the variance of their mean. It is above 1 where they train each other's models.
    """

    values: pd.Series
    units: str = "subjects"
    are_own: bool = True
    inflation: float = 1.0

    def __sub__(self, other: Self) -> Self:
        """The differences in the units that both have."""
        differences = (self.values - other.values).dropna()
        return type(self)(differences, self.units, self.are_own, max(self.inflation, other.inflation))

    def mean(self, least: float = -np.inf, most: float = np.inf) -> list[float]:
        """The mean and the ends of Student's interval, with NaN for what is undefined."""
        interval = mean_interval(self.values, least, most, self.inflation)
        return [float(end) for end in np.array([interval["value"], interval["low"], interval["high"]], float)]

    def against_zero(self) -> dict[str, float]:
        """The mean of differences, with its interval and the two-sided ``p`` of Student's test."""
        mean, low, high = self.mean()
        error = self.values.sem() * np.sqrt(self.inflation)
        t = abs(mean) / error if error else np.inf if mean else 0.0
        p = 2 * scipy.stats.t.sf(t, len(self.values) - 1)
        return dict(zip(DIFFERENCE, [mean, low, high, float(p)], strict=True))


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


def inflation_of(predictions: pd.DataFrame, seen: Seen) -> float:
    """The factor, from 1 to 2, on the variance of a mean over the units that `unit_scores` gives."""
    _, units = units_of(predictions, fewest_subjects=2)
    return round(1 + reciprocity(predictions, units, seen), 3)


def unit_scores(predictions: pd.DataFrame, metric: str, inflation: float = 1.0) -> UnitScores:
    """Each subject's score, if two or more have one: a patient's windows are all of one class, and give no AUC."""
    by_subject = predictions.groupby("subject")
    own = {subject: _leaving_out(rows, metric)[0] for subject, rows in by_subject if rows["label"].nunique() > 1}
    values = pd.Series(own, dtype=float).dropna()
    if len(values) > 1:
        return UnitScores(values, inflation=inflation)
    in_order = predictions.sort_values(["subject", "recording", "onset"], kind="stable")
    name, units = units_of(in_order)
    whole, *partial = _leaving_out(in_order, metric, units)
    known = pd.Series(partial).dropna()
    return UnitScores(whole + (len(known) - 1) * (known.mean() - known), name, False, inflation)


def holm(p: Sequence[float]) -> Array:
    """Holm's corrected p-values. NaN stays, and does not count."""
    values = np.asarray(p, float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    corrected = np.full(len(values), np.nan)
    corrected[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected


def paired_tests(differences: Mapping[tuple[str, str], UnitScores]) -> pd.DataFrame:
    """A row for each pair of models, ``a`` less ``b``. The p-values are corrected for the number of pairs."""
    rows = [{"a": a, "b": b, **difference.against_zero()} for (a, b), difference in differences.items()]
    table = pd.DataFrame(rows, columns=["a", "b", *DIFFERENCE])
    return table.assign(p=holm(table["p"]))
