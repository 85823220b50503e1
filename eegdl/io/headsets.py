"""The text files of consumer headsets: Muse, Emotiv and OpenBCI."""

import json
import logging
import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError, listing
from eegdl.io.arrays import GAP, Opened, annotate, annotate_codes, annotate_jumps, cut_off, raw_from_array
from eegdl.io.channels import is_site, kind_from_name
from eegdl.io.tables import Text, key, number, split, squashed, stem_of

log = logging.getLogger(__name__)

_MUSE_RATES = (220.0, 256.0)  # Of the 2014 headband, and of all later ones.
_JITTER = 0.1  # Seconds. Samples arrive by radio in packets, so shorter steps in the time stamps are no gap.
_OPENBCI_JITTER = 1.0  # Its time stamps are those at which a computer got to them.
_LOST = 0.04  # Seconds of samples that a counter must skip to count as a gap.
EMOTIV_MARKERS = ("marker", "markerhardware", "eeg.markerhardware", "markervalueint", "markerindex")


def is_muse(text: Text) -> bool:
    table = text.with_column({"tp9"})
    return table is not None and bool(table.named("timestamps", "timestamp")) and sum(map(is_site, table.columns)) <= 4


def read_muse(text: Text, sfreq: float | None = None, unit: str = "uV") -> Opened:
    """The CSV form that muse-lsl writes."""
    table = text.with_column({"tp9"})
    assert table is not None
    clock = table.named("timestamps", "timestamp")[:1]
    markers = [name for name in table.columns if key(name).startswith("marker")]
    others = [name for name in table.columns if name and name not in clock + markers]
    channels = [name for name in others if is_site(name) or kind_from_name(name)]
    unknown = [name for name in others if name not in channels]
    if unknown:
        log.info(f"Columns that are no channel of a Muse are passed over: {listing(unknown)}.")
    values, _ = table.read(clock + markers + channels)
    steps = np.diff(values[:, 0])
    regular = steps[np.abs(steps) <= _JITTER]
    if len(regular) < 2 or regular.sum() <= 0:
        raise InputError("The file has too few samples, or its time stamps are not in seconds.")
    if sfreq is None:
        measured = 1 / regular.mean()
        sfreq = min(_MUSE_RATES, key=lambda rate: abs(rate - measured))
        if abs(measured / sfreq - 1) > 0.01:
            raise InputError(
                f"The time stamps give {measured:.2f} Hz, which is no rate of a Muse: samples may be missing. "
                "Give the true rate with +data.read.sfreq=."
            )
        log.info(f"Muse files state no rate. Their time stamps agree with the headband's {sfreq:g} Hz, which is used.")
    raw = raw_from_array(values[:, 1 + len(markers) :].T, sfreq, channels, unit)
    for codes in values[:, 1 : 1 + len(markers)].T:
        annotate_codes(raw, codes)
    annotate_jumps(raw, values[:, 0], _JITTER)
    return Opened(raw)


def _stated(text: Text, pattern: str) -> float | None:
    match = re.search(pattern + r"\s*(\d+(?:\.\d+)?)", "\n".join(text.lines), re.IGNORECASE)
    return float(match[1]) if match else None


def _annotate_lost(raw: mne.io.BaseRaw, counter: NDArray[np.float64]) -> None:
    """Mark a gap where a packet counter, which wraps around, skips more than a few samples."""
    steps = np.diff(counter)
    forward = steps[steps > 0]
    if len(forward):
        usual = np.median(forward)
        period = np.nanmax(counter) - np.nanmin(counter) + usual
        n_lost = steps % period / usual - 1
        annotate(raw, np.flatnonzero(n_lost > _LOST * raw.info["sfreq"]) + 1, GAP)


def marker_files(path: Path) -> list[Path]:
    """Where EmotivPRO keeps the labels of a recording's markers."""
    return [path.with_name(stem_of(path) + suffix) for suffix in (".marker.json", ".json")]


