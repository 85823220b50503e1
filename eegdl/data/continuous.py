"""A whole recording in memory, for the analyses that look at more than windows."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.data.labels import Labeller
from eegdl.data.own_channels import pick_channels
from eegdl.data.placing import Window, stretches_of
from eegdl.data.recordings import Recording, load, recordings_at
from eegdl.data.sources import from_raw
from eegdl.data.store import Store
from eegdl.data.windowing import cut_windows
from eegdl.data.windows import Windows


def windows_of(
    source: str | os.PathLike[str] | mne.io.BaseRaw | Sequence[mne.io.BaseRaw],
    events: Mapping[object, object] | None,
    tmin: float,
    tmax: float,
    margin: float,
    step: float | None,
    channels: Sequence[str] | None,
    store: Store | None = None,
) -> Windows:
    """The windows of a user's MNE recordings, or of the recordings at a path."""
    if isinstance(source, str | os.PathLike):
        recordings = recordings_at(source)
    else:
        raws = source if isinstance(source, list | tuple) else [source]
        recordings = [from_raw(raw, f"recording {i + 1}") for i, raw in enumerate(raws)]
    window = Window(tmin, tmax, margin) if step is None else Window(0.0, tmax - tmin, margin, step)
    return cut_windows(recordings, window, Labeller(events), channels, store=store)


@dataclass(frozen=True)
class Continuous:
    """A whole recording in memory.

    ``x`` is ``(channels, time)`` in µV, less a constant for each channel. ``stretches`` are its unbroken parts.
    """

    name: str
    x: NDArray[np.float32]
    sfreq: float
    channels: list[str]
    stretches: list[slice]
    notes: pd.DataFrame

    @classmethod
    def of(cls, recording: Recording, channels: Sequence[str] | None = None, store: Store | None = None) -> Self:
        loaded = load(recording, store)
        names = pick_channels(recording, loaded, channels)
        columns = [loaded.channels.index(name) for name in names]
        x = loaded.samples[:][:, columns].T.copy()
        starts, stops = stretches_of(loaded, names)
        stretches = [slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True)]
        return cls(recording.name, x, loaded.sfreq, names, stretches, loaded.notes)
