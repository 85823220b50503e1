"""Markers that are kept beside a recording: event tables, and MNE's event files."""

import logging
from pathlib import Path

import mne
import numpy as np

from eegdl.errors import InputError, listing
from eegdl.io.arrays import annotate
from eegdl.io.tables import SUFFIXES, find_table, key, number, stem_of

log = logging.getLogger(__name__)

_SECONDS = {"onset": 1.0, "time": 1.0} | {
    key(f"{name}{form.format(unit)}"): scale
    for name in ("onset", "time")
    for unit, scale in (("s", 1.0), ("sec", 1.0), ("seconds", 1.0), ("ms", 1e-3))
    for form in (" {}", " ({})", "({})", " [{}]")
}
_NAMES = ("trial_type", "marker", "label", "description", "event", "event_type", "eventtype", "type", "value", "code")


def event_files(path: Path) -> list[Path]:
    """Where a recording's events may be: ``run_events.csv`` for ``run.edf`` or ``run_eeg.edf``, and ``run-eve.fif``."""
    stem = stem_of(path)
    stems = dict.fromkeys([stem, *(stem.removesuffix(end) for end in ("_eeg", "_ieeg", "_raw", "-raw"))])
    ends = ["-eve.fif", "_eve.fif", *(f"{mark}events{suffix}" for mark in "_-." for suffix in SUFFIXES)]
    return [path.with_name(stem + end) for stem in stems for end in ends]


def annotate_from(raw: mne.io.BaseRaw, path: Path) -> None:
    """Add the events of a file, except those that the recording already has."""
    if not path.is_file():
        raise InputError(f"Its event file {path} does not exist.")
    if path.suffix == ".fif":
        events = mne.read_events(path, verbose="error")
        events = events[events[:, 2] != 0]
        rows = [(float(sample - raw.first_samp), 0.0, str(code)) for sample, _, code in events]
    else:
        rows = _table_rows(path, raw.info["sfreq"])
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
    new = [row for row in inside if (round(row[0]), row[2]) not in known]
    annotate(raw, [row[0] for row in new], [row[2] for row in new], [row[1] for row in new])


def _table_rows(path: Path, sfreq: float) -> list[tuple[float, float, str]]:
    table = find_table(path, *_SECONDS, "sample")
    if table is None:
        raise InputError(f"{path} needs a column named onset, in seconds, or one named sample.")
    cells = table.text()
    when = next(name for name in (*_SECONDS, "sample") if name in cells)
    what = next((name for name in _NAMES if name in cells), None)
    if what is None:
        raise InputError(f"{path} needs a column that names the events: one of {listing(_NAMES)}.")
    scale = 1.0 if when == "sample" else _SECONDS[when] * sfreq
    rows = []
    commas = not cells[when].str.contains(".", regex=False).any()
    for line, row in cells.iterrows():
        length = row.get("duration", "")
        onset = number(row[when])
        duration = 0.0 if length.lower() in ("", "n/a") else number(length)
        if onset is None or duration is None or duration < 0 or ("," in row[when] and (when == "sample" or not commas)):
            raise InputError(
                f"{path}, line {line}: its {when} and duration must be plain numbers, not {row[when]!r} and {length!r}."
            )
        if not row[what]:
            raise InputError(f"{path}, line {line}, has no {what}. Fill it in, or remove the line.")
        rows.append((onset * scale, duration * sfreq, row[what]))
    return rows
