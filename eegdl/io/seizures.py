"""Lists of seizures: CHB-MIT's summaries, Siena's lists, and plain tables."""

import functools
import itertools
import logging
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import mne
import pandas as pd

from eegdl.errors import InputError
from eegdl.io.arrays import annotate
from eegdl.io.tables import find_table, number

log = logging.getLogger(__name__)

_DAY = 24 * 3600
_SLACK = 300  # Seconds by which a file may start before the last one's end and still be of the same day.
_LIST = re.compile(r".+-summary\.txt|seizures-list.*\.txt|seizures\.(csv|tsv|xlsx)", re.IGNORECASE)
_FIELD = re.compile(r"(?:(file|registration|seizure)\s*\d*\s*)?(name|start time|end time)\s*:(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class SeizureList:
    """``starts`` has each listed file's first second on the list's timeline, or NaN. See `read_seizures`."""

    starts: dict[str, float]
    seizures: pd.DataFrame


def _clock(text: str, where: str) -> int:
    match = re.search(r"(\d+)[.:](\d\d?)[.:](\d\d?)", text.replace(" ", ""))
    if match is None or int(match[1]) > 47 or max(int(match[2]), int(match[3])) > 59:
        raise InputError(f"{where}: {text.strip()!r} is no time of day. Write it as 19:58:36.")
    return (3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])) % _DAY


def _text(path: Path) -> str:
    data = path.read_bytes()
    return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "latin-1", "replace")


def _from_text(path: Path) -> tuple[dict[str, float], list[tuple[str, float, float]]]:
    lines = _text(path).splitlines()
    starts: dict[str, float] = {}
    rows: list[tuple[str, float, float]] = []
    file = ""
    onset = None
    length = math.inf
    reached = 0.0
    for line, text in enumerate(lines, 1):
        match = _FIELD.search(text)
        if match is None:
            continue
        owner = (match[1] or "seizure").lower()
        field = match[2].lower()
        value = match[3]
        where = f"{path}, line {line}"
        is_out_of_turn = owner == "seizure" and (field == "start time") != (onset is None)
        if field == "name" and onset is None:
            file = value.strip()
            length = math.inf
            starts.setdefault(file, math.nan)
        elif field == "name" or not file or is_out_of_turn:
            raise InputError(f"{where}: every seizure needs a file's name, then a start time, then an end time.")
        elif owner != "seizure" and field == "start time":
            if math.isnan(starts[file]):
                # A list has no dates, so a file starts on the first day that puts it after the one before.
                clock = _clock(value, where)
                days = max(0, math.ceil((reached - _SLACK - clock) / _DAY))
                reached = clock + _DAY * days
                starts[file] = reached
        elif owner != "seizure":
            length = (_clock(value, where) - starts[file]) % _DAY
            reached = max(reached, starts[file] + length)
        else:
            seconds = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(?:s|seconds?)?\s*", value, re.IGNORECASE)
            time = float(seconds[1]) if seconds else (_clock(value, where) - starts[file]) % _DAY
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


def _from_table(path: Path) -> list[tuple[str, float, float]] | None:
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
            raise InputError(f"{path}, line {line}: give an onset and {last} in seconds that are in order.")
        duration = value if last == "duration" else value - onset
        rows.append((PureWindowsPath(row["file"]).name, onset, duration))
    return rows


def seizure_list(path: Path) -> SeizureList:
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    rows = None if path.suffix.lower() == ".txt" and _LIST.fullmatch(path.name) else _from_table(path)
    if rows is None:
        starts, rows = _from_text(path)
    else:
        starts = {file: math.nan for file, _, _ in rows}
    seizures = pd.DataFrame(rows, columns=["file", "onset", "duration"]).drop_duplicates(ignore_index=True)
    seizures = seizures.astype({"onset": float, "duration": float})
    return SeizureList(starts, seizures.assign(time=seizures["file"].map(starts) + seizures["onset"]))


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


@functools.lru_cache(maxsize=64)
def _named_lists(folder: Path, changed: int) -> list[Path]:
    return sorted(filter(is_list, folder.iterdir()))


def _may_list_seizures(path: Path) -> bool:
    """Somebody's notes can have such a name too, so a text must speak of files and seizures."""
    return path.suffix.lower() != ".txt" or all(word in _text(path).lower() for word in ("file name", "seizure"))


def lists_beside(path: Path) -> list[Path]:
    """The lists of seizures in a recording's folder."""
    folder = path.absolute().parent
    return list(filter(_may_list_seizures, _named_lists(folder, folder.stat().st_mtime_ns)))


def annotate_seizures(raw: mne.io.BaseRaw, path: Path) -> None:
    """Cover a recording with ``seizure`` and ``background``, if its folder has a list."""
    lists = lists_beside(path)
    if not lists:
        return
    listed = pd.concat(seizure_list(file).seizures for file in lists)
    seizures = listed[listed["file"] == path.name].drop_duplicates("onset").sort_values("onset")
    times = []
    for seizure in seizures.itertuples():
        times += [seizure.onset, seizure.onset + seizure.duration]
    edges = [0, *(min(round(time * raw.info["sfreq"]), raw.n_times) for time in times), raw.n_times]
    if edges != sorted(edges):
        raise InputError(f"The seizures that {lists[0]} lists for it overlap.")
    for i, (start, stop) in enumerate(itertools.pairwise(edges)):
        if stop > start:
            annotate(raw, [start], "seizure" if i % 2 else "background", stop - start)
