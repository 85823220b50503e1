"""Lists of seizures: CHB-MIT's summaries, Siena's lists, and plain tables."""

import logging
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import pandas as pd

from eegdl.errors import InputError
from eegdl.io.folders import files_in
from eegdl.io.listed_files import DAY, checked_start, corrected_names
from eegdl.io.tables import find_table, number

log = logging.getLogger(__name__)

_SLACK = 300  # Seconds by which a file may start before the last one's end and still be of the same day.
_LIST = re.compile(r".+-summary\.txt|seizures-list.*\.txt|seizures\.(csv|tsv|xlsx)", re.IGNORECASE)
_FIELD = re.compile(r"(?:(file|registration|seizure)\s*\d*\s*)?(name|start time|end time)\s*:(.*)", re.IGNORECASE)

Spans = list[tuple[float, float]]


@dataclass(frozen=True)
class SeizureList:
    """The files and seizures of a list, as `read_seizures` finds them.

    Attributes:
        starts: Each listed file's first second on the list's timeline, or NaN.
        absent: The files with seizures that are not at hand.
    """

    starts: dict[str, float]
    seizures: pd.DataFrame
    absent: list[str]


def merged_spans(spans: Iterable[Sequence[float]], slack: float = 0.0) -> Spans:
    """Onsets and ends in order, with those joined that overlap or lie within ``slack`` seconds."""
    merged: Spans = []
    for onset, end in sorted(map(tuple, spans)):
        if merged and onset <= merged[-1][1] + slack:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((onset, end))
    return merged


def _clock(text: str, where: str) -> int:
    match = re.search(r"(\d+)[.:](\d\d?)[.:](\d\d?)", text.replace(" ", ""))
    if match is None or int(match[1]) > 47 or max(int(match[2]), int(match[3])) > 59:
        raise InputError(f"{where}: {text.strip()!r} is no time of day. Write it as 19:58:36.")
    return (3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])) % DAY


def _text(path: Path) -> str:
    data = path.read_bytes()
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1", "replace")


def _fields(path: Path) -> Iterator[tuple[str, str, str, str]]:
    """The fields of a text list: where each is, whose it is, its name, and its value."""
    for line, text in enumerate(_text(path).splitlines(), 1):
        match = _FIELD.search(text)
        if match:
            yield f"{path}, line {line}", (match[1] or "seizure").lower(), match[2].lower(), match[3]


def _checked_files(path: Path, files: Sequence[Path]) -> dict[str, tuple[str, float]]:
    """For each name in a text list, the file's real name and the second of the day at which it starts."""
    clocks: dict[str, dict[str, float]] = {"start time": {}, "end time": {}}
    name = ""
    names = []
    for where, owner, field, value in _fields(path):
        if field == "name":
            name = value.strip()
            names.append(name)
        elif owner != "seizure":
            clocks[field].setdefault(name, _clock(value, where))
    starts = {name: clocks["start time"].get(name, math.nan) for name in names}
    corrected = corrected_names(path, starts, files)
    by_name = {file.name: file for file in files}
    checked = {}
    for name, start in starts.items():
        real = corrected.get(name, name)
        checked[name] = real, checked_start(path, by_name.get(real), start, clocks["end time"].get(name, math.nan))
    return checked


def _from_text(path: Path, files: Sequence[Path]) -> tuple[dict[str, float], list[tuple[str, float, float]]]:
    checked = _checked_files(path, files)
    starts: dict[str, float] = {}
    rows: list[tuple[str, float, float]] = []
    file = ""
    onset = None
    length = math.inf
    reached = 0.0
    clock = math.nan
    for where, owner, field, value in _fields(path):
        is_out_of_turn = owner == "seizure" and (field == "start time") != (onset is None)
        if field == "name" and onset is None:
            file, clock = checked[value.strip()]
            length = math.inf
            starts.setdefault(file, math.nan)
        elif field == "name" or not file or is_out_of_turn:
            raise InputError(f"{where}: every seizure needs a file's name, then a start time, then an end time.")
        elif owner != "seizure" and field == "start time":
            if math.isnan(starts[file]):
                # A list has no dates, so a file starts on the first day that puts it after the one before.
                days = max(0, math.ceil((reached - _SLACK - clock) / DAY))
                reached = clock + DAY * days
                starts[file] = reached
        elif owner != "seizure":
            length = (_clock(value, where) - starts[file]) % DAY
            reached = max(reached, starts[file] + length)
        else:
            seconds = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(?:s|seconds?)?\s*", value, re.IGNORECASE)
            time = float(seconds[1]) if seconds else (_clock(value, where) - starts[file]) % DAY
            if onset is None:
                onset = time
                continue
            if not onset <= min(time, length):
                raise InputError(f"{where}: this seizure starts after its end, or outside {file}. Correct the times.")
            if time > length:
                log.warning(
                    f"{path.name}: Seizure {len(rows) + 1} ends {time - length:.0f} s after its recording {file} does, "
                    "which is impossible. It is taken to end with the recording: correct the list if you can."
                )
            rows.append((file, onset, min(time, length) - onset))
            onset = None
    if not starts or onset is not None:
        raise InputError(
            f"{path} is cut off, or is no list of seizures. A table of them needs the columns file, onset and "
            "duration, in seconds."
        )
    return starts, rows


