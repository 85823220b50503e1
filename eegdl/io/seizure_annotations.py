"""A recording's seizures as annotations, from a list in its folder or from the Temple University corpus's files."""

import itertools
import logging
from pathlib import Path

import mne

from eegdl.errors import InputError, listing
from eegdl.io.arrays import annotate
from eegdl.io.seizures import Spans, lists_beside, merged_spans, seizure_list
from eegdl.io.tables import Text, number, stem_of

log = logging.getLogger(__name__)

_TUSZ_SUFFIXES = (".csv_bi", ".tse_bi", ".tse", ".csv")
_TUSZ_SEIZURES = {"seiz", "fnsz", "gnsz", "spsz", "cpsz", "absz", "tnsz", "cnsz", "tcsz", "atsz", "mysz"}


def tusz_files(path: Path) -> list[Path]:
    """The files of TUSZ labels beside a recording: its namesakes that start as the corpus's labels do."""
    namesakes = [path.with_name(stem_of(path) + suffix) for suffix in _TUSZ_SUFFIXES]
    return [file for file in namesakes if file != path and file.is_file() and _is_tusz(file)]


def _is_tusz(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix != ".csv" or b"channel,start_time,stop_time,label" in file.read(4096)


def _tusz_rows(path: Path) -> list[tuple[int, str, str, str]]:
    """The line, start, stop and label of each entry."""
    table = Text.of(path).with_column({"start_time"})
    if table is not None:
        cells = table.text()
        if not {"stop_time", "label"} <= set(cells):
            raise InputError(f"{path} needs the columns start_time, stop_time and label.")
        return list(cells[["start_time", "stop_time", "label"]].itertuples())
    lines = enumerate(map(str.split, path.read_text("latin-1").splitlines()), 1)
    return [(line, cells[0], cells[1], cells[2]) for line, cells in lines if len(cells) > 2 and cells[1] != "="]


def _tusz_spans(path: Path) -> Spans:
    """The seizures in a file of TUSZ labels. Those that are given for each channel are merged."""
    rows = _tusz_rows(path)
    unknown = {label for *_, label in rows if label.lower() not in {*_TUSZ_SEIZURES, "bckg"}}
    if unknown:
        log.warning(f"{path.name}: These labels are taken as no seizure: {listing(map(repr, sorted(unknown)))}.")
    if not rows:
        log.warning(f"{path.name}: It has no entry, so its recording is taken to have no seizure.")
    spans = []
    for line, start, stop, label in rows:
        onset = number(start)
        end = number(stop)
        if onset is None or end is None or not 0 <= onset <= end:
            raise InputError(f"{path}, line {line}: {start!r} and {stop!r} are no start and stop in seconds.")
        if label.lower() in _TUSZ_SEIZURES:
            spans.append((onset, end))
    return merged_spans(spans)


def _listed_spans(path: Path, lists: list[Path]) -> Spans:
    spans: dict[float, float] = {}
    for file in lists:
        listed = seizure_list(file)
        seizures = listed.seizures
        for seizure in seizures[seizures["file"] == path.name].itertuples():
            spans.setdefault(seizure.onset, seizure.onset + seizure.duration)
        if listed.absent and path.name not in listed.starts:
            log.warning(
                f"{path.name}: {file.name} does not name it, so it is taken to have no seizure. But that list has "
                f"seizures in {listing(listed.absent, 6)}, which are not there. Check the spelling."
            )
    return sorted(spans.items())


def annotate_seizures(raw: mne.io.BaseRaw, path: Path) -> None:
    """Cover a recording with ``seizure`` and ``background``, if a file beside it says where its seizures are."""
    lists = lists_beside(path)
    sources = lists or tusz_files(path)
    if not sources:
        return
    spans = _listed_spans(path, lists) if lists else _tusz_spans(sources[0])
    sfreq = raw.info["sfreq"]
    late = [f"{onset:g} s" for onset, _ in spans if onset * sfreq >= raw.n_times]
    if late:
        log.warning(
            f"{path.name}: It ends after {raw.n_times / sfreq:g} s, so these seizures of {sources[0].name} are not "
            f"used: {listing(late)}."
        )
    edges = [0, *(min(round(time * sfreq), raw.n_times) for time in itertools.chain(*spans)), raw.n_times]
    if edges != sorted(edges):
        raise InputError(f"The seizures that {sources[0]} lists for it overlap.")
    for i, (start, stop) in enumerate(itertools.pairwise(edges)):
        if stop > start:
            annotate(raw, [start], "seizure" if i % 2 else "background", stop - start)
