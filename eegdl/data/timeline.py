"""A patient's recordings and seizures on one axis of time."""

import itertools
import logging
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.recordings import Loaded, Recording
from eegdl.errors import InputError, listing
from eegdl.io.seizures import SeizureList, Spans, lists_beside, merged_spans, seizure_list
from eegdl.io.tables import number

log = logging.getLogger(__name__)

SEIZURE = re.compile(r"(?<![a-z])(?<!no.)(?<!non.)(?<!pre.)(?<!post.)(?<!inter.)(seizure|sz|ictal)(?![a-z])", re.I)
END = re.compile(r"(?<![a-z])(end|offset|stop)(?![a-z])", re.IGNORECASE)
APART = 24 * 3600.0  # Seconds put between stays whose distance is not known.
_OVERLAP = 60.0  # Seconds by which neighbouring recordings may seem to overlap.


@dataclass(frozen=True)
class Timeline:
    """Each recording's start by its name, and the ``(seizures, 2)`` onsets and ends in order, all in seconds."""

    starts: dict[str, float]
    seizures: NDArray[np.float64]


def _file(recording: Recording) -> Path:
    return Path(recording.columns.get("file", recording.name))


def _lists_beside(recording: Recording) -> list[Path]:
    return lists_beside(_file(recording)) if "file" in recording.columns else []


def _annotated(loaded: Loaded, markers: Sequence[str] | None) -> Spans:
    spans: Spans = []
    for note in loaded.notes[loaded.notes["kind"] == "marker"].itertuples():
        is_seizure = note.marker in map(str, markers) if markers else SEIZURE.search(note.marker)
        if not is_seizure:
            continue
        if not END.search(note.marker):
            spans.append((note.start / loaded.sfreq, note.stop / loaded.sfreq))
        elif spans:
            spans[-1] = spans[-1][0], note.start / loaded.sfreq
    return spans


def _stated_start(recording: Recording, loaded: Loaded) -> float:
    text = recording.columns.get("start")
    if not text:
        return math.nan if loaded.start is None else loaded.start
    try:
        seconds = number(text)
        return pd.to_datetime(text, format="ISO8601").timestamp() if seconds is None else seconds
    except ValueError:
        raise InputError(
            f"{recording.name} starts at {text!r}. Write seconds, or a date as 2024-03-01 14:05:00."
        ) from None


def _stay(
    pairs: Sequence[tuple[Recording, Loaded]], listed: SeizureList | None, markers: Sequence[str] | None
) -> Timeline:
    """Recordings that share a clock: the table's ``start``, else that of their list, else their headers' dates."""
    known = listed.starts if listed else {}
    starts = {recording.name: known.get(_file(recording).name, math.nan) for recording, _ in pairs}
    by_table = any(recording.columns.get("start") for recording, _ in pairs)
    by_list = not by_table and np.isfinite(list(starts.values())).all()
    if not by_list:
        starts = {recording.name: _stated_start(recording, loaded) for recording, loaded in pairs}
    advice = "Give each one's start in a table of recordings, in a column named start."
    unknown = [name for name, start in starts.items() if math.isnan(start)]
    if unknown:
        if len(pairs) > 1:
            raise InputError(f"It is not known when {listing(unknown, 6)} started. {advice}")
        starts[unknown[0]] = 0.0
    spans = sorted((starts[recording.name], loaded.seconds, recording.name) for recording, loaded in pairs)
    for (start, length, name), (later, _, other) in itertools.pairwise(spans):
        if later < start + length - min(_OVERLAP, length / 2):
            raise InputError(f"{other} starts before {name} ends, so their times cannot be right. {advice}")
    seizures = []
    for recording, loaded in pairs:
        seizures += [np.add(span, starts[recording.name]) for span in _annotated(loaded, markers)]
    if listed:
        # A seizure in a file that is not at hand still says what the hours around it are.
        places = known if by_list else {_file(recording).name: starts[recording.name] for recording, _ in pairs}
        onsets = listed.seizures["file"].map(places) + listed.seizures["onset"]
        seizures += list(np.column_stack([onsets, onsets + listed.seizures["duration"]])[onsets.notna()])
    return Timeline(starts, np.reshape(seizures, (-1, 2)))


