"""Markers that are kept beside a recording: event tables, and MNE's event files."""

import logging
import re
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eegdl.errors import InputError, listing
from eegdl.io.arrays import annotate
from eegdl.io.edf import clock_of, holds_only_annotations
from eegdl.io.folders import files_in
from eegdl.io.tables import SUFFIXES, find_table, key, number, stem_of

log = logging.getLogger(__name__)

_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_FORMS = (" {}", " ({})", "({})", " [{}]")
# The names that a column of onsets may have, each with its unit in seconds.
_SECONDS = {"onset": 1.0, "time": 1.0} | {
    key(name + form.format(unit)): _UNITS[unit] for name, unit, form in product(("onset", "time"), _UNITS, _FORMS)
}
_NAMES = ("trial_type", "marker", "label", "description", "event", "event_type", "eventtype", "type", "value", "code")
_NO_NAME = ("", "n/a", "#n/a", "nan")


_ANNOTATION_FILE = re.compile(r"(.+?)[-_. ](hypnogram|(sleep)?scoring|annotations?|events)\.edf", re.IGNORECASE)


def is_named_as_annotations(path: Path) -> bool:
    return bool(_ANNOTATION_FILE.fullmatch(path.name))


def _annotation_files(path: Path) -> list[Path]:
    """The EDF files of annotations that go with a recording.

    In Sleep-EDF, the last character before ``-Hypnogram`` names the scorer, and differs from the recording's.
    """
    stem = stem_of(path)
    is_sleep_edf = stem.upper().endswith("-PSG")
    own = stem[: -len("0-PSG")] if is_sleep_edf else stem
    found = []
    for file in files_in(path.parent, own):
        match = _ANNOTATION_FILE.fullmatch(file.name)
        if match and len(match[1]) - len(own) <= is_sleep_edf and holds_only_annotations(file):
            found.append(file)
    return found


def event_files(path: Path) -> list[Path]:
    """Where a recording's events may be: ``run_events.csv`` for ``run.edf`` or ``run_eeg.edf``, and ``run-eve.fif``."""
    stem = stem_of(path)
    stems = dict.fromkeys([stem, *(stem.removesuffix(end) for end in ("_eeg", "_ieeg", "_raw", "-raw"))])
    tables = [f"{mark}events{suffix}" for mark, suffix in product("_-.", SUFFIXES)]
    named = [path.with_name(stem + end) for stem, end in product(stems, ["-eve.fif", "_eve.fif", *tables])]
    return named + _annotation_files(path)


def annotate_from(raw: mne.io.BaseRaw, path: Path, untyped_only: bool = False) -> None:
    """Add the events of a file, except those that the recording already has.

    Args:
        untyped_only: Take only a table's rows that have no ``trial_type``.
    """
    if not path.is_file():
        raise InputError(f"Its event file {path} does not exist.")
    if path.suffix == ".fif":
        events = mne.read_events(path, verbose="error")
        events = events[events[:, 2] != 0]
        rows = [(float(sample - raw.first_samp), 0.0, str(code)) for sample, _, code in events]
    elif path.suffix.lower() == ".edf":
        rows = _edf_rows(path, raw)
    else:
        rows = _table_rows(path, raw.info["sfreq"], untyped_only)
    inside = [row for row in rows if 0 <= round(row[0]) < raw.n_times]
    if rows and not inside:
        raise InputError(
            f"No event of {path} lies within its {raw.times[-1]:.0f} s. Are the onsets in seconds from its start?"
        )
    if len(inside) < len(rows):
        log.warning(
            f"{path.name}: {len(rows) - len(inside)} of {len(rows)} events lie outside the recording. Check their unit."
        )
    samples = np.round((raw.annotations.onset - raw.first_time) * raw.info["sfreq"])
    known = set(zip(samples.tolist(), raw.annotations.description, strict=True))
    new = [(start, length, name) for start, length, name in inside if (round(start), name) not in known]
    if new:
        starts, lengths, names = zip(*new, strict=True)
        annotate(raw, starts, names, lengths)


def _edf_rows(path: Path, raw: mne.io.BaseRaw) -> list[tuple[float, float, str]]:
    """The onset, duration and name of each annotation in a separate EDF file.

    Its times count from its own start, which may not be the recording's. The last stage often outlasts that.
    """
    notes = mne.read_annotations(path)
    clock = clock_of(path)
    date = raw.info["meas_date"]
    shift = 0.0
    if clock and date:
        shift = (clock[0] - (3600 * date.hour + 60 * date.minute + date.second) + 43200) % 86400 - 43200
    starts = (notes.onset + shift) * raw.info["sfreq"]
    lengths = np.minimum(notes.duration * raw.info["sfreq"], raw.n_times - starts).clip(0)
    return list(zip(starts.tolist(), lengths.tolist(), map(str, notes.description), strict=True))


def _check_thousands(path: Path, onsets: pd.Series, unit: float) -> None:
    """Refuse onsets in samples or milliseconds such as ``12,500``, whose mark may well be one of thousands."""
    is_ambiguous = onsets.str.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}")
    if unit < 1 and is_ambiguous.any() and (is_ambiguous | onsets.str.fullmatch(r"\d{1,3}")).all():
        line = is_ambiguous.idxmax()
        raise InputError(f"{path}, line {line}: write its {onsets.name} as plain numbers, not as {onsets[line]!r}.")


def _names(path: Path, cells: pd.DataFrame) -> pd.Series:
    """Each row's name, from the first column in which it has one. Rows that say it is not known are left out."""
    columns = [name for name in _NAMES if name in cells]
    if not columns:
        raise InputError(f"{path} needs a column that names the events: one of {listing(_NAMES)}.")
    for line in cells.index[(cells[columns] == "").all(axis=1)]:
        raise InputError(f"{path}, line {line}, has no {columns[0]}. Fill it in, or remove the line.")
    names = cells[columns].mask(cells[columns].map(str.lower).isin(_NO_NAME)).bfill(axis=1).iloc[:, 0]
    if names.isna().any():
        log.warning(f"{path.name}: Rows with no {' or '.join(columns)} give no marker: {names.isna().sum()}.")
    return names.dropna()


def _table_rows(path: Path, sfreq: float, untyped_only: bool) -> list[tuple[float, float, str]]:
    table = find_table(path, *_SECONDS, "sample")
    if table is None:
        raise InputError(f"{path} needs a column named onset, in seconds, or one named sample.")
    cells = table.text()
    time_column = next(name for name in (*_SECONDS, "sample") if name in cells)
    if untyped_only:
        if "trial_type" not in cells:
            return []
        cells = cells[cells["trial_type"].isin(["", "n/a"]) & (cells[time_column] != "n/a")]
    if cells.empty:
        return []
    names = _names(path, cells)
    scale = 1.0 if time_column == "sample" else _SECONDS[time_column] * sfreq
    _check_thousands(path, cells[time_column], scale / sfreq)
    rows = []
    has_decimal_commas = time_column != "sample" and not cells[time_column].str.contains(".", regex=False).any()
    for line, row in cells.loc[names.index].iterrows():
        length = row.get("duration", "")
        onset = number(row[time_column])
        duration = 0.0 if length.lower() in ("", "n/a") else number(length)
        has_stray_comma = "," in row[time_column] and not has_decimal_commas
        if onset is None or duration is None or duration < 0 or has_stray_comma:
            raise InputError(
                f"{path}, line {line}: its {time_column} and duration must be plain numbers, not "
                f"{row[time_column]!r} and {length!r}."
            )
        rows.append((onset * scale, duration * sfreq, names[line]))
    return rows
