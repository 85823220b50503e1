"""Choosing an alarm's smoothing and threshold by the events that they give on validation windows."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from eegdl.calls import call
from eegdl.client.alarm import Alarm
from eegdl.data.windows import Rows, Windows
from eegdl.errors import InputError, check_keys
from eegdl.evaluation.alarms import SMOOTHING, on_timeline, rule_for
from eegdl.evaluation.event_scores import values_of
from eegdl.evaluation.events import counts_of, detected_marks, references_of
from eegdl.tasks.task import Array

ALARM = "Alarm"  # Its key under ``choose``.


@dataclass(frozen=True)
class RuleChoice:
    """The settings under ``alarm``, and the values to try for some of them and for the ``threshold``."""

    settings: Mapping[str, Any]
    axes: Mapping[str, list[float]]

    def __post_init__(self) -> None:
        check_keys(f"choose.{ALARM}", self.axes, [*SMOOTHING, "threshold"])
        for key, values in self.axes.items():
            if not (isinstance(values, list | tuple) and values and all(isinstance(one, Real) for one in values)):
                raise InputError(f"choose.{ALARM}.{key} is a list of numbers to try, not {values!r}.")
            for value in values if key in SMOOTHING else []:
                call(f"choose.{ALARM}", Alarm, {**self.settings, key: value}, step=1.0)
        if not all(0 <= value < 1 for value in self.axes.get("threshold", [])):
            raise InputError(f"choose.{ALARM}.threshold has probabilities from 0 to under 1.")

    def best(self, windows: Windows, rows: Rows, outputs: Array, threshold: float) -> dict[str, float]:
        """The values with the highest mean F1 over the patients. ``threshold`` holds unless it is chosen.

        A few seizures leave many tied. Of those, the one that marks the median time is far from both kinds of error.
        """
        probabilities = outputs[:, 1]
        rule = rule_for(windows, self.settings)
        decisions = on_timeline(windows, rows).assign(probability=probabilities)
        references = references_of(decisions, windows.charts, rule["length"])
        tried = [dict(zip(self.axes, one, strict=True)) for one in itertools.product(*self.axes.values())]
        f1 = np.empty(len(tried))
        marked_seconds = np.empty(len(tried))
        for i, values in enumerate(tried):
            smoothing = {key: values[key] for key in SMOOTHING if key in values}
            decided = decisions.assign(positive=probabilities > values.get("threshold", threshold))
            marks = detected_marks(decided, windows.charts, {**rule, **smoothing})
            f1[i] = np.nan_to_num(values_of(counts_of(references, marks))["f1"].mean(), nan=1)
            marked_seconds[i] = sum(mark.duration for own in marks.values() for mark in own)
        tied = sorted(np.flatnonzero(f1 > f1.max() - 1e-9), key=marked_seconds.__getitem__)
        return tried[tied[len(tied) // 2]]
