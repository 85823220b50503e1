"""Windows that are cut from their recordings only when they are asked for."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from eegdl.client.resampling import Reach
from eegdl.data.mapped import Floats
from eegdl.data.montages import Reading
from eegdl.data.recordings import Loaded
from eegdl.data.store import digest_of
from eegdl.data.stretches import Indices, Stretches
from eegdl.descriptions import Signal

_reach = functools.lru_cache(Reach.of)


def reach_of(signal: Signal, sfreq: float) -> Reach:
    return _reach(signal.tmin, signal.n_times, signal.sfreq, sfreq)


@dataclass(frozen=True)
class Cuts:
    """Windows that are cut from their recordings when rows of ``(windows, channels, time)`` are taken.

    Attributes:
        places: For each window, the index of its recording, the sample of its event, and the first and the
            after-last sample that it may read.
        readings: How each recording's channels give the signal's.
    """

    recordings: Sequence[Loaded]
    places: NDArray[np.int64]
    signal: Signal
    readings: Sequence[Reading]

    def __len__(self) -> int:
        return len(self.places)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self), *self.signal.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[:], dtype)

    def subset(self, rows: NDArray[np.intp]) -> Self:
        return replace(self, places=self.places[rows])

    def digest(self) -> str:
        """A digest of all that decides the windows' values."""
        headers = [(recording.channels, recording.sfreq) for recording in self.recordings]
        mixed = [
            (i, one.channels, one.matrix.tobytes()) for i, one in enumerate(self.readings) if one.matrix is not None
        ]
        return digest_of(self.digest_without_headers(), headers, *mixed)

    def digest_without_headers(self) -> str:
        return digest_of([recording.digest for recording in self.recordings], self.places.tobytes(), self.signal)

    @functools.cached_property
    def _stretches(self) -> Stretches:
        return Stretches(self.recordings, self.readings, math.prod(self.shape))

    @functools.cached_property
    def _is_stretch(self) -> NDArray[np.bool_]:
        """Which windows are just a stretch of their recording."""
        has_rate = np.array([recording.sfreq == self.signal.sfreq for recording in self.recordings], bool)
        return has_rate[self.places[:, 0]] & (self.places[:, 3] - self.places[:, 2] == self.signal.n_times)

    @functools.cached_property
    def _was_read(self) -> NDArray[np.bool_]:
        return np.zeros(len(self), bool)

    def __getitem__(self, rows: Any) -> Floats:
        shaped = self.places[rows]
        places = shaped.reshape(-1, 4)
        x = np.empty((len(places), *self.signal.shape), dtype=np.float32)
        is_stretch = self._is_stretch[rows].reshape(-1)
        whole = is_stretch.nonzero()[0]
        self._stretches.read(places[whole, 0], places[whole, 2], x, whole, bool(self._was_read[rows].all()))
        self._was_read[rows] = True
        for i in (~is_stretch).nonzero()[0]:
            index, event, start, stop = places[i].tolist()
            x[i] = self._window(index, event, start, stop, "F")
        return x.reshape(*shaped.shape[:-1], *self.signal.shape)

    def excerpt(self, row: int, start: float, stop: float) -> Floats:
        """Some seconds of a window's recording, or as many as it has, with the channels and the rate of the windows."""
        index = int(self.places[row, 0])
        recording = self.recordings[index]
        n_times = max(1, int((min(stop, recording.seconds) - start) * self.signal.sfreq))
        signal = Signal(self.signal.channels, self.signal.sfreq, n_times)
        reach = reach_of(signal, recording.sfreq)
        event = round(start * recording.sfreq)
        place = [0, event, max(0, event + reach.first), min(len(recording.samples), event + reach.last)]
        return Cuts([recording], np.array([place]), signal, [self.readings[index]])[0]

    def mean_of(self, rows: Indices) -> Floats:
        """The average of some windows of one recording. A run is resumed by its bits, so its rounding must stay."""
        _, _, starts, stops = self.places[rows].T
        order: Literal["C", "F"] = "C" if stops.max() - starts.min() > (stops - starts).sum() else "F"
        windows = [self._window(index, event, start, stop, order) for index, event, start, stop in self.places[rows]]
        return np.array(windows, order="C").mean(0)

    def _window(self, index: int, event: int, start: int, stop: int, order: Literal["C", "F"]) -> Floats:
        """One window, which may be mirrored or resampled. ``order`` is the layout in which it is summed."""
        recording = self.recordings[index]
        picking = self._stretches.picking_of(index)
        piece = recording.samples[start:stop].take(picking.picks, 1).T
        piece = np.subtract(piece, piece[:, :1], order=order)
        piece = self._fitted(piece, start - event, reach_of(self.signal, recording.sfreq))
        piece = piece if picking.matrix is None else picking.matrix @ piece
        return piece - piece.mean(1, keepdims=True)

    def _fitted(self, piece: Floats, first: int, reach: Reach) -> Floats:
        up = reach.ratio.numerator
        down = reach.ratio.denominator
        begin = reach.first // down * down  # Here both rates have a sample, as they do at the event.
        missing = first - begin, reach.last - first - piece.shape[1]
        if any(missing):  # A margin that passes an end or a gap is mirrored, so that the window is not lost.
            piece = np.pad(piece, ((0, 0), missing), "reflect")
        if reach.ratio == 1:
            return piece
        skipped = round(self.signal.tmin * self.signal.sfreq) - begin * up // down
        resampled = scipy.signal.resample_poly(piece, up, down, axis=1, window=_taps(up, down))
        return resampled[:, skipped : skipped + self.signal.n_times]


@functools.cache
def _taps(up: int, down: int) -> Floats:
    """The filter that SciPy would design anew for each window."""
    rate = max(up, down)
    return np.asarray(scipy.signal.firwin(20 * rate + 1, 1 / rate, window=("kaiser", 5.0)), np.float32)
