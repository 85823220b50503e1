"""Plain tables of samples, one row each, and ``.eea`` files."""

import logging
import re
import statistics
from collections.abc import Callable

from eegdl.client.channel_kinds import counts
from eegdl.electrodes import is_site
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, Track, declared, raw_from_array, volts
from eegdl.io.clocks import (
    HEAD,
    annotate_irregular_steps,
    annotate_lost,
    in_seconds,
    is_plausible,
    measured_rate,
    rate_in,
    rate_of,
)
from eegdl.io.codes import marker_names
from eegdl.io.table_samples import TIME_OF_DAY, Samples, is_marker_column
from eegdl.io.tables import Table, Text, key, number, split

log = logging.getLogger(__name__)

_EEA_CHANNELS = ("F7", "F3", "F4", "F8", "T3", "C3", "Cz", "C4", "T4", "T5", "P3", "Pz", "P4", "T6", "O1", "O2")
_EEA_SAMPLES = 7680
_CLOCK = re.compile(r"(t|time|times|time_?stamps?|date_?time|seconds|secs?)([\W_]+\(?(?P<unit>[a-zµ]+)\W*)?")
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6}
_INDEX = re.compile(r"|unnamed:_\d+|#|n|id|idx|index|row|samples?(_?(index|number|no))?")
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs\b|sfreq|srate)\W{0,6}?(?:hz\W+)?"
    r"(\d+(?:[.,]\d+|[' \u202f\xa0]\d{3}\b)?(?:\s*khz)?)",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"(.*?)[\s_]*[(\[]?\s*([mnuµμ]V|(?<=[\s_(\[])V)\s*[)\]]?")
_COUNTER = re.compile(r"(packet_?|sample_?)?counter|column_1")
_RATE_TOLERANCE = 0.05


def read_eea(text: Text, sfreq: float = 128.0, unit: str = "uV") -> Opened:
    """Read Moscow State University's one column of numbers: a minute of each of 16 channels in turn, at 128 Hz."""
    samples = Samples(text.table(";", 0, ["samples"]), ["samples"])
    if samples.n_times != len(_EEA_CHANNELS) * _EEA_SAMPLES:
        raise InputError(
            f"The file is cut off or of another kind: it has {samples.n_times:,} values, not 16 × {_EEA_SAMPLES:,}."
        )
    log.info(f".eea files state no rate and no channels. They are read as the format's 16 channels at {sfreq:g} Hz.")
    values = samples.track("samples")(0, samples.n_times).reshape(len(_EEA_CHANNELS), -1)
    return Opened(raw_from_array(values, sfreq, _EEA_CHANNELS, unit), scales=[declared(unit)] * len(values))


def signal_table(text: Text) -> Table | None:
    """The table of numbers in a file; its columns are ``""`` if it has no header."""
    start = text.first_numbers()
    if start is None:
        return None
    delimiter, first = start
    row = split(text.lines[first], delimiter)
    width = len(row) - next((i for i, cell in enumerate(reversed(row)) if cell), 0)
    n_numbered = width - 1 if row[0] == "" else width
    is_counting = [cell for cell in row if cell] == [str(i) for i in range(n_numbered)]
    if first == 0 and width > 2 and is_counting:
        return text.table(delimiter, first + 1, [""] * len(row))  # pandas' header of column numbers.
    above = [split(line.lstrip("#% "), delimiter) for line in text.lines[:first]]
    # The header is the upper of two full rows, when one of units stands under it.
    headers = [cells for cells in above if sum(map(bool, cells)) >= max(1, width - 1) and len(cells) >= width]
    if len(headers) > 1 and not any(volts(cell.strip("()[]")) or cell == "-" for cell in headers[-1]):
        headers = headers[-1:]
    if not headers:
        if any(sum(map(is_site, cells)) > 1 for cells in above):
            raise InputError(f"Line {first + 1} has more cells than the header has names. Write decimals with a point.")
        return text.table(delimiter, first, [""] * len(row))
    names = headers[-2] if len(headers) > 1 else headers[0]
    if len(headers) > 1:
        units = [cell.strip("()[]") for cell in headers[-1]] + [""] * len(names)
        names = [
            f"{name} ({unit})" if volts(unit) or unit in _SECONDS else name
            for name, unit in zip(names, units, strict=False)
        ]
    return text.table(delimiter, first, names)


def _name_and_unit(column: str) -> tuple[str, str | None]:
    """A column's channel and unit: ``Cz (mV)`` is ``Cz`` in ``mV``."""
    match = _WITH_UNIT.fullmatch(column)
    return (match[1], match[2]) if match else (column, None)


def head_rows(text: Text, table: Table) -> list[list[str]]:
    """The cells of the table's first rows."""
    return [split(line, table.delimiter) for line in text.lines[table.skipped :] if re.search(r"\w", line)]


