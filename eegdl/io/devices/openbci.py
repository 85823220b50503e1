"""OpenBCI's boards, as its GUI and BrainFlow save them."""

import re

import numpy as np

from eegdl.errors import InputError
from eegdl.io.arrays import Opened, declared
from eegdl.io.clocks import HEAD, annotate_jumps, annotate_lost, counts, in_seconds, rounded_rate
from eegdl.io.codes import annotate_codes
from eegdl.io.sample_tables import signal_table
from eegdl.io.table_samples import Samples
from eegdl.io.tables import Table, Text, key, number, split

_JITTER = 1.0  # Seconds. The time stamps are those at which a computer got to the samples.
_BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}  # By the number of columns: Ganglion, Cyton, and Cyton with Daisy.
_RATES = (125, 200, 250, 500, 1000, 1600)


def _exg_names(count: int) -> list[str]:
    return [f"exg channel {i}" for i in range(count)]


def _rows(text: Text) -> tuple[tuple[str, int], list[list[str]]]:
    """Where the numbers start, and the cells of the first rows."""
    start = text.first_numbers()
    if start is None:
        raise InputError("The file has no samples under its header.")
    return start, [split(line, start[0]) for line in text.lines[start[1] :] if re.search(r"\d", line)]


def _board_rate(samples: Samples) -> float:
    stamps = in_seconds(samples.track("timestamp"))(0, HEAD)
    steps = np.diff(stamps)
    steps = steps[np.abs(steps) < _JITTER]
    measured = rounded_rate(1 / steps.mean()) if steps.sum() > 0 else 0.0
    rate = min(_RATES, key=lambda rate: abs(rate - measured))
    if abs(measured / rate - 1) > 0.03:
        raise InputError(f"It states no rate, and its time stamps give {measured:g} Hz. Set +data.read.sfreq=.")
    return rate


def _opened(table: Table, sfreq: float | None, unit: str) -> Opened:
    channels = [name for name in table.columns if key(name).startswith("exg_channel")]
    others = table.named("sample_index", "timestamp", "marker_channel")
    samples = Samples(table, others + channels)
    if sfreq is None and "timestamp" in others:
        sfreq = _board_rate(samples)
    scales = [declared(unit)] * len(channels)
    raw = samples.raw(channels, sfreq, None, scales)
    tracks = {key(name): samples.track(name) for name in others}
    if "marker_channel" in tracks:
        annotate_codes(raw, tracks["marker_channel"])
    if "sample_index" in tracks:
        annotate_lost(raw, tracks["sample_index"])
    if "timestamp" in tracks:
        annotate_jumps(raw, in_seconds(tracks["timestamp"]), _JITTER)
    return Opened(raw, scales=scales)


def is_openbci(text: Text) -> bool:
    return any(line.strip('" ').lower().startswith("%openbci") for line in text.lines)


def read_openbci(text: Text, sfreq: float | None = None, unit: str = "uV") -> Opened:
    """The GUI's text files. Up to version 4 they have no header, and up to 3 no count of their channels."""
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
    return _opened(table, text.stated("sample rate =") if sfreq is None else sfreq, unit)


def _width(row: list[str]) -> int:
    return len(row) - (not row[-1])


def is_brainflow(text: Text) -> bool:
    """It has no header: a counter comes first, and a Unix time and a marker last."""
    table = signal_table(text)
    if table is None or any(table.columns):
        return False
    _, rows = _rows(text)
    if _width(rows[0]) not in _BRAINFLOW_CHANNELS:
        return False
    counter = np.array([number(row[0]) for row in rows], dtype=np.float64)
    counter = counter[np.isfinite(counter)]
    stamp = number(rows[0][_width(rows[0]) - 2]) or 0
    return 1e9 < stamp < 1e10 and (counts(counter) or counts(counter[::2]))  # A Ganglion counts pairs of samples.


def read_brainflow(text: Text, sfreq: float | None = None, unit: str = "uV") -> Opened:
    start, rows = _rows(text)
    count = _BRAINFLOW_CHANNELS[_width(rows[0])]
    spare = [""] * (_width(rows[0]) - count - 3)
    table = text.table(*start, ["sample index", *_exg_names(count), *spare, "timestamp", "marker channel"])
    return _opened(table, sfreq, unit)
