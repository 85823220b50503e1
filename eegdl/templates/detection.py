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
from eegdl.data.windows import Rows
from eegdl.errors import InputError, check_count, listing
from eegdl.functional.support import unit_waves
from eegdl.nn import ICA, Butterworth, Signal
from eegdl.nn.examples import evenly
from eegdl.spellings import site_key
from eegdl.templates.library import Library, Segments

_BAND = (0.5, 30.0)
_SHORTEST = 2.0  # Seconds of an unbroken stretch that is worth filtering.
_CLEAR = 1.5  # Seconds by which background lies away from every stimulus.
_SAME = 0.25  # Seconds within which two peaks are one response.


def _band_passed(recording: Continuous) -> torch.Tensor:
    """A recording with each unbroken stretch band-passed on its own; NaN outside those that are long enough."""
    x = torch.full(recording.x.shape, torch.nan)
    low, high = _BAND
    for stretch in recording.stretches:
        length = stretch.stop - stretch.start
        if length >= _SHORTEST * recording.sfreq:
            band = Butterworth(low, high if recording.sfreq > 2 * high else None, order=2)
            band.build(Signal(recording.channels, recording.sfreq, length))
            x[:, stretch] = band(torch.from_numpy(recording.x[:, stretch]))
    return x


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
        x = _band_passed(recording)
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
        spread = np.where(spread > 0, spread, np.inf)  # A flat channel becomes 0.
        self.z = ((x.numpy() - centre[:, None]) / spread[:, None]).astype(np.float32)

    @classmethod
    def of(cls, raw: "mne.io.BaseRaw | Self", library: Library) -> Self:
        return raw if isinstance(raw, cls) else cls(Continuous.of(from_raw(raw)), library)

    def _around(self, starts: Rows, length: int) -> Segments:
        index = starts[:, None] + np.arange(length)
        inside = (index >= 0) & (index < self.z.shape[1])
        return np.where(inside, self.z[self.row].take(index, mode="clip"), np.nan)

    def peaks(self, starts: ArrayLike | None = None) -> Rows:
        """The highest sample in the second from each start, by default from every second, if its segment is whole."""
        seconds = np.arange(0, self.z.shape[1] / self.sfreq) if starts is None else np.asarray(starts, dtype=float)
        first = np.round(seconds * self.sfreq).astype(np.intp)
        searched = np.nan_to_num(self._around(first, round(self.sfreq)), nan=-np.inf)
        peaks = np.unique(first + searched.argmax(1))
        return peaks[np.isfinite(self.segments(peaks)).all(1)]

    def segments(self, peaks: Rows) -> Segments:
        return self._around(peaks - self.half, 2 * self.half)


def nearest(times: ArrayLike, others: ArrayLike) -> NDArray[np.float64]:
    """How far each time is from the nearest of the others."""
    edges = np.concatenate([[-np.inf], np.sort(np.ravel(others)), [np.inf]])
    seconds = np.asarray(times, dtype=float)
    after = np.searchsorted(edges, seconds)
    return np.minimum(edges[after] - seconds, seconds - edges[after - 1])


def add_templates(library: Library, raw: mne.io.BaseRaw, times: ArrayLike, height: float = 3.0) -> Library:
    """Cut the responses to known stimuli out of a recording, with as many segments of background.

    Args:
        library: It says which channel to use, and is left unchanged.
        raw: A continuous recording at the library's rate.
        times: The stimulus onsets, in seconds from its start.
        height: A response is the highest peak in the second after its stimulus, if that reaches this many standard
            deviations.

    Returns:
        A library with the old segments and the new.
    """
    trace = Trace.of(raw, library)
    stimuli = np.atleast_1d(np.asarray(times, dtype=float))
    duration = trace.z.shape[1] / trace.sfreq
    if not (len(stimuli) and ((stimuli >= 0) & (stimuli < duration)).all()):
        raise InputError(f"Give stimulus times within the {duration:.0f} s of {trace.name}.")
    peaks = trace.peaks(stimuli)
    others = trace.peaks()
    peaks = peaks[trace.z[trace.row, peaks] >= height]
    is_clear = nearest(others / trace.sfreq, stimuli + 0.5) >= _CLEAR
    others = evenly(others[is_clear], len(peaks))
    return library._with(trace.segments(peaks), trace.segments(others))