def columns_with(text: Text, table: Table, has_value: Callable[[str], object]) -> set[str]:
    """The columns with a wanted cell in any of the first rows: one odd cell must not decide."""
    found: set[str] = set()
    for row in head_rows(text, table):
        found |= {column for column, cell in zip(table.columns, row, strict=False) if has_value(cell)}
    return found


def looks_numeric(cell: str) -> bool:
    """Whether a cell looks like a number. A misspelled one counts too, so that its line gets a message."""
    return number(cell) is not None or bool(re.fullmatch(r"[-+\u2212(]?\d+([ ,.]\d{3})*([.,]\d+)?[-)]?", cell))


def is_dated(text: Text, table: Table, column: str) -> bool:
    """Whether most of a column's first cells are dates or times of day."""
    place = table.columns.index(column)
    rows = head_rows(text, table)
    return 2 * sum(bool(TIME_OF_DAY.search("".join(row[place : place + 1]))) for row in rows) > len(rows)


def _numbered(text: Text, table: Table) -> Table:
    """A table with no header. Cells that most rows end before, as a slower sensor's, are no column."""
    rows = head_rows(text, table) or [list(table.columns)]
    widths = [len(row) for row in rows]
    usual = statistics.median_low(widths)
    filled = [any(row[i] for row in rows if i < len(row)) for i in range(usual)]
    names = [f"column {i + 1}" * is_filled for i, is_filled in enumerate(filled)]
    if max(widths) > usual:
        log.info(f"Only some rows have more than {usual} cells. The further ones are passed over.")
    return text.table(table.delimiter, table.skipped, names + [""] * (max(widths) - usual))


def _seconds_per_unit(clock_column: str) -> float | None:
    match = _CLOCK.fullmatch(key(clock_column))
    return _SECONDS.get(match["unit"]) if match else None


def _stated_rate(text: Text, table: Table, clock: Track | None) -> float | None:
    match = _RATE.search("\n".join(text.lines[: table.skipped]))
    stated = rate_in(match[1]) if match else None
    measured = measured_rate(clock) if clock else 0.0
    if stated and is_plausible(measured) and abs(measured / stated - 1) > _RATE_TOLERANCE:
        log.warning(
            f"{text.path.name}: It states {stated:g} Hz, which is used, but its time stamps give {measured:g} Hz. "
            "+data.read.sfreq= sets another rate."
        )
    return stated


def read_plain(text: Text, sfreq: float | None = None, unit: str = "uV", markers: object = None) -> Opened:
    """Read a table of channels, under a header or not, and perhaps with columns of time, sample numbers and markers."""
    found = signal_table(text)
    if found is None:
        what = "Its sheets hold" if text.path.suffix.lower() == ".xlsx" else "This is"
        raise InputError(f"{what} neither a table of samples nor a table of recordings (with a column named file).")
    has_header = any(found.columns)
    table = found if has_header else _numbered(text, found)

    numeric = columns_with(text, table, looks_numeric)
    with_times = columns_with(text, table, TIME_OF_DAY.search)
    dated = {name for name in with_times if name and not is_marker_column(name) and is_dated(text, table, name)}
    named = {key(name) for name in marker_names(markers)}
    clocks = [name for name in table.columns if _CLOCK.fullmatch(key(name)) or name in dated]
    words = [name for name in table.columns if is_marker_column(name) or (name and key(name) in named)]
    indexes = [name for name in table.columns if _INDEX.fullmatch(key(name))]
    rest = [name for name in table.columns if name not in clocks + words + indexes]
    channels = [name for name in rest if _WITH_UNIT.fullmatch(name) or is_site(name) or name in numeric]
    skipped = [name for name in rest if name not in channels]
    if skipped:
        log.info(f"Columns that hold no numbers are passed over: {listing(skipped)}.")
    if not channels:
        raise InputError(f"None of its columns is a channel: {listing(table.columns)}.")
    timed = [name for name in clocks if name in numeric] + [name for name in clocks if name in dated]
    clock_name = timed[0] if timed else ""
    index = [name for name in indexes if name.lower().startswith("sample") and name in numeric][:1]
    if clock_name in dated:
        samples = Samples(table, index + channels, dated=clock_name, markers=words)
    else:
        samples = Samples(table, [*filter(None, [clock_name]), *index, *channels], markers=words)

    clock = in_seconds(samples.track(clock_name), _seconds_per_unit(clock_name)) if clock_name else None
    if sfreq is None:
        sfreq = _stated_rate(text, table, clock)
    if sfreq is None and clock:
        sfreq = rate_of(clock, clock_name)
    names, units = zip(*map(_name_and_unit, channels), strict=True)
    scales = [declared(stated_unit or unit) for stated_unit in units]
    raw = samples.raw(channels, sfreq, names if has_header else None, scales)

    counters = [samples.track(name) for name in index + channels if name in index or _COUNTER.fullmatch(key(name))]
    if clock:
        annotate_irregular_steps(raw, clock)
    elif counters and counts(counters[0](0, HEAD)):
        annotate_lost(raw, counters[0])
    return samples.opened(raw, scales, [bool(stated_unit) for stated_unit in units])
