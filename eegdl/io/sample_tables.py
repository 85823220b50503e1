"""Plain tables of samples, one row each, and ``.eea`` files."""

import logging
import re
from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, annotate, annotate_jumps, declared, raw_from_array, volts
from eegdl.io.channels import is_site
from eegdl.io.tables import Table, Text, key, number, split

log = logging.getLogger(__name__)

_EEA_CHANNELS = ("F7", "F3", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2")
_EEA_SAMPLES = 7680
_CLOCK = re.compile(r"(t|time|times|time_?stamps?|seconds|secs?)([\W_]+\(?(?P<unit>[a-zµ]+)\W*)?")
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6}
_MARKER = re.compile(r"(markers?|trig(ger)?s?|events?|stim(ulus)?|labels?|class|annotations?)(_?(id|code|\d+))?")
_INDEX = re.compile(r"|unnamed:_\d+|#|n|id|idx|index|row|samples?(_?(index|number|no))?")
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b|sfreq|srate)\W{0,6}?(?:hz\W+)?(\d+(?:[.,]\d+)?)(?!\s*k)", re.IGNORECASE
)
_WITH_UNIT = re.compile(r"(.*?)[\s_]*[(\[]?\s*([mnuµμ]V|(?<=[\s_(\[])V)\s*[)\]]?")
_PLAUSIBLE = (16.0, 100_000.0)  # Hz. A time column in the wrong unit gives a rate outside.


def read_eea(text: Text, sfreq: float = 128.0, unit: str = "uV") -> Opened:
    """Moscow State University's one column of numbers: a minute of each of 16 channels in turn, at 128 Hz."""
    values, _ = text.table(";", 0, ["samples"]).read(["samples"])
    if len(values) != len(_EEA_CHANNELS) * _EEA_SAMPLES:
        raise InputError(
            f"The file is cut off or of another kind: it has {len(values):,} values, not 16 × {_EEA_SAMPLES:,}."
        )
    log.info(f".eea files state no rate and no channels. They are read as the format's 16 channels at {sfreq:g} Hz.")
    return Opened(raw_from_array(values.reshape(len(_EEA_CHANNELS), -1), sfreq, _EEA_CHANNELS, unit))


def signal_table(text: Text) -> tuple[Table, list[str]] | None:
    """The table of numbers in a file, with its first row; its columns are ``""`` if it has no header."""
    start = text.first_numbers()
    if start is None:
        return None
    delimiter, first = start
    row = split(text.lines[first], delimiter)
    width = len(row) - next((i for i, cell in enumerate(reversed(row)) if cell), 0)
    n_numbered = width - 1 if row[0] == "" else width
    is_counting = [cell for cell in row if cell] == [str(i) for i in range(n_numbered)]
    if first == 0 and width > 2 and is_counting:
        return text.table(delimiter, first + 1, [""] * len(row)), row  # pandas' header of column numbers.
    above = [split(line.lstrip("#% "), delimiter) for line in text.lines[:first]]
    # The header is the upper of two full rows, when one of units stands under it.
    headers = [cells for cells in above if sum(map(bool, cells)) >= max(1, width - 1) and len(cells) >= width]
    if len(headers) > 1 and not any(volts(cell.strip("()[]")) for cell in headers[-1]):
        headers = headers[-1:]
    if not headers:
        if any(sum(map(is_site, cells)) > 1 for cells in above):
            raise InputError(f"Line {first + 1} has more cells than the header has names. Write decimals with a point.")
        return text.table(delimiter, first, [""] * len(row)), row
    names = headers[-2] if len(headers) > 1 else headers[0]
    if len(headers) > 1:
        units = [cell.strip("()[]") for cell in headers[-1]] + [""] * len(names)
        names = [
            f"{name} ({unit})" if volts(unit) or unit in _SECONDS else name
            for name, unit in zip(names, units, strict=False)
        ]
    return text.table(delimiter, first, names), row


def _clock_rate(clock: NDArray[np.float64], name: str) -> float:
    steps = np.diff(clock[np.isfinite(clock)])
    usual = steps[np.abs(steps) <= 2.5 * np.percentile(steps, 90)] if len(steps) else steps
    rate = 1 / usual.mean() if len(usual) and usual.mean() > 0 else 0.0
    if not _PLAUSIBLE[0] <= rate <= _PLAUSIBLE[1]:
        raise InputError(
            f"The column {name} gives a sampling rate of {rate:.4g} Hz. Name its unit, as in 'time (ms)', or give the "
            "rate with +data.read.sfreq=."
        )
    rate = float(round(rate)) if abs(round(rate) / rate - 1) < 2e-3 else rate
    log.warning(f"No sampling rate is stated. The column {name} gives {rate:g} Hz, which is used.")
    return rate


