"""Cutting templates out of a recording, and finding their like in another."""

import warnings
from typing import Self

import mne
import numpy as np
import pandas as pd
import scipy.stats
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.cluster import KMeans

from eegdl.data.continuous import Continuous, from_raw
from eegdl.data.windows import Rows, evenly
from eegdl.errors import InputError, check_count, listing
from eegdl.functional.support import unit_waves
from eegdl.nn import ICA, Butterworth, Signal
from eegdl.spellings import site_key
from eegdl.templates.library import Library, Segments

_BAND = (0.5, 30.0)
_SHORTEST = 2.0  # Seconds of an unbroken stretch that is worth filtering.
_CLEAR = 1.5  # Seconds by which background lies away from every stimulus.
_SAME = 0.25  # Seconds within which two peaks are one response.


class Trace:
    """A recording made ready for a library: band-passed, cleaned and z-scored. ``z`` is NaN outside its stretches."""

    def __init__(self, recording: Continuous, library: Library) -> None:
        self.name = recording.name
        self.channels = recording.channels
        self.sfreq = recording.sfreq
        keys = list(map(site_key, self.channels))
        if site_key(library.channel) not in keys:
            raise InputError(f"{self.name} has no channel {library.channel}. It has {listing(self.channels, 70)}.")
        if abs(self.sfreq / library.sfreq - 1) > 1e-3:
            raise InputError(
                f"{self.name} is at {self.sfreq:g} Hz, and the library at {library.sfreq:g} Hz. Make a library from "
                "recordings of this rate."
            )
        self.row = keys.index(site_key(library.channel))
        self.half = round(library.sfreq / 2)
        x = torch.full(recording.x.shape, torch.nan)
        high = _BAND[1] if self.sfreq > 2 * _BAND[1] else None
        for part in (part for part in recording.stretches if part.stop - part.start >= _SHORTEST * self.sfreq):
            band = Butterworth(_BAND[0], high, order=2).build(Signal(self.channels, self.sfreq, part.stop - part.start))
            x[:, part] = band(torch.from_numpy(recording.x[:, part]))
        known = x[0].isfinite()
        if not (known.any() and x[self.row, known].any()):
            raise InputError(
                f"{self.name} has no {_SHORTEST:g} unbroken seconds in which {library.channel} is not flat."
            )
        if library.remove_eyes:
            ica = ICA().build(Signal(self.channels, self.sfreq, int(known.sum())))
            ica.fit(x[None, :, known], torch.zeros(1))
            x[:, known] = ica(x[:, known])
        values = x[:, known].numpy()
        spread = values.std(1)
        if library.robust:
            spread = scipy.stats.median_abs_deviation(values, 1, scale="normal")
        centre = (np.median if library.robust else np.mean)(values, 1)
        self.z = ((x.numpy() - centre[:, None]) / np.where(spread > 0, spread, np.inf)[:, None]).astype(np.float32)

    @classmethod
    def of(cls, raw: "mne.io.BaseRaw | Self", library: Library) -> Self:
        return raw if isinstance(raw, cls) else cls(Continuous.of(from_raw(raw)), library)

    def _around(self, starts: Rows, length: int) -> Segments:
        index = starts[:, None] + np.arange(length)
        return np.where((index >= 0) & (index < self.z.shape[1]), self.z[self.row].take(index, mode="clip"), np.nan)

    def peaks(self, starts: ArrayLike | None = None) -> Rows:
        """The highest sample in the second from each start, by default from every second, if its segment is whole."""
        seconds = np.arange(0, self.z.shape[1] / self.sfreq) if starts is None else np.asarray(starts, dtype=float)
        first = np.round(seconds * self.sfreq).astype(np.intp)
        found = np.unique(first + np.nan_to_num(self._around(first, round(self.sfreq)), nan=-np.inf).argmax(1))
        return found[np.isfinite(self.segments(found)).all(1)]

    def segments(self, peaks: Rows) -> Segments:
        return self._around(peaks - self.half, 2 * self.half)


def nearest(times: ArrayLike, others: ArrayLike) -> NDArray[np.float64]:
    """How far each time is from the nearest of the others."""
    edges = np.concatenate([[-np.inf], np.sort(np.ravel(others)), [np.inf]])
    own = np.asarray(times, dtype=float)
    after = np.searchsorted(edges, own)
    return np.minimum(edges[after] - own, own - edges[after - 1])


