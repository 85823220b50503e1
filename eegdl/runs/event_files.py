"""A recording's detected events as a file: SzCORE's table, or EDF+ annotations for a viewer."""

import datetime
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from eegdl.data.charts import Chart, Mark
from eegdl.errors import InputError, is_taken
from eegdl.files import atomic, is_writable, write_text

_FORMATS = ("tsv", "edf")
_COLUMNS = "onset", "duration", "eventType", "confidence", "channels", "dateTime", "recordingDuration"
_EDF_YEARS = range(1985, 2085)


def _date_of(chart: Chart) -> datetime.datetime | None:
    return None if chart.date is None else datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=chart.date)


def _write_table(path: Path, chart: Chart, marks: Sequence[Mark]) -> None:
    date = _date_of(chart)
    shared = "n/a", "n/a" if date is None else date.isoformat(" ", "seconds"), repr(float(chart.seconds))
    rows = [_COLUMNS]
    for mark in marks:
        confidence = "n/a" if mark.confidence is None else f"{mark.confidence:.4f}"
        rows.append((f"{mark.onset:.3f}", f"{mark.duration:.3f}", "sz", confidence, *shared))
    if not marks:
        rows.append(("0.000", f"{chart.seconds:.3f}", "bckg", "n/a", *shared))
    write_text(path, "".join("\t".join(row) + "\n" for row in rows))


def _write_annotations(path: Path, chart: Chart, marks: Sequence[Mark]) -> None:
    import edfio

    notes = [edfio.EdfAnnotation(mark.onset, mark.duration, f"sz, confidence {mark.confidence:.2f}") for mark in marks]
    notes = notes or [edfio.EdfAnnotation(0, round(chart.seconds, 3), "bckg")]
    date = _date_of(chart)
    recording = edfio.Recording(startdate=date.date() if date and date.year in _EDF_YEARS else None)
    starttime = date.time().replace(microsecond=0) if date else None
    with atomic(path) as temporary:
        edfio.Edf([], recording=recording, starttime=starttime, annotations=notes).write(temporary)


def write_events(path: Path, chart: Chart, marks: Sequence[Mark], form: str = "tsv") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    (_write_table if form == "tsv" else _write_annotations)(path, chart, marks)


def write_event_folder(
    folder: Path, charts: Mapping[str, Chart], marks: Mapping[str, Sequence[Mark]], form: str = "tsv"
) -> None:
    """Write a file of events for each recording that ``marks`` names."""
    uses = Counter[str]()
    for name, of_recording in marks.items():
        path = folder / charts[name].events_path
        uses[str(path).casefold()] += 1
        number = uses[str(path).casefold()]
        path = path if number == 1 else path.with_stem(f"{path.stem}-{number}")  # Two formats may share one name.
        write_events(path.with_suffix(f".{form}"), charts[name], of_recording, form)


@dataclass(frozen=True)
class EventTarget:
    """What ``--events`` names: a file for one recording's events, or a folder for those of any number."""

    path: Path
    form: str
    is_file: bool

    @classmethod
    def of(cls, name: str, form: str | None) -> Self:
        """The target that an option names. A place that cannot be written to is refused before any work is done."""
        path = Path(name).expanduser()
        suffix = path.suffix.lower().removeprefix(".")
        is_file = suffix in _FORMATS
        if is_file and form not in (None, suffix):
            raise InputError(f"{path.name} is not named as a file of --events-format {form}. Leave that option out.")
        if not is_file and re.fullmatch(r"[a-z]{2,4}", suffix) and not path.is_dir():
            raise InputError(f"Events are written as .tsv or .edf, or into a folder, and not as {path.name}.")
        if path.exists() if is_file else is_taken(path):
            raise InputError(f"{path} already exists. Nothing is overwritten: choose another --events.")
        if not is_writable(path.absolute().parent if is_file else path):
            raise InputError(f"{path} cannot be written to. Choose another --events.")
        return cls(path, suffix if is_file else form or "tsv", is_file)

    def check_holds(self, n_recordings: int) -> None:
        if self.is_file and n_recordings > 1:
            raise InputError(
                f"Each of the {n_recordings:,} recordings gets a file of its own. Give --events a folder, such as "
                f"{self.path.stem}."
            )

    def write(self, charts: Mapping[str, Chart], marks: Mapping[str, Sequence[Mark]]) -> None:
        if not self.is_file:
            write_event_folder(self.path, charts, marks, self.form)
            return
        (name,) = marks
        write_events(self.path, charts[name], marks[name], self.form)
