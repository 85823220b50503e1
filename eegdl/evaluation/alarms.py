"""Laying held-out decisions back on each patient's timeline, and scoring the alarms that a client would raise."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import NDArray

from eegdl.client.alarm import Alarm, Detection
from eegdl.data.windows import Windows

Rule = Mapping[str, Any]  # The settings of an `Alarm`, its step and its length among them.
SMOOTHING = ("span", "level")  # Where they are chosen in each fold, decisions have these as columns.


class Course(NamedTuple):
    """What the rule has made of one patient's windows: each one's alarm and firing power, and the events."""

    alarms: NDArray[np.bool_]
    powers: NDArray[np.float64]
    events: list[Detection]


def rule_for(windows: Windows, settings: Mapping[str, Any]) -> Rule:
    first, last = windows.signal.decoded
    return {**settings, "step": windows.step, "length": last - first}


def follow(decisions: pd.DataFrame, rule: Rule) -> Course:
    """Run the rule along one patient's windows, in the order of their ``time``, whichever folds they come from."""
    alarm = Alarm(**rule)
    times = decisions["time"].to_numpy()
    is_positive = decisions["positive"].to_numpy()
    probabilities = decisions["probability"].to_numpy()
    spans, levels = (np.broadcast_to(decisions.get(name, rule[name]), len(times)) for name in SMOOTHING)
    alarms = np.zeros(len(times), bool)
    powers = np.zeros(len(times))
    last_positive = np.maximum.accumulate(np.where(is_positive, times, -np.inf))
    for i in np.flatnonzero(times - last_positive <= spans.max()):  # Elsewhere the firing power is 0.
        alarm.span, alarm.level = float(spans[i]), float(levels[i])
        alarms[i] = alarm.add(float(times[i]), bool(is_positive[i]), float(probabilities[i]))
        powers[i] = alarm.power
    alarm.wait(math.inf)
    return Course(alarms, powers, alarm.ended())


def raise_alarms(decisions: pd.DataFrame, rule: Rule) -> pd.DataFrame:
    """Add the firing ``power``, the ``alarm`` and whether a ``warning`` runs, for each model and patient."""
    parts = []
    for _, of_patient in decisions.sort_values("time").groupby(["model", "subject"], sort=False):
        course = follow(of_patient, rule)
        since = of_patient["time"] - of_patient["time"].where(course.alarms).ffill()
        is_warned = since < rule["refractory"] - rule["step"] / 2
        parts.append(of_patient.assign(alarm=course.alarms, power=course.powers, warning=is_warned))
    return pd.concat(parts).sort_index()


def first_tests(windows: pd.DataFrame) -> pd.DataFrame:
    """The windows of each seizure from one pass over the data: the first hold-out and seed that tests on it.

    Further ones would be the same evidence again. Folds of one pass share no window, and all count.
    """
    ordered = windows.sort_values(["repeat", "fold"], kind="stable")
    seed = ordered.groupby(["model", "repeat", "subject", "time"]).cumcount()
    passes = ordered.groupby([ordered["repeat"], seed]).ngroup()
    seizures = [ordered["model"], ordered["subject"], ordered["seizure"]]
    first_with_seizure = passes.where(ordered["true"]).groupby(seizures).transform("min")
    first = first_with_seizure.fillna(passes.groupby(seizures).transform("min"))
    return ordered[passes == first].sort_index()


def on_timeline(windows: Windows, rows: NDArray[np.intp]) -> pd.DataFrame:
    """These rows of the table, with each one's ``time``, its ``seizure``, and whether it is ``true``."""
    table = windows.table.iloc[rows].reset_index(drop=True)
    if "time" not in table:  # Clips.
        starts = {name: chart.start for name, chart in windows.charts.items()}
        table = table.assign(time=table["recording"].map(starts) + table["onset"], seizure=table["block"])
    columns = ["recording", "subject", "onset", "time", "seizure"]
    return table[columns].assign(true=table["label"] == windows.classes[1])


def held_out_decisions(predictions: pd.DataFrame, windows: Windows) -> pd.DataFrame:
    """The `first_tests` of held-out predictions, `on_timeline`, with their ``probability`` and if ``positive``."""
    name = windows.classes[1]
    kept = [column for column in ("model", "repeat", "fold", *SMOOTHING) if column in predictions]
    decisions = on_timeline(windows, predictions.index.to_numpy()).assign(
        **{column: predictions[column].to_numpy() for column in kept},
        probability=predictions[f"p_{name}"].to_numpy(),
        positive=predictions["predicted"].to_numpy() == name,
    )
    return first_tests(decisions)


def alarm_scores(windows: pd.DataFrame, step: float, length: float) -> dict[str, float | None]:
    """The scores of `first_tests` for windows that are ``true`` or not, each with the onset of its ``seizure``.

    An alarm is raised at the end of its window, and is true if that window is. A predictor that warns at random for
    the same share of the time catches each seizure with that chance, which gives ``p``.
    """
    keys = ["subject", "seizure"]
    is_positive = windows["true"]
    alarms = windows[windows["alarm"]]
    n_seizures = len(windows[is_positive].drop_duplicates(keys))
    hours = (~is_positive).sum() * step / 3600
    hits = alarms[alarms["true"]].sort_values("time").drop_duplicates(keys)
    n_false = int((~alarms["true"]).sum())
    time_in_warning = float(windows["warning"].mean())
    return {
        "seizures": n_seizures,
        "predicted": len(hits),
        "sensitivity": len(hits) / n_seizures if n_seizures else None,
        "false_alarms": n_false,
        "interictal_hours": float(hours),
        "false_alarms_per_hour": float(n_false / hours) if hours else None,
        "time_in_warning": time_in_warning,
        "lead_minutes": float(np.median(hits["seizure"] - hits["time"] - length) / 60) if len(hits) else None,
        "p": float(scipy.stats.binom.sf(len(hits) - 1, n_seizures, time_in_warning)),
    }
