"""Scoring continuous control as it runs: hits, false activations and delay, by the client's own rule.

A trial is a run of windows of one class other than the idle one. An activation is the start of a command. A trial is a
hit if its first activation is of its class, and an activation among idle windows is false.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.client.control import Control
from eegdl.data.windows import Rows, Windows
from eegdl.errors import InputError
from eegdl.tasks.task import Array

METRICS = {
    "hits": "Hits",
    "chance": "Hits by chance",
    "wrong": "Wrong commands",
    "false_per_minute": "False activations a minute",
    "delay": "Delay, s",
}
CHOSEN = "command_threshold"  # The key of a fit's own threshold, among the settings that were chosen with it.
_SHIFTS = 40
_THRESHOLDS = np.arange(98, 29, -2) / 100

Labels = NDArray[np.object_]


@dataclass(frozen=True)
class ControlSettings:
    """The settings under ``control``. With no ``threshold``, each fit's is chosen on its validation windows."""

    idle: str
    smoothing: float = Control.smoothing
    dwell: float = Control.dwell
    threshold: float | None = None
    false_per_minute: float = 2.0

    def __post_init__(self) -> None:
        Control([self.idle], 1.0, **self.for_client(0.5))
        if not (isinstance(self.false_per_minute, Real) and self.false_per_minute >= 0):
            raise InputError(f"control.false_per_minute is a number of 0 or more, not {self.false_per_minute!r}.")

    def for_client(self, chosen: float | None) -> dict[str, Any]:
        """The arguments of `Control`, given the threshold that was ``chosen`` for a fit."""
        threshold = chosen if self.threshold is None else self.threshold
        return {"idle": self.idle, "smoothing": self.smoothing, "threshold": threshold, "dwell": self.dwell}

    def rule(self, windows: Windows, chosen: float | None) -> Control:
        return Control(windows.classes, windows.step or 0.0, **self.for_client(chosen))

    def best(self, windows: Windows, rows: Rows, probabilities: Array, _: float) -> dict[str, float]:
        """The lowest threshold down to which the false activations stay within their limit."""
        columns = {f"p_{name}": p for name, p in zip(windows.classes, probabilities.T, strict=True)}
        stretches = list(_stretches(windows.table.iloc[rows].assign(**columns), windows.step or 0.0, ["recording"]))
        are_idle = np.concatenate([stretch["label"] == self.idle for stretch in stretches])
        allowed = self.false_per_minute * are_idle.sum() * (windows.step or 0.0) / 60

        def is_within(threshold: float) -> bool:
            rule = self.rule(windows, threshold)
            activations = np.concatenate([_activations(stretch, rule) for stretch in stretches])
            return bool((activations[are_idle] != "").sum() <= allowed)

        return {CHOSEN: float(min(itertools.takewhile(is_within, _THRESHOLDS), default=_THRESHOLDS[0]))}


def _stretches(predictions: pd.DataFrame, step: float, keys: list[str]) -> Iterator[pd.DataFrame]:
    """The runs of windows that follow each other with none missing."""
    for _, of_recording in predictions.groupby(keys, sort=False):
        in_order = of_recording.sort_values("onset")
        for _, stretch in in_order.groupby((in_order["onset"].diff() > 1.5 * step).cumsum()):
            yield stretch


def _activations(stretch: pd.DataFrame, rule: Control) -> Labels:
    """For each window, the command that starts with it, or an empty text."""
    rule.reset()
    probabilities = stretch[[f"p_{name}" for name in rule.classes]].to_numpy()
    commands = np.array([rule.add(*pair) or "" for pair in zip(stretch["onset"], probabilities, strict=True)], object)
    return np.where(commands != np.append("", commands[:-1]), commands, "")


def _first_in_trials(labels: Labels, activations: Labels, idle: str | None) -> tuple[int, NDArray[np.intp], Labels]:
    """The number of trials. For those with an activation, the windows before the first, and whether it is right."""
    is_first = np.append(True, labels[1:] != labels[:-1])
    runs = np.cumsum(is_first) - 1
    active = np.flatnonzero((activations != "") & (labels != idle))
    first = active[np.unique(runs[active], return_index=True)[1]]
    waited = first - np.flatnonzero(is_first)[runs[first]]
    return int((is_first & (labels != idle)).sum()), waited, activations[first] == labels[first]


def _counts(stretch: pd.DataFrame, rule: Control, lag: float) -> dict[str, object]:
    labels = stretch["label"].to_numpy(object)
    activations = _activations(stretch, replace(rule, threshold=stretch["threshold"].iloc[0]))
    n_trials, waited, is_hit = _first_in_trials(labels, activations, rule.idle)
    shifts = np.linspace(0, len(labels), _SHIFTS + 2)[1:-1].astype(int)
    by_chance = [_first_in_trials(labels, np.roll(activations, shift), rule.idle)[2].sum() for shift in shifts]
    is_idle = labels == rule.idle
    return {
        "subject": stretch["subject"].iloc[0],
        "trials": n_trials,
        "hits": is_hit.sum(),
        "chance": np.mean(by_chance),
        "wrong": len(is_hit) - is_hit.sum(),
        "false": (activations[is_idle] != "").sum(),
        "idle_minutes": is_idle.sum() * rule.step / 60,
        "delays": list(lag + rule.step * waited[is_hit.astype(bool)]),
    }


def subject_scores(predictions: pd.DataFrame, windows: Windows, rule: Control) -> pd.DataFrame:
    """A row for each subject, from one model's predictions, each with the ``threshold`` of its fold.

    A window that several folds test on counts once.
    ``chance`` is the share of hits with the same activations shifted in time. ``delay`` is the median over the hits,
    from the start of the trial to the moment at which a client has the window's last sample.
    """
    signal = windows.signal
    middle = sum(signal.decoded) / 2
    lag = signal.tmin + signal.n_times / signal.sfreq - middle + rule.step / 2
    stretches = _stretches(predictions[~predictions.index.duplicated()], rule.step, ["repeat", "fold", "recording"])
    counts = pd.DataFrame(_counts(stretch, rule, lag) for stretch in stretches).groupby("subject", sort=False).sum()
    scores = counts[["hits", "chance", "wrong"]].div(counts["trials"].replace(0, np.nan), axis=0)
    scores["false_per_minute"] = counts["false"] / counts["idle_minutes"].replace(0, np.nan)
    scores["delay"] = [np.median(delays) if delays else np.nan for delays in counts["delays"]]
    scores["threshold"] = predictions.groupby("subject")["threshold"].mean()
    return counts[["trials", "idle_minutes"]].join(scores)
