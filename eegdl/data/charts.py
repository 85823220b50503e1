"""Each recording's place on its patient's timeline, with the seizures in it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Self

from eegdl.client.alarm import Detection
from eegdl.data.recordings import Loaded, Recording
from eegdl.io.bids import bids_root
from eegdl.io.tables import stem_of

Span = tuple[float, float]  # An onset and an end, in seconds.


class Mark(NamedTuple):
    """An event in seconds from its recording's start, as it is written. ``alarm`` is the time at which it was found."""

    onset: float
    duration: float
    confidence: float | None = None
    alarm: float | None = None

    @classmethod
    def of(cls, span: Span, confidence: float | None = None, alarm: float | None = None) -> Self:
        return cls(span[0], round(span[1] - span[0], 3), confidence, alarm)

    @property
    def end(self) -> float:
        return self.onset + self.duration


@dataclass(frozen=True)
class Chart:
    """What is needed of a recording, beside its windows, to score events in it and to write them down.

    Attributes:
        start: Its start on its subject's timeline, in seconds.
        date: Its start in seconds since 1970, if its header says.
        events_path: Where the table of its events belongs in a folder of such, as SzCORE lays that out.
        seizures: In seconds from its start. A clip has ``None``, as its label says whether it all is one.
        n_windows: How many windows were placed in it.
    """

    subject: str
    start: float
    seconds: float
    date: float | None
    events_path: str
    seizures: tuple[Span, ...] | None = None
    n_windows: int = 0

    @classmethod
    def of(cls, recording: Recording, loaded: Loaded, start: float) -> Self:
        return cls(recording.subject, start, loaded.seconds, loaded.start, _events_path(recording))

    def clipped(self, onset: float, end: float) -> Span | None:
        """The part of a span on the timeline that lies in the recording, in seconds from its start."""
        first = round(max(onset - self.start, 0.0), 3)
        last = round(min(end - self.start, self.seconds), 3)
        return (first, last) if first < last else None

    def marks(self, detections: Iterable[Detection]) -> list[Mark]:
        """The parts of a timeline's events that lie in the recording."""
        marks = []
        for event in detections:
            span = self.clipped(event.onset, event.end)
            if span:
                marks.append(Mark.of(span, event.confidence, round(event.alarm - self.start, 3)))
        return marks


def _safe(name: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", name).lstrip(".")


def _events_path(recording: Recording) -> str:
    """The path of a recording's file of events: as the recording's own in BIDS, and otherwise under its subject."""
    file = Path(recording.columns.get("file", ""))
    root = bids_root(file) if file.name and not recording.source else None
    if root is not None and file.absolute().relative_to(root).parts[0] == recording.subject:
        name = stem_of(file).rpartition("_")[0]
        return (file.absolute().parent.relative_to(root) / f"{name}_events.tsv").as_posix()
    own = PurePosixPath(recording.name)
    stem = own.with_name(stem_of(Path(own))) if file.name else own
    return f"sub-{_safe(recording.subject.removeprefix('sub-'))}/{_safe(str(stem))}_events.tsv"
