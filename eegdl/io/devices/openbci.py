"""OpenBCI's boards, as its GUI and BrainFlow save them."""

import itertools
import re

import numpy as np
from numpy.typing import NDArray

from eegdl.client.channel_kinds import counts
from eegdl.errors import InputError
from eegdl.io.arrays import Opened, Track, declared
from eegdl.io.clocks import HEAD, annotate_jumps, annotate_lost, in_seconds, measured_rate, rounded_rate
from eegdl.io.codes import annotate_codes, marker_names
from eegdl.io.sample_tables import signal_table
from eegdl.io.table_samples import Floats, Samples
from eegdl.io.tables import Table, Text, key, number, split

_JITTER = 1.0  # Seconds. The time stamps are those at which a computer got to the samples.
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}  # By the number of columns: Ganglion, Cyton, and Cyton with Daisy.
_RATES = (125, 200, 250, 500, 1000, 1600)
_IMPEDANCE_PACKETS = range(201, 206)  # A Ganglion's samples are numbered up to 200.


def _exg_names(count: int) -> list[str]:
    return [f"exg channel {i}" for i in range(count)]


def _rows(text: Text) -> tuple[tuple[str, int], list[list[str]]]:
    """Where the numbers start, and the cells of the first rows."""
    start = text.first_numbers()
    if start is None:
        raise InputError("The file has no samples under its header.")
    return start, [split(line, start[0]) for line in text.lines[start[1] :] if re.search(r"\d", line)]


def _board_rate(clock: Track) -> float:
    """The rate that the time stamps give, with or without their short pauses."""
    steps = np.diff(clock(0, HEAD))
    steps = steps[np.abs(steps) < _JITTER]
    overall = rounded_rate(1 / steps.mean()) if steps.sum() > 0 else 0.0
    for measured, rate in itertools.product((overall, measured_rate(clock)), _RATES):
        if abs(measured / rate - 1) <= 0.03:
            return rate
    raise InputError(f"It states no rate, and its time stamps give {overall:g} Hz. Set +data.read.sfreq=.")


def _is_impedance(rows: Floats) -> NDArray[np.bool_]:
    """Which of a Ganglion's rows hold no signal. Their first number is the index, and their last four the channels."""
    return np.asarray(np.isin(rows[:, 0], _IMPEDANCE_PACKETS) & (rows[:, -4:] == 0).all(1))


def _opened(table: Table, sfreq: float | None, unit: str, markers: object) -> Opened:
    channels = [name for name in table.columns if key(name).startswith("exg_channel")]
    others = table.named("sample_index", "timestamp", "marker_channel")
    is_ganglion = len(channels) == 4 and table.named("sample_index")
    other_rows = _is_impedance if is_ganglion else None
    samples = Samples(table, others + channels, markers=marker_names(markers), is_other_row=other_rows)
    tracks = {key(name): samples.track(name) for name in others}
    if sfreq is None and "timestamp" in tracks:
        sfreq = _board_rate(in_seconds(tracks["timestamp"]))
    scales = [declared(unit)] * len(channels)
    raw = samples.raw(channels, sfreq, None, scales)
    if "marker_channel" in tracks:
        annotate_codes(raw, tracks["marker_channel"])
    if "sample_index" in tracks:
        annotate_lost(raw, tracks["sample_index"])
    if "timestamp" in tracks:
        annotate_jumps(raw, in_seconds(tracks["timestamp"]), _JITTER)
    return samples.opened(raw, scales)


def is_openbci(text: Text) -> bool:
    """Whether a text is OpenBCI's, by its preamble or, where that has been cut away, by its header."""
    has_preamble = any(line.strip('" ').lower().startswith("%openbci") for line in text.lines)
    return has_preamble or text.with_column({"exg_channel_0"}) is not None


def read_openbci(text: Text, sfreq: float | None = None, unit: str = "uV", markers: object = None) -> Opened:
    """Read the OpenBCI GUI's text files. Up to version 4 they have no header, and up to 3 no count of channels."""
    table = text.with_column({"exg_channel_0"})
    if table is None:
        start, rows = _rows(text)
        # After the index come the channels, then perhaps three values of the accelerometer, then the time of day.
        leading = next((i for i, cell in enumerate(rows[0]) if number(cell) is None), len(rows[0])) - 1
        count = int(text.stated("number of channels =") or max((n for n in (4, 8, 16) if n <= leading), default=0))
        if not 0 < count <= leading:
            raise InputError(f"Its rows hold {leading} values, which do not fit the board's channels.")
        spare = [""] * (max(map(len, rows)) + 3 - count)
        table = text.table(*start, ["sample index", *_exg_names(count), *spare])
    return _opened(table, text.stated("sample rate =") if sfreq is None else sfreq, unit, markers)


def _width(row: list[str]) -> int:
    return len(row) - (not row[-1])


def is_brainflow(text: Text) -> bool:
    """Whether a text is BrainFlow's, which has no header: a counter comes first, and a Unix time and a marker last."""
    table = signal_table(text)
    if table is None or any(table.columns):
        return False
    _, rows = _rows(text)
    if _width(rows[0]) not in _BRAINFLOW_CHANNELS:
        return False
    counter = np.array([number(row[0]) for row in rows], dtype=np.float64)
    counter = counter[np.isfinite(counter) & ~np.isin(counter, _IMPEDANCE_PACKETS)]
    stamp = number(rows[0][_width(rows[0]) - 2]) or 0
    is_counting = not len(counter) or counts(counter) or counts(counter[::2])  # A Ganglion counts pairs of samples.
    return 1e9 < stamp < 1e10 and is_counting


def read_brainflow(text: Text, sfreq: float | None = None, unit: str = "uV", markers: object = None) -> Opened:
    start, rows = _rows(text)
    count = _BRAINFLOW_CHANNELS[_width(rows[0])]
    spare = [""] * (_width(rows[0]) - count - 3)
    table = text.table(*start, ["sample index", *_exg_names(count), *spare, "timestamp", "marker channel"])
    return _opened(table, sfreq, unit, markers)
