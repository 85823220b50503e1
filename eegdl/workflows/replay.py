"""``eegdl replay``: recordings as Lab Streaming Layer streams, in place of a headset."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import mne
import numpy as np

from eegdl.client.inlets import load_lsl
from eegdl.data.markers import annotations_of
from eegdl.data.recordings import recordings_at
from eegdl.datasets.simulators import spell
from eegdl.errors import InputError
from eegdl.io.tidy import signal_channels
from eegdl.workflows.notes import noting, say
from eegdl.workflows.reader_options import reader_options

_CHUNK = 0.04  # Seconds of signal in a push at normal speed.
_LINGER = 1.5  # Seconds for the last samples to reach their readers.
_BETWEEN = 5.0  # Seconds of the stream's time between recordings.


def _outlets(lsl: Any, name: str, channels: Sequence[str], sfreq: float) -> tuple[Any, Any]:
    source = f"eegdl-replay-{name}"  # A client takes the same source again after a drop.
    info = lsl.StreamInfo(name, "EEG", len(channels), sfreq, "double64", f"{source}-eeg")
    info.set_channel_labels(list(channels))
    info.set_channel_units("microvolts")
    markers = lsl.StreamInfo(f"{name}-markers", "Markers", 1, lsl.IRREGULAR_RATE, "string", f"{source}-markers")
    return lsl.StreamOutlet(info), lsl.StreamOutlet(markers)


def _pieces(raw: mne.io.BaseRaw, channels: Sequence[str], size: int) -> Iterator[tuple[Any, Any, Any]]:
    """Sample numbers, their microvolts, and the markers among them. The samples of a gap are left out."""
    notes = annotations_of(raw)
    picks = [raw.ch_names.index(name) for name in channels]
    marks = notes.loc[notes["kind"] == "marker", ["start", "marker"]].sort_values("start", kind="stable")
    starts = marks["start"].to_numpy()
    texts = marks["marker"].to_numpy()
    breaks = notes.loc[(notes["kind"] == "break") & (notes["stop"] > 0), ["start", "stop"]].to_numpy()
    gap_starts = breaks[:, :1]
    gap_stops = np.maximum(breaks[:, 1:], gap_starts + 1)
    for start in range(0, raw.n_times, size):
        index = np.arange(start, min(start + size, raw.n_times))
        lost = ((index >= gap_starts) & (index < gap_stops)).any(0)
        x = 1e6 * raw.get_data(picks, start, start + size, verbose="error").T
        now = slice(*np.searchsorted(starts, [start, start + size]))
        yield index[~lost], x[~lost], zip(starts[now], texts[now], strict=True)


def run(path: str | None, text: str | None, name: str, speed: float, wait: bool, read: Sequence[str]) -> None:
    lsl = load_lsl()
    if path is not None and text is not None:
        raise InputError("Give a file, or --spell for the simulated speller, not both.")
    if not speed > 0:
        raise InputError(f"--speed is a multiple of real time above 0, not {speed}.")
    with noting():
        recordings = spell(text or "HELLO") if path is None else recordings_at(path, **reader_options(read))
        eeg = markers = None
        origin = played = began = 0.0
        for recording in recordings:
            raw = recording.raw()
            if eeg is None or markers is None:
                channels = signal_channels(raw)
                sfreq = raw.info["sfreq"]
                eeg, markers = _outlets(lsl, name, channels, sfreq)
                say(f"Streams: {name} ({len(channels)} channels at {sfreq:g} Hz) and {name}-markers.")
                if wait:
                    say("Waiting for a reader. --no-wait starts at once.")
                    while not eeg.wait_for_consumers(0.2):
                        pass
                    markers.wait_for_consumers(3.0)
                origin = lsl.local_clock()
                began = time.monotonic()
            if raw.info["sfreq"] != sfreq or not set(channels) <= set(raw.ch_names):
                raise InputError(f"{recording.name} has another rate or other channels than the first. Play it alone.")
            say(f"Playing {recording.name}: {raw.n_times / sfreq:.0f} s.")
            markers.push_sample(["#start"], origin + played - 1 / sfreq)
            for index, x, marks in _pieces(raw, channels, max(1, round(_CHUNK * speed * sfreq))):
                for sample, marker in marks:
                    markers.push_sample([marker], origin + played + sample / sfreq)
                if len(index):
                    due = began + (played + index[-1] / sfreq) / speed
                    time.sleep(max(0.0, due - time.monotonic()))
                    eeg.push_chunk(np.ascontiguousarray(x), (origin + played + index / sfreq).tolist())
            played += raw.n_times / sfreq + _BETWEEN
        time.sleep(_LINGER)
