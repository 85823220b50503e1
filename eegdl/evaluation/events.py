"""Detected events against annotated seizures, counted as SzCORE counts them (Dan et al. 2024)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

from eegdl.data.charts import Chart, Mark
from eegdl.evaluation.alarms import Rule, follow

Marks = Mapping[str, Sequence[Mark]]  # By recording.

COUNTS = ["seizures", "detected", "false_alarms", "seconds"]
_TOLERANCES = EventScoring.Parameters()


@dataclass(frozen=True)
class Reference:
    """The annotated ``seizures`` and the ``seconds`` that are scored of one recording, which may not be ``whole``."""

    chart: Chart
    seizures: Sequence[Mark]
    seconds: float
    is_whole: bool


def references_of(decisions: pd.DataFrame, charts: Mapping[str, Chart], length: float) -> dict[str, Reference]:
    """A `Reference` for each recording of one model's windows. If they cover only a part, only that is scored."""
    references = {}
    for name, own in decisions.groupby("recording", sort=False):
        chart = charts[name]
        spans = [(0.0, chart.seconds)] * int(own["true"].any()) if chart.seizures is None else chart.seizures
        seizures = list(map(Mark.of, spans))
        is_whole = len(own) == chart.n_windows
        seconds = float(max(1, int(chart.seconds)))
        if not is_whole:
            onsets = np.sort(own["onset"].to_numpy())
            seizures = [one for one in seizures if ((onsets < one.end) & (one.onset < onsets + length)).any()]
            seconds = float(np.diff(onsets, append=np.inf).clip(max=length).sum())
        references[name] = Reference(chart, seizures, seconds, is_whole)
    return references


def detected_marks(decisions: pd.DataFrame, charts: Mapping[str, Chart], rule: Rule) -> dict[str, list[Mark]]:
    """The events of one model's decisions, in each recording that it has decided on."""
    marks = {}
    for _, of_patient in decisions.sort_values("time").groupby("subject", sort=False):
        events = follow(of_patient, rule).events
        onsets, ends = np.reshape([(event.onset, event.end) for event in events], (-1, 2)).T
        for name in of_patient["recording"].unique():
            chart = charts[name]
            near = slice(np.searchsorted(ends, chart.start), np.searchsorted(onsets, chart.start + chart.seconds))
            marks[name] = chart.marks(events[near])
    return marks


def _annotation(marks: Sequence[Mark], chart: Chart) -> Annotation:
    """Some events in whole seconds, as SzCORE's evaluation reads a table of them."""
    mask = np.zeros(max(1, int(chart.seconds)), bool)
    for mark in marks:
        mask[int(mark.onset) : int(mark.end)] = True
    return Annotation(mask, 1)


def _scoring(reference: Reference, marks: Sequence[Mark]) -> EventScoring:
    return EventScoring(_annotation(reference.seizures, reference.chart), _annotation(marks, reference.chart))


def counts_of(references: Mapping[str, Reference], marks: Marks) -> pd.DataFrame:
    """The `COUNTS` of each patient, which are the sums over their recordings."""
    rows = []
    for name, reference in references.items():
        scoring = _scoring(reference, marks[name]) if reference.seizures or marks[name] else None
        found = (scoring.refTrue, scoring.tp, scoring.fp) if scoring else (0, 0, 0)
        rows.append([reference.chart.subject, *found, reference.seconds])
    return pd.DataFrame(rows, columns=["subject", *COUNTS]).groupby("subject", sort=False).sum()


def _hits(mark: Mark, seizure: Mark) -> bool:
    first = int(seizure.onset) - _TOLERANCES.toleranceStart
    last = int(seizure.end) + _TOLERANCES.toleranceEnd
    return bool(int(mark.onset) < last and first < int(mark.end))


def outcomes_of(references: Mapping[str, Reference], marks: Marks) -> pd.DataFrame:
    """A row for each seizure, ``detected`` or ``missed``, and for each event that is ``false``.

    A detected seizure has the confidence of the first event that hits it, and the ``delay`` from its onset to that
    event's alarm. Unlike the counts, the rows join no neighbours and split no long event.
    """
    rows: list[list[Any]] = []
    for name, reference in references.items():
        place = [reference.chart.subject, name]
        for seizure in reference.seizures:
            hit = next((mark for mark in marks[name] if _hits(mark, seizure)), None)
            if hit is None or hit.alarm is None:
                rows.append([*place, "missed", seizure.onset, seizure.duration, np.nan, np.nan])
                continue
            delay = round(hit.alarm - seizure.onset, 3)
            rows.append([*place, "detected", seizure.onset, seizure.duration, hit.confidence, delay])
        for mark in marks[name]:
            if not any(_hits(mark, seizure) for seizure in reference.seizures):
                rows.append([*place, "false", mark.onset, mark.duration, mark.confidence, np.nan])
    return pd.DataFrame(rows, columns=["subject", "recording", "outcome", "onset", "duration", "confidence", "delay"])