def add_templates(library: Library, raw: mne.io.BaseRaw, times: ArrayLike, height: float = 3.0) -> Library:
    """A library with the responses to the stimuli at ``times``, in seconds, and as many segments of background.

    A response is the highest peak in the second after its stimulus, if that reaches ``height`` standard deviations.
    """
    trace = Trace.of(raw, library)
    stimuli = np.atleast_1d(np.asarray(times, dtype=float))
    if not (len(stimuli) and ((stimuli >= 0) & (stimuli < trace.z.shape[1] / trace.sfreq)).all()):
        raise InputError(f"Give stimulus times within the {trace.z.shape[1] / trace.sfreq:.0f} s of {trace.name}.")
    peaks = trace.peaks(stimuli)
    others = trace.peaks()
    peaks = peaks[trace.z[trace.row, peaks] >= height]
    others = evenly(others[nearest(others / trace.sfreq, stimuli + 0.5) >= _CLEAR], len(peaks))
    return library._with(trace.segments(peaks), trace.segments(others))


def _correlations(segments: Segments, others: Segments) -> NDArray[np.float32]:
    if not len(others):
        return np.zeros((len(segments), 1), dtype=np.float32)
    return (unit_waves(torch.tensor(segments)) @ unit_waves(torch.tensor(others)).T).numpy()


def detect(library: Library, raw: mne.io.BaseRaw, threshold: float = 0.7, clusters: int = 3) -> pd.DataFrame:
    """The responses in a recording, found without its markers.

    Each second's peak gives a segment. Those that k-means puts with the mean template are kept if their best
    correlation with a template reaches ``threshold`` and beats that with any background. ``clusters=1`` keeps all.

    Returns:
        For each, the ``time`` of its peak in seconds, its ``height``, the ``template`` that it is most like, its
        ``correlation`` with that, and its best absolute correlation with the ``background``.
    """
    check_count("clusters", clusters)
    if not len(library.templates):
        raise InputError("The library is empty. Add templates with `eegdl templates add`, or lower its --height.")
    if not -1 <= threshold <= 1:
        raise InputError(f"The threshold is a correlation, from -1 to 1, not {threshold}.")
    trace = Trace.of(raw, library)
    segments = trace.segments(peaks := trace.peaks())
    if len(segments) < clusters:
        raise InputError(
            f"{trace.name} has {len(segments)} whole segments of a second, too few for {clusters} clusters."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        # One wild segment would be a cluster of its own.
        limit = 2 * np.abs(library.mean).max()
        groups = KMeans(clusters, n_init=10, random_state=0).fit_predict(
            np.vstack([segments, library.mean]).clip(-limit, limit)
        )
    likeness = _correlations(segments, library.templates)
    unlikeness = np.abs(_correlations(segments, library.background))
    found = pd.DataFrame(
        {
            "time": peaks / trace.sfreq,
            "height": trace.z[trace.row, peaks],
            "template": likeness.argmax(1),
            "correlation": likeness.max(1),
            "background": unlikeness.max(1),
        }
    )
    found = found[
        (groups[:-1] == groups[-1]) & (found["correlation"] >= threshold) & (found["correlation"] > found["background"])
    ]
    # A response on the edge of two seconds is the peak of both.
    same = (found["time"].diff() >= _SAME).cumsum()
    return found.loc[found.groupby(same)["height"].idxmax()].reset_index(drop=True)


def agreeing(first: pd.DataFrame, second: pd.DataFrame, tolerance: float = 0.2) -> pd.DataFrame:
    """Those of the ``first`` detections that the ``second`` recording has too, within ``tolerance`` seconds."""
    return first[nearest(first["time"], second["time"]) <= tolerance].reset_index(drop=True)


def score(found: pd.DataFrame, stimuli: ArrayLike, trace: Trace, latency: tuple[float, float]) -> dict[str, float]:
    """A detection is right if it lies ``latency`` after a stimulus. Chance is that share of the time."""
    middles = np.asarray(stimuli) + np.mean(latency)
    reach = (latency[1] - latency[0]) / 2
    right = int((nearest(found["time"], middles) <= reach).sum())
    chance = float((nearest(np.flatnonzero(np.isfinite(trace.z[0])) / trace.sfreq, middles) <= reach).mean())
    precision = right / len(found) if len(found) else np.nan
    return {
        "stimuli": len(middles),
        "detections": len(found),
        "detection_rate": float((nearest(middles, found["time"]) <= reach).mean()),
        "precision": precision,
        "chance": chance,
        "gain": precision / chance if chance else np.nan,
        "p": float(scipy.stats.binom.sf(right - 1, len(found), chance)),
    }


def grown(library: Library, trace: Trace, found: pd.DataFrame) -> Library:
    """With these detections as templates."""
    peaks = np.round(found["time"].to_numpy() * trace.sfreq).astype(np.intp)
    return library._with(trace.segments(peaks), library.background)