def _from_table(path: Path, files: Sequence[Path]) -> list[tuple[str, float, float]] | None:
    table = find_table(path, "onset")
    if table is None:
        return None
    cells = table.text()
    rows = []
    last = next((name for name in ("duration", "end", "offset") if name in cells), None)
    if "file" not in cells or last is None:
        raise InputError(
            f"{path} needs the columns file, onset, and duration or end, in seconds from the file's start."
        )
    times = "".join([*cells["onset"], *cells[last]])
    if "," in times and ("." in times or table.delimiter == ","):
        raise InputError(f"{path} has times in which a comma or point may mark thousands. Write them as 1200.5.")
    for line, row in cells.iterrows():
        if not PureWindowsPath(row["file"]).suffix:
            raise InputError(f"{path}, line {line}: {row['file']!r} is not the name of a file, with its extension.")
        onset = number(row["onset"])
        value = number(row[last])
        if onset is None or value is None or onset < 0 or value < (0 if last == "duration" else onset):
            raise InputError(
                f"{path}, line {line}: give an onset and {last} in seconds that are in order, not {row['onset']!r} "
                f"and {row[last]!r}."
            )
        duration = value if last == "duration" else value - onset
        rows.append((PureWindowsPath(row["file"]).name, onset, duration))
    corrected = corrected_names(path, {file: math.nan for file, _, _ in rows}, files)
    return [(corrected.get(file, file), onset, duration) for file, onset, duration in rows]


def seizure_list(path: Path, elsewhere: Sequence[Path] = ()) -> SeizureList:
    """A list of seizures, checked against the files in its folder and those ``elsewhere``."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    files = list({file.name: file for file in [*files_in(path.parent), *elsewhere]}.values())
    rows = None if is_patient_list(path) else _from_table(path, files)
    if rows is None:
        starts, rows = _from_text(path, files)
    else:
        starts = {file: math.nan for file, _, _ in rows}
    seizures = pd.DataFrame(rows, columns=["file", "onset", "duration"]).drop_duplicates(ignore_index=True)
    seizures = seizures.astype({"onset": float, "duration": float})
    absent = sorted(set(seizures["file"]) - {file.name for file in files})
    return SeizureList(starts, seizures.assign(time=seizures["file"].map(starts) + seizures["onset"]), absent)


def read_seizures(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CHB-MIT summary, a Siena list, or a table of ``file``, ``onset``, and ``duration`` or ``end``.

    Args:
        path: The list: text, CSV, TSV or xlsx.

    Returns:
        A row for each seizure: its ``file``, its ``onset`` in that and its ``duration`` in seconds, and its ``time`` in
        seconds from the midnight before the first file, where the list gives times of day.
    """
    return seizure_list(Path(path).expanduser()).seizures


def is_list(path: Path) -> bool:
    return bool(_LIST.fullmatch(path.name))


def is_patient_list(path: Path) -> bool:
    """Whether a file is named as CHB-MIT's and Siena's lists are, each of which is one patient's."""
    return is_list(path) and path.suffix.lower() == ".txt"


def _may_list_seizures(path: Path) -> bool:
    """Whether a file may be a list of seizures.

    Somebody's notes can have such a name too, so a text must speak of files and seizures.
    """
    return path.suffix.lower() != ".txt" or all(word in _text(path).lower() for word in ("file name", "seizure"))


def lists_beside(path: Path) -> list[Path]:
    """The lists of seizures in a recording's folder."""
    return list(filter(_may_list_seizures, files_in(path.absolute().parent, is_wanted=_LIST.fullmatch)))
