"""A recording as the chunks that a live stream of it would give."""

from collections.abc import Iterator, Sequence

import mne
import numpy as np

from eegdl.client.chunks import Chunk, Header
from eegdl.data.markers import annotations_of

BETWEEN = 5.0  # Seconds of a stream's time between recordings.


def header_of(name: str, channels: Sequence[str], sfreq: float, simulated: bool = False) -> Header:
    return Header(name, sfreq, tuple(channels), ("microvolts",) * len(channels), ("",) * len(channels), simulated)


def chunks_of(raw: mne.io.BaseRaw, channels: Sequence[str], start: float, seconds: float) -> Iterator[Chunk]:
    """A recording as chunks of so many ``seconds``, stamped from ``start``, after a marker ``#start``.

    A gap's samples are left out.
    """
    sfreq = raw.info["sfreq"]
    size = max(1, round(seconds * sfreq))
    notes = annotations_of(raw)
    picks = [raw.ch_names.index(name) for name in channels]
    marks = notes.loc[notes["kind"] == "marker", ["start", "marker"]].sort_values("start", kind="stable")
    samples = marks["start"].to_numpy()
    texts = marks["marker"].to_numpy()
    breaks = notes.loc[(notes["kind"] == "break") & (notes["stop"] > 0), ["start", "stop"]].to_numpy()
    gap_starts = breaks[:, :1]
    gap_stops = np.maximum(breaks[:, 1:], gap_starts + 1)
    yield Chunk(markers=[(start - 1 / sfreq, "#start")])
    for first in range(0, raw.n_times, size):
        index = np.arange(first, min(first + size, raw.n_times))
        kept = ~((index >= gap_starts) & (index < gap_stops)).any(0)
        x = 1e6 * raw.get_data(picks, first, first + size, verbose="error").T
        now = slice(*np.searchsorted(samples, [first, first + size]))
        markers = list(zip((start + samples[now] / sfreq).tolist(), texts[now], strict=True))
        yield Chunk(np.ascontiguousarray(x[kept]), start + index[kept] / sfreq, markers)