def _annotate_words(raw: mne.io.BaseRaw, cells: NDArray[np.object_]) -> None:
    """Each run of equal cells is one annotation, and lasts as long as the run if that is over one sample."""
    starts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    lengths = np.diff(starts, append=len(cells))
    values = [number(cell) for cell in cells[starts]]
    names = [cell if value is None else f"{value:.15g}" for cell, value in zip(cells[starts], values, strict=True)]
    # 0 means no marker, unless the column holds states that each last over a second.
    states = len(starts) > 1 and lengths.min() > raw.info["sfreq"]
    kept = [i for i, name in enumerate(names) if name.lower() not in ("", "nan") and (states or name != "0")]
    annotate(raw, starts[kept], [names[i] for i in kept], np.where(lengths > 1, lengths, 0)[kept])


def _name_and_unit(column: str) -> tuple[str, str | None]:
    """``Cz (mV)`` is ``Cz`` in ``mV``."""
    match = _WITH_UNIT.fullmatch(column)
    return (match[1], match[2]) if match else (column, None)


def _numeric_columns(text: Text, table: Table) -> set[str]:
    """Those with a number in any of the first rows: one odd cell must not decide."""
    numeric: set[str] = set()
    for line in text.lines[table.skipped :]:
        cells = zip(table.columns, split(line, table.delimiter), strict=False)
        numeric |= {column for column, cell in cells if number(cell) is not None}
    return numeric


def _seconds_per_unit(clock_column: str) -> float:
    match = _CLOCK.fullmatch(key(clock_column))
    return _SECONDS.get(match["unit"], 1.0) if match else 1.0


def _annotate_clock_jumps(raw: mne.io.BaseRaw, seconds: NDArray[np.float64]) -> None:
    """Steps are judged in samples, so that the column's unit does not matter where the rate was given."""
    steps = np.nan_to_num(np.diff(seconds))
    usual = steps[np.abs(steps) <= 2.5 * np.percentile(steps, 90)]
    if len(usual) and usual.mean() > 0:
        scale = usual.mean() * raw.info["sfreq"]
        annotate_jumps(raw, seconds / scale, 4 * usual.std() / scale)


def read_plain(
    text: Text, sfreq: float | None = None, ch_names: Sequence[str] | None = None, unit: str = "uV"
) -> Opened:
    """Columns of channels, under a header or not, and perhaps columns of time, sample numbers and markers."""
    found = signal_table(text)
    if found is None:
        raise InputError("This is neither a table of samples nor a table of recordings (it has no column named file).")
    table, first_row = found
    has_header = any(table.columns)
    if not has_header:
        numbered = [f"column {i + 1}" if cell else "" for i, cell in enumerate(first_row)]
        table = text.table(table.delimiter, table.skipped, numbered)

    clocks = [name for name in table.columns if _CLOCK.fullmatch(key(name))]
    markers = [name for name in table.columns if _MARKER.fullmatch(key(name))]
    rest = [name for name in table.columns if name not in clocks + markers and not _INDEX.fullmatch(key(name))]
    numeric = _numeric_columns(text, table)
    channels = [name for name in rest if _WITH_UNIT.fullmatch(name) or is_site(name) or name in numeric]
    skipped = [name for name in rest if name not in channels]
    if skipped:
        log.info(f"Columns that hold no numbers are passed over: {listing(skipped)}.")
    if not channels:
        raise InputError(f"None of its columns is a channel: {listing(table.columns)}.")
    clock = [name for name in clocks if name in numeric][:1]
    values, words = table.read(clock + channels, markers)

    seconds = values[:, 0] * _seconds_per_unit(clock[0]) if clock else None
    stated_rate = _RATE.search("\n".join(text.lines[: table.skipped]))
    if sfreq is None and stated_rate:
        sfreq = number(stated_rate[1])
    if sfreq is None and seconds is not None:
        sfreq = _clock_rate(seconds, clock[0])

    names, units = zip(*map(_name_and_unit, channels), strict=True)
    scales = [declared(stated_unit or unit) for stated_unit in units]
    ch_names = ch_names or (names if has_header else None)
    raw = raw_from_array(values[:, len(clock) :].T, sfreq, ch_names, scales)
    for name in markers:
        _annotate_words(raw, words[name].to_numpy(dtype=object))
    if seconds is not None and len(seconds) > 1:
        _annotate_clock_jumps(raw, seconds)
    return Opened(raw)
