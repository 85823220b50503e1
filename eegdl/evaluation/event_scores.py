"""SzCORE's scores from its counts, for each patient and as means over patients, with 95% intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.tasks.task import Score

METRICS = {
    "sensitivity": "Sensitivity",
    "precision": "Precision",
    "f1": "F1",
    "false_alarms_per_day": "False alarms a day",
    "delay": "Delay, s",
}
_LIMITS = {"false_alarms_per_day": (0, np.inf), "delay": (-np.inf, np.inf)}
_DAY = 86_400
_UNDEFINED = Score(value=None, low=None, high=None)


def values_of(counts: pd.DataFrame) -> pd.DataFrame:
    """Each patient's scores, with NaN for those that are undefined. Their mean over patients is SzCORE's figure."""
    detected, false_alarms = counts["detected"], counts["false_alarms"]
    values = {
        "sensitivity": detected / counts["seizures"],
        "precision": detected / (detected + false_alarms),
        "f1": 2 * detected / (detected + false_alarms + counts["seizures"]),
        "false_alarms_per_day": false_alarms / counts["seconds"] * _DAY,
    }
    return pd.DataFrame(values)


def _wilson(hits: float, total: float) -> tuple[float, float]:
    interval = scipy.stats.binomtest(int(hits), max(1, int(total))).proportion_ci(method="wilson")
    return interval.low, interval.high


def _intervals(counts: pd.Series) -> dict[str, Sequence[float]]:
    """The scores' intervals: Wilson's for the shares, and Garwood's for the rate.

    F1 is a rising function of a share, the Jaccard index.
    """
    detected, false_alarms = counts["detected"], counts["false_alarms"]
    alarms = np.nan_to_num(scipy.stats.gamma.ppf([0.025, 0.975], [false_alarms, false_alarms + 1]))
    return {
        "sensitivity": _wilson(detected, counts["seizures"]),
        "precision": _wilson(detected, detected + false_alarms),
        "f1": [2 * share / (1 + share) for share in _wilson(detected, counts["seizures"] + false_alarms)],
        "false_alarms_per_day": alarms / counts["seconds"] * _DAY,
    }


def patient_scores(counts: pd.DataFrame, outcomes: pd.DataFrame) -> dict[str, dict[str, Score]]:
    """The scores by patient and metric. The delay is the median over the detected seizures, and has no interval."""
    values = values_of(counts)
    delays = outcomes[outcomes["outcome"] == "detected"].groupby("subject")["delay"].median()
    scores = {}
    for subject, own in counts.iterrows():
        scores[subject] = dict.fromkeys(METRICS, _UNDEFINED)
        for name, (low, high) in _intervals(own).items():
            value = float(values.loc[subject, name])
            if np.isfinite(value):
                scores[subject][name] = Score(value=value, low=float(min(low, value)), high=float(max(high, value)))
        if subject in delays:
            scores[subject]["delay"] = Score(value=float(delays[subject]), low=None, high=None)
    return scores


def _mean(scores: Sequence[Score], limits: tuple[float, float]) -> Score:
    """The mean over patients, with the wider of two intervals: by their spread, or their own (Zou and Donner 2008)."""
    values, lows, highs = np.array([[one["value"], one["low"], one["high"]] for one in scores], float).T
    is_known = np.isfinite(values)
    n = is_known.sum()
    if not n:
        return _UNDEFINED
    mean = float(values[is_known].mean())
    between = scipy.stats.t.ppf(0.975, n - 1) * scipy.stats.sem(values[is_known]) if n > 1 else np.nan
    below, above = (np.fmax(between, np.linalg.norm((values - ends)[is_known]) / n) for ends in (lows, highs))
    if not below + above > 0:
        return Score(value=mean, low=None, high=None)
    low, high = np.clip([mean - below, mean + above], *limits).tolist()
    return Score(value=mean, low=low, high=high)


def mean_scores(by_patient: dict[str, dict[str, Score]]) -> dict[str, Score]:
    """The mean over the patients for whom each score is defined."""
    return {name: _mean([own[name] for own in by_patient.values()], _LIMITS.get(name, (0, 1))) for name in METRICS}
