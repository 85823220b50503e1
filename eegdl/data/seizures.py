"""Labelling sliding windows by where they lie between seizures."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.charts import Chart
from eegdl.data.labels import Labeller, steps_in
from eegdl.data.recordings import Loaded, Recording
from eegdl.data.timeline import APART, Timeline, timeline_of, warn_of_strays
from eegdl.errors import InputError, check_choice, listing
from eegdl.io.tables import stem_of

log = logging.getLogger(__name__)

PERIODS = ("interictal", "preictal", "horizon", "ictal", "postictal")
_CLASSES = {
    "prediction": {"interictal": "interictal", "preictal": "preictal"},
    "detection": {**dict.fromkeys([*PERIODS, "unused"], "background"), "ictal": "seizure"},
    "periods": {name: name for name in PERIODS},
}


@dataclass(frozen=True)
class Periods:
    """The lengths in seconds of the periods around a seizure.

    Attributes:
        task: The classes: ``prediction`` (pre-ictal or inter-ictal), ``detection`` (seizure or background), or all
            five ``periods``.
        preictal, horizon: The pre-ictal period lasts this long, and ends ``horizon`` before the onset.
        postictal: How long after a seizure nothing else is counted.
        lead: A seizure is predicted only if it follows this long a time free of seizures.
        buffer: Time before the pre-ictal period that is not counted as inter-ictal.
        file: A list of seizures. By default, one that lies beside the recordings.
        markers: The annotations of seizures. By default, those that say seizure, sz or ictal.
        regular: For detection, whether the windows slide through each recording as a client's do, with the class of
            their middle. Otherwise they start anew at each seizure's onset and end.
    """

    task: str = "prediction"
    preictal: float = 3600.0
    horizon: float = 300.0
    postictal: float = 1800.0
    lead: float = 14400.0
    buffer: float = 0.0
    file: str | None = None
    markers: Sequence[str] | None = None
    regular: bool = False

    def __post_init__(self) -> None:
        check_choice("data.seizures.regular", self.regular, [True, False])
        check_choice("data.seizures.task", self.task, _CLASSES)
        times = self.preictal, self.horizon, self.postictal, self.lead, self.buffer
        if not all(isinstance(time, Real) and time >= 0 for time in times) or not self.preictal:
            raise InputError("The times of data.seizures are seconds: preictal above 0, and the others 0 or more.")
        if isinstance(self.markers, str):
            raise InputError(f"data.seizures.markers is a list, such as [{self.markers}].")

    def leads(self, seizures: NDArray[np.float64], recorded: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which seizures follow a free stretch, and have half of their pre-ictal period ``recorded``."""
        onsets, ends = seizures.T
        previous_ends = np.append(-np.inf, ends)[:-1]
        last = onsets[:, None] - self.horizon
        first = np.maximum(last - self.preictal, previous_ends[:, None] + self.postictal)
        covered = (recorded[:, 1].clip(first, last) - recorded[:, 0].clip(first, last)).sum(1)
        return (onsets - previous_ends >= self.lead) & (covered >= self.preictal / 2)

    def spans(self, seizures: NDArray[np.float64], leads: NDArray[np.bool_], start: float, stop: float) -> pd.DataFrame:
        """``start``, ``stop`` and ``marker`` of the periods that fill a stretch of time."""
        onsets, ends = seizures.T
        warned = onsets - self.horizon - self.preictal
        layers = {  # Each covers those before it.
            "unused": (warned - self.buffer, onsets),
            "preictal": (warned[leads], onsets[leads]),
            "horizon": (onsets[leads] - self.horizon, onsets[leads]),
            "postictal": (ends, ends + self.postictal),
            "ictal": (onsets, ends),
        }
        bounds = np.concatenate([[start, stop], *itertools.chain(*layers.values())])
        edges = np.unique(bounds.clip(start, stop))
        names = np.full(len(edges) - 1, "interictal", dtype=object)
        middles = (edges[:-1, None] + edges[1:, None]) / 2
        for name, (first, last) in layers.items():
            names[((first < middles) & (middles < last)).any(1)] = name
        labels = pd.Series(names).map(_CLASSES[self.task]).fillna("")
        spans = pd.DataFrame({"start": edges[:-1], "stop": edges[1:], "marker": labels})
        run_numbers = (labels != labels.shift()).cumsum()
        runs = spans.groupby(run_numbers).agg({"start": "min", "stop": "max", "marker": "first"})
        return runs[runs["marker"] != ""]


