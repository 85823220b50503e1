"""Checking what a list of seizures says of a file, its name and its start, against the files themselves."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from eegdl.io.edf import clock_of
from eegdl.io.tables import stem_of, suffix_of

log = logging.getLogger(__name__)

DAY = 24 * 3600
_AGREEMENT = 2  # Seconds.


def _bare(name: str) -> str:
    """A name without what slips in typing: case, separators at its end, spaces, and the letter O for 0."""
    return re.sub(r"[-_. ]+$", "", stem_of(Path(name))).lower().replace("o", "0").replace(" ", "").replace("_", "-")


def _header_clock(file: Path) -> tuple[int, float] | None:
    return clock_of(file) if file.suffix.lower() in (".edf", ".bdf") else None


def _apart(first: float, second: float) -> float:
    """Seconds between two times of day."""
    return abs((first - second + DAY / 2) % DAY - DAY / 2)


def corrected_names(source: Path, clocks: Mapping[str, float], files: Sequence[Path]) -> dict[str, str]:
    """The real names of misspelled files. ``clocks`` has each listed name's second of the day, or NaN.

    A name that no file has is that of the one unlisted file with nearly that name, or else with that start.
    """
    present = {file.name for file in files}
    names: dict[str, str] = {}
    for name in (name for name in clocks if name not in present):
        unlisted = [file for file in files if file.name not in clocks and file.name not in names.values()]
        unlisted = [file for file in unlisted if suffix_of(file) == suffix_of(Path(name))]
        same = [file for file in unlisted if _bare(file.name) == _bare(name)]
        longer = [file for file in unlisted if re.fullmatch(rf"{re.escape(_bare(name))}-\d+", _bare(file.name))]
        starts = {file: _header_clock(file) for file in ([] if math.isnan(clocks[name]) else unlisted)}
        timely = [file for file, start in starts.items() if start and _apart(start[0], clocks[name]) <= _AGREEMENT]
        found = next((candidates[0] for candidates in (same, timely, longer) if len(candidates) == 1), None)
        if found:
            names[name] = found.name
            log.warning(f"{source.name}: There is no {name}, so that is taken to mean {found.name}.")
    return names


def checked_start(source: Path, file: Path | None, start: float, end: float) -> float:
    """A file's second of the day on the list's clock. Where its header has another, the file's length decides."""
    header = file and _header_clock(file)
    if not file or not header or math.isnan(start) or _apart(header[0], start) <= _AGREEMENT:
        return start
    header_start, length = header
    if _apart(start + length, end) <= _AGREEMENT:  # The list agrees with itself, and the header has been anonymised.
        return start
    fits = _apart(header_start + length, end) < _apart(start + length, end)
    chosen = "the header's is used, as it fits the list's end time" if fits else "the list's is used"
    log.warning(
        f"{source.name}: It has {file.name} start {_apart(header_start, start):,.0f} s from when its header does, and "
        f"{chosen}. Its seizures' times depend on that: correct the list if you can."
    )
    return header_start if fits else start