def annotate_emotiv(raw: mne.io.BaseRaw, path: Path, columns: dict[str, NDArray[np.float64]]) -> None:
    """Annotate from `EMOTIV_MARKERS`. EmotivPRO's markers get their label if its file is there, else their value."""
    for name in EMOTIV_MARKERS[:3]:
        if name in columns:
            annotate_codes(raw, columns[name])
    index = np.nan_to_num(columns.get("markerindex", np.zeros(0)))
    starts = np.flatnonzero(index > 0)  # A negative index ends an interval.
    if not len(starts):
        return
    labels: dict[int, str] = {}
    for file in filter(Path.is_file, marker_files(path)):
        try:
            stored = json.loads(file.read_bytes())
            markers = stored.get("Markers", stored.get("markers", []))
            labels |= {int(marker["index"]): str(marker["label"]) for marker in markers}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"Its marker file {file} is damaged ({error!r}). Export it again.") from error
    values = columns.get("markervalueint", np.full(len(index), np.nan))
    if not labels and np.isnan(values[starts]).any():
        log.warning(f"{path.name}: its markers' labels are in {marker_files(path)[0].name}, which is missing.")
    codes = np.where(np.isnan(values), index, values)
    names = [labels.get(int(index[i]), f"{codes[i]:g}") for i in starts]
    ends = {-index[i]: i for i in np.flatnonzero(index < 0)}
    annotate(raw, starts, names, np.array([ends.get(index[i], i) - i for i in starts]).clip(0))


def is_emotiv(text: Text) -> bool:
    return _testbench_labels(text) is not None or text.with_column({"eeg.counter", "eeg.af3"}) is not None


def _testbench_labels(text: Text) -> tuple[int, list[str]] | None:
    """The number of the line that lists the columns, and their names."""
    for line_number, line in enumerate(text.lines, 1):
        match = re.search(r"title:.*labels:([^,;\t\"]+)", line, re.IGNORECASE)
        if match:
            return line_number, match[1].split()
    return None


def read_emotiv(text: Text, sfreq: float | None = None, unit: str = "uV", partial: bool = False) -> Opened:
    """TestBench, whose first line lists the columns, and EmotivPRO, which has a header under that line."""
    labels = _testbench_labels(text)
    start = text.first_numbers()
    table = text.table(start[0], *labels) if labels and start else text.with_column({"eeg.counter", "eeg.af3"})
    if table is None:
        raise InputError("The file has no samples under its header.")
    channels = [name for name in table.columns if is_site(name)]
    others = table.named("counter", "eeg.counter", "timestamp", *EMOTIV_MARKERS)
    values, _ = table.read(others + channels)
    promised = _stated(text, "samples:")
    if promised is not None and len(values) < promised and not partial:
        raise cut_off(f"{promised:,.0f} samples", f"{len(values):,}")
    rate = _stated(text, r"sampling(?: rate)?:\s*(?:eeg_)?") if sfreq is None else sfreq
    raw = raw_from_array(values[:, len(others) :].T, rate, channels, unit)
    columns = dict(zip(map(squashed, others), values.T, strict=False))
    annotate_emotiv(raw, text.path, columns)
    if "timestamp" in columns:
        annotate_jumps(raw, columns["timestamp"], _JITTER)
    elif "counter" in columns:
        _annotate_lost(raw, columns["counter"])
    return Opened(raw)


def is_openbci(text: Text) -> bool:
    return any(line.strip('" ').lower().startswith("%openbci") for line in text.lines)


def read_openbci(
    text: Text, sfreq: float | None = None, ch_names: Sequence[str] | None = None, unit: str = "uV"
) -> Opened:
    """The GUI's text files. Up to version 4 they have no header, and up to 3 no count of their channels."""
    table = text.with_column({"exg_channel_0"})
    if table is None:
        start = text.first_numbers()
        if start is None:
            raise InputError("The file has no samples under its header.")
        rows = [split(line, start[0]) for line in text.lines[start[1] :]]
        # After the index come the channels, then perhaps three values of the accelerometer, then the time of day.
        leading = next((i for i, cell in enumerate(rows[0]) if number(cell) is None), len(rows[0])) - 1
        count = int(_stated(text, "number of channels =") or max((n for n in (4, 8, 16) if n <= leading), default=0))
        if not 0 < count <= leading:
            raise InputError(f"Its rows hold {leading} values, which do not fit the board's channels.")
        spare = [""] * (max(map(len, rows)) + 3 - count)
        table = text.table(*start, ["sample index", *(f"exg channel {i}" for i in range(count)), *spare])
    channels = [name for name in table.columns if key(name).startswith("exg_channel")]
    others = table.named("sample_index", "timestamp", "marker_channel")
    values, _ = table.read(others + channels)
    rate = _stated(text, "sample rate =") if sfreq is None else sfreq
    raw = raw_from_array(values[:, len(others) :].T, rate, ch_names, unit)
    columns = dict(zip(map(key, others), values.T, strict=False))
    annotate_codes(raw, columns.get("marker_channel", []))
    _annotate_lost(raw, columns.get("sample_index", np.zeros(0)))
    if "timestamp" in columns:
        clock = columns["timestamp"]
        annotate_jumps(raw, clock / 1000 if np.nanmax(clock) > 1e11 else clock, _OPENBCI_JITTER)
    return Opened(raw)