def _correlations(segments: Segments, others: Segments) -> NDArray[np.float32]:
    if not len(others):
        return np.zeros((len(segments), 1), dtype=np.float32)
    return (unit_waves(torch.tensor(segments)) @ unit_waves(torch.tensor(others)).T).numpy()


def detect(library: Library, raw: mne.io.BaseRaw, threshold: float = 0.7, clusters: int = 3) -> pd.DataFrame:
    """The responses in a recording, found without its markers.

    Each second's peak gives a segment. Those that k-means puts with the mean template are kept if their best
    correlation with a template reaches ``threshold`` and beats that with any background.

    Args:
        library: The templates, from `add_templates`.
        raw: A continuous recording at the library's rate.
        threshold: A Pearson correlation.
        clusters: The k of k-means. With 1, it keeps every segment.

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
    peaks = trace.peaks()
    segments = trace.segments(peaks)
    if len(segments) < clusters:
        raise InputError(
            f"{trace.name} has {len(segments)} whole segments of a second, too few for {clusters} clusters."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        # One wild segment would be a cluster of its own.
        limit = 2 * np.abs(library.mean).max()
        points = np.vstack([segments, library.mean]).clip(-limit, limit)
        groups = KMeans(clusters, n_init=10, random_state=0).fit_predict(points)
    likeness = _correlations(segments, library.templates)
    unlikeness = np.abs(_correlations(segments, library.background))
    detections = pd.DataFrame(
        {
            "time": peaks / trace.sfreq,
            "height": trace.z[trace.row, peaks],
            "template": likeness.argmax(1),
            "correlation": likeness.max(1),
            "background": unlikeness.max(1),
        }
    )
    with_template = groups[:-1] == groups[-1]
    is_alike = (detections["correlation"] >= threshold) & (detections["correlation"] > detections["background"])
    detections = detections[with_template & is_alike]
    # A response on the edge of two seconds is the peak of both.
    response_numbers = (detections["time"].diff() >= _SAME).cumsum()
    return detections.loc[detections.groupby(response_numbers)["height"].idxmax()].reset_index(drop=True)


def agreeing(first: pd.DataFrame, second: pd.DataFrame, tolerance: float = 0.2) -> pd.DataFrame:
    """The detections that two recordings of the same stimuli have in common.

    Args:
        first, second: Tables from `detect`.
        tolerance: How far apart two detections may be, in seconds.

    Returns:
        The rows of ``first`` that have a partner in ``second``.
    """
    return first[nearest(first["time"], second["time"]) <= tolerance].reset_index(drop=True)


def score(detections: pd.DataFrame, stimuli: ArrayLike, trace: Trace, latency: tuple[float, float]) -> dict[str, float]:
    """Score some detections: one is right if it lies ``latency`` after a stimulus. Chance is that share of the time."""
    middles = np.asarray(stimuli) + np.mean(latency)
    reach = (latency[1] - latency[0]) / 2
    right = int((nearest(detections["time"], middles) <= reach).sum())
    searched_times = np.flatnonzero(np.isfinite(trace.z[0])) / trace.sfreq
    chance = float((nearest(searched_times, middles) <= reach).mean())
    precision = right / len(detections) if len(detections) else np.nan
    return {
        "stimuli": len(middles),
        "detections": len(detections),
        "detection_rate": float((nearest(middles, detections["time"]) <= reach).mean()),
        "precision": precision,
        "chance": chance,
        "gain": precision / chance if chance else np.nan,
        "p": float(scipy.stats.binom.sf(right - 1, len(detections), chance)),
    }


def grown(library: Library, trace: Trace, detections: pd.DataFrame) -> Library:
    """A library with these detections as further templates."""
    peaks = np.round(detections["time"].to_numpy() * trace.sfreq).astype(np.intp)
    return library._with(trace.segments(peaks), library.background)