def in_order_of_date(pairs: Sequence[tuple[Recording, Loaded]]) -> list[tuple[Recording, Loaded]]:
    """Each subject's recordings by the table's ``start``, or else their headers' dates, where those tell them apart."""
    ordered = list(pairs)
    places_of: dict[str, list[int]] = {}
    for place, (recording, _) in enumerate(pairs):
        places_of.setdefault(recording.subject, []).append(place)
    for subject, places in places_of.items():
        starts = np.array([_stated_start(*pairs[place]) for place in places])
        if len(places) > 1 and (np.isnan(starts).any() or len(set(starts)) < len(starts)):
            log.warning(
                f"{subject}: The recordings do not each have a date of their own, so their order in time is taken to "
                "be that of the files. A table of recordings can give each one's start."
            )
        if not np.isnan(starts).any():
            for place, index in zip(places, np.argsort(starts, kind="stable"), strict=True):
                ordered[place] = pairs[places[index]]
    return ordered


def _list(path: Path, recordings: Sequence[Recording]) -> SeizureList:
    return seizure_list(path, [_file(recording) for recording in recordings])


def warn_of_strays(recordings: Sequence[Recording], file: str | None) -> None:
    """Name the listed seizures in files that the run does not have. A slip in a name would mislabel hours."""
    beside = set[Path]().union(*map(_lists_beside, recordings))
    names = [_file(recording).name for recording in recordings]
    for path in [Path(file).expanduser()] if file else sorted(beside):
        listed = _list(path, recordings if file else [])
        reported = [] if file else listed.absent  # The search for recordings has named these.
        strays = listed.seizures["file"][~listed.seizures["file"].isin([*names, *reported])]
        if len(strays):
            log.warning(
                f"{path.name}: Its seizures in {listing(strays.unique())} are not used, as those are no recording here."
            )


def _are_undated(pairs: Sequence[tuple[Recording, Loaded]], listed: SeizureList | None) -> bool:
    """Whether nothing gives each recording a start of its own, as where headers have been anonymised."""
    if listed and all(np.isfinite(listed.starts.get(_file(recording).name, math.nan)) for recording, _ in pairs):
        return False
    starts = [_stated_start(*pair) for pair in pairs]
    return len(pairs) > 1 and (any(map(math.isnan, starts)) or len(set(starts)) < len(starts))


def _stays(
    pairs: Sequence[tuple[Recording, Loaded]], file: str | None, markers: Sequence[str] | None, needs_dates: bool
) -> Iterator[tuple[Timeline, list[tuple[Recording, Loaded]]]]:
    by_list: dict[Path | None, list[tuple[Recording, Loaded]]] = {}
    for recording, loaded in pairs:
        beside = next(iter(_lists_beside(recording)), None)
        by_list.setdefault(Path(file).expanduser() if file else beside, []).append((recording, loaded))
    for path, members in by_list.items():
        listed = _list(path, [recording for recording, _ in members] if file else []) if path else None
        cause = "The recordings have no dates of their own."
        if needs_dates or not _are_undated(members, listed):
            try:
                yield _stay(members, listed, markers), members
                continue
            except InputError as error:  # Anonymised headers may keep the time of day, and lose the day.
                if needs_dates:
                    raise
                cause = str(error)
        log.warning(f"{members[0][0].subject}: The alarm starts anew in each file. {cause}")
        own_times = replace(listed, starts={}) if listed else None
        yield from ((_stay([pair], own_times, markers), [pair]) for pair in members)


def timeline_of(
    pairs: Sequence[tuple[Recording, Loaded]], file: str | None, markers: Sequence[str] | None, needs_dates: bool = True
) -> Timeline:
    """One patient's timeline from 0, from the list ``file`` or those beside the recordings, and from annotations.

    Unless it ``needs_dates``, recordings that have none, or none that can be right, are put a day apart.
    """
    starts = dict[str, float]()
    spans = list[list[float]]()
    next_start = 0.0
    for stay, members in _stays(pairs, file, markers, needs_dates):
        shift = next_start - min(stay.starts.values())
        starts |= {name: start + shift for name, start in stay.starts.items()}
        spans += (stay.seizures + shift).tolist()
        ends = [starts[recording.name] + loaded.seconds for recording, loaded in members]
        next_start = max([*ends, *(end for _, end in spans)]) + APART
    merged = merged_spans(spans, slack=1)  # A list and an annotation may both name one seizure.
    return Timeline(starts, np.reshape(merged, (-1, 2)))
