"""Emotiv's TestBench and EmotivPRO: their CSV files, and their markers in CSV and EDF."""

import json
import logging
import re
from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np

from eegdl.electrodes import is_site
from eegdl.errors import InputError
from eegdl.io.arrays import Opened, Track, annotate, cut_off, declared
from eegdl.io.clocks import annotate_jumps, annotate_lost
from eegdl.io.codes import annotate_codes, marker_names, runs_of
from eegdl.io.table_samples import Samples
from eegdl.io.tables import Text, squashed, stem_of

log = logging.getLogger(__name__)

MARKERS = ("marker", "markerhardware", "eeg.markerhardware", "markervalueint", "markerindex")
_JITTER = 0.1  # Seconds.


def marker_files(path: Path) -> list[Path]:
    """Where EmotivPRO keeps the labels of a recording's markers."""
    return [path.with_name(stem_of(path) + suffix) for suffix in (".marker.json", ".json")]


def _labels(path: Path) -> dict[int, str]:
    labels: dict[int, str] = {}
    for file in filter(Path.is_file, marker_files(path)):
        try:
            stored = json.loads(file.read_bytes())
            markers = stored.get("Markers", stored.get("markers", []))
            labels |= {int(marker["index"]): str(marker["label"]) for marker in markers}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"Its marker file {file} is damaged ({error!r}). Export it again.") from error
    return labels


def annotate_emotiv(raw: mne.io.BaseRaw, path: Path, tracks: Mapping[str, Track]) -> None:
    """Annotate from `MARKERS`. EmotivPRO's markers get their label if its file is there, else their value."""
    for name in MARKERS[:3]:
        if name in tracks:
            annotate_codes(raw, tracks[name])
    if "markerindex" not in tracks:
        return
    samples, (indexes,) = runs_of([tracks["markerindex"]], raw.n_times)
    ends = {-index: sample for sample, index in zip(samples, indexes, strict=True) if index < 0}  # Of intervals.
    starts = samples[indexes > 0]
    indexes = indexes[indexes > 0]
    if not len(starts):
        return
    labels = _labels(path)
    value_track = tracks.get("markervalueint")
    values = np.array([value_track(start, start + 1)[0] if value_track else np.nan for start in starts])
    if not labels and np.isnan(values).any():
        log.warning(f"{path.name}: its markers' labels are in {marker_files(path)[0].name}, which is missing.")
    codes = np.where(np.isnan(values), indexes, values)
    names = [labels.get(int(index), f"{code:g}") for index, code in zip(indexes, codes, strict=True)]
    lengths = [max(0, ends.get(index, start) - start) for index, start in zip(indexes, starts, strict=True)]
    annotate(raw, starts, names, lengths)


def is_emotiv(text: Text) -> bool:
    return _testbench_labels(text) is not None or text.with_column({"eeg.counter", "eeg.af3"}) is not None


def _testbench_labels(text: Text) -> tuple[int, list[str]] | None:
    """The number of the line that lists the columns, and their names."""
    for line_number, line in enumerate(text.lines, 1):
        match = re.search(r"title:.*labels:([^,;\t\"]+)", line, re.IGNORECASE)
        if match:
            return line_number, match[1].split()
    return None


def read_emotiv(
    text: Text, sfreq: float | None = None, unit: str = "uV", partial: bool = False, markers: object = None
) -> Opened:
    """Read a table of TestBench, whose first line lists the columns, or of EmotivPRO, which has a header under that."""
    labels = _testbench_labels(text)
    start = text.first_numbers()
    table = text.table(start[0], *labels) if labels and start else text.with_column({"eeg.counter", "eeg.af3"})
    if table is None:
        raise InputError("The file has no samples under its header.")
    channels = [name for name in table.columns if is_site(name)]
    others = table.named("counter", "eeg.counter", "timestamp", *MARKERS)
    samples = Samples(table, others + channels, markers=marker_names(markers))
    promised = text.stated("samples:")
    if promised is not None and samples.n_times < promised and not partial:
        raise cut_off(f"{promised:,.0f} samples", f"{samples.n_times:,}")
    rate = text.stated(r"sampling(?: rate)?:\s*(?:eeg_)?") if sfreq is None else sfreq
    scales = [declared(unit)] * len(channels)
    raw = samples.raw(channels, rate, channels, scales)
    tracks = {squashed(name): samples.track(name) for name in others}
    annotate_emotiv(raw, text.path, tracks)
    if "timestamp" in tracks:
        annotate_jumps(raw, tracks["timestamp"], _JITTER)
    elif "counter" in tracks:
        annotate_lost(raw, tracks["counter"])
    return samples.opened(raw, scales)