def _numbers(chosen: NDArray[np.bool_]) -> str:
    """Some seizures in words: ``number 2, 5 of 7, in order of time``."""
    return f"number {listing(np.flatnonzero(chosen) + 1, len(chosen))} of {len(chosen)}, in order of time"


def _without_seizures(subject: str) -> str:
    return (
        f"{subject} has no seizure. Annotate them as seizure, or name their markers in data.seizures.markers or their "
        "list in data.seizures.file. For clips, set data.label=."
    )


def _blocks(nearest: pd.Series, labels: pd.Series) -> pd.Series:
    """Number each window's seizure. One whose windows lack a class joins the next, or at the end the last."""
    numbers = {}
    number = 1
    classes_seen = set[str]()
    for seizure, of_seizure in labels.groupby(nearest):
        numbers[seizure] = number
        classes_seen = classes_seen | set(of_seizure)
        if len(classes_seen) > 1:
            number = number + 1
            classes_seen = set()
    return nearest.map(numbers).clip(upper=max(1, number - 1))


@dataclass
class SeizureLabeller(Labeller):
    """Labels windows by their place among a patient's seizures.

    Adds to the table each window's ``time`` on its patient's timeline, the onset of its ``seizure``, and the ``block``
    of windows that go with that seizure. With ``label``, the recordings are clips that have only a block.
    """

    periods: Periods = field(default_factory=Periods)
    _timelines: dict[str, tuple[Timeline, NDArray[np.bool_]]] = field(default_factory=dict, init=False)
    _clips: dict[str, str] = field(default_factory=dict, init=False)
    _charts: dict[str, Chart] = field(default_factory=dict, init=False)

    def begin(self, recordings: Sequence[Recording], loaded: Sequence[Loaded]) -> None:
        if self.label is not None:
            self._group_clips(recordings)
            longest = max(signal.seconds for signal in loaded)
            for number, (recording, signal) in enumerate(zip(recordings, loaded, strict=True)):
                self._charts[recording.name] = Chart.of(recording, signal, number * (APART + longest))
            return
        warn_of_strays(recordings, self.periods.file)
        by_subject: dict[str, list[tuple[Recording, Loaded]]] = {}
        for recording, signal in zip(recordings, loaded, strict=True):
            by_subject.setdefault(recording.subject, []).append((recording, signal))
        for subject, pairs in by_subject.items():
            self._timelines[subject] = self._timeline(subject, pairs)
            timeline, _ = self._timelines[subject]
            for recording, signal in pairs:
                chart = Chart.of(recording, signal, timeline.starts[recording.name])
                seizures = itertools.starmap(chart.clipped, timeline.seizures.tolist())
                self._charts[recording.name] = replace(chart, seizures=tuple(filter(None, seizures)))
        free = [subject for subject, (timeline, _) in self._timelines.items() if not len(timeline.seizures)]
        if len(free) == len(by_subject):
            raise InputError(_without_seizures(listing(free, 6)))
        if free:
            log.warning(f"These patients have no seizure, so all their time is background: {listing(free, 12)}.")

    def charts(self) -> dict[str, Chart]:
        return self._charts

    def _group_clips(self, recordings: Sequence[Recording]) -> None:
        for recording in recordings:
            stem = stem_of(Path(recording.name))
            seizure = recording.columns.get("seizure") or stem.rpartition("_")[0] or stem
            self._clips[recording.name] = f"{recording.subject}: {seizure}"
        named = "the column seizure" if "seizure" in recordings[0].columns else "the file's name up to its last _"
        log.info(f"The clips are of {len(set(self._clips.values()))} seizures, told apart by {named}.")

    def _timeline(self, subject: str, pairs: Sequence[tuple[Recording, Loaded]]) -> tuple[Timeline, NDArray[np.bool_]]:
        """A patient's timeline, and which of its seizures are lead seizures."""
        needs_leads = self.periods.task != "detection"
        timeline = timeline_of(pairs, self.periods.file, self.periods.markers, needs_dates=needs_leads)
        if needs_leads and not len(timeline.seizures):
            raise InputError(_without_seizures(subject))
        starts = np.array([timeline.starts[recording.name] for recording, _ in pairs])
        seconds = np.array([loaded.seconds for _, loaded in pairs])
        leads = self.periods.leads(timeline.seizures, np.column_stack([starts, starts + seconds]))
        counted = f", of which {leads.sum()} are lead seizures" if needs_leads else ""
        log.info(f"{subject}: {seconds.sum() / 3600:.1f} hours and {len(leads)} seizures{counted}.")
        if needs_leads and leads.any() and not leads.all():
            log.info(f"{subject}: These are no lead seizures, and are not scored: {_numbers(~leads)}.")
        if needs_leads and not leads.any():
            raise InputError(
                f"{subject} has no lead seizure: one needs {self.periods.lead:g} s free of seizures before it "
                "(data.seizures.lead), and half of its pre-ictal period recorded (data.seizures.preictal)."
            )
        return timeline, leads

    def sliding(self, recording: Recording, loaded: Loaded, length: int, step: float) -> pd.DataFrame:
        if self.label is not None or self.periods.task != "detection" or not self.periods.regular:
            return super().sliding(recording, loaded, length, step)
        spans = self._spans(recording, loaded)
        samples = np.array(steps_in(0, len(loaded.samples), length, step), np.int64)
        labels = spans["label"].to_numpy()[np.searchsorted(spans["stop"], samples + length / 2, "right")]
        return pd.DataFrame({"sample": samples, "label": labels, "stimulus": "", "target": ""})

    def _spans(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        if self.label is not None:
            return super()._spans(recording, loaded)
        timeline, leads = self._timelines[recording.subject]
        spans = self.periods.spans(timeline.seizures - timeline.starts[recording.name], leads, 0, loaded.seconds)
        samples = (spans[["start", "stop"]] * loaded.sfreq).round().astype(np.int64)
        return samples.assign(marker="", label=spans["marker"])

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.label is not None:
            return table.assign(block=table["recording"].map(self._clips))
        return pd.concat([self._placed(*pair) for pair in table.groupby("subject", sort=False)], ignore_index=True)

    def _placed(self, subject: str, table: pd.DataFrame) -> pd.DataFrame:
        timeline, leads = self._timelines[subject]
        periods = self.periods
        table = table.assign(time=table["recording"].map(timeline.starts) + table["onset"]).sort_values("time")
        if periods.task == "prediction" and "interictal" not in set(table["label"]):
            raise InputError(
                f"{subject} has no inter-ictal time. It needs signal from more than "
                f"{(periods.horizon + periods.preictal + periods.buffer) / 60:g} minutes before a seizure and "
                f"{periods.postictal / 60:g} after one: add recordings, or shorten the periods in data.seizures."
            )
        if not len(timeline.seizures):
            return table.assign(seizure=np.inf, block=f"{subject}, no seizure")
        if periods.task == "detection":  # A window goes with the nearest seizure.
            seizures = timeline.seizures
            edges = (seizures[:-1, 1] + seizures[1:, 0]) / 2
        else:  # It goes with the next.
            seizures = timeline.seizures[leads]
            edges = seizures[:-1, 1] + periods.postictal
        table["seizure"] = seizures[np.searchsorted(edges, table["time"] + 0.5, "right"), 0]
        is_positive = table["label"].isin(["seizure", "preictal"])
        unseen = np.isin(timeline.seizures[:, 0], np.setdiff1d(seizures[:, 0], table["seizure"][is_positive]))
        if unseen.any():
            unused = "not trained on" if periods.task == "detection" else "not used"
            log.warning(f"{subject}: These seizures are {unused}, as no whole window shows them: {_numbers(unseen)}.")
        return table.assign(block=f"{subject}, seizure " + _blocks(table["seizure"], table["label"]).astype(str))
