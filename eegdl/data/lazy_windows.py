"""Windows that are cut from their recordings only when they are asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from eegdl.client.resampling import Reach
from eegdl.data.mapped import Floats
from eegdl.data.montages import Reading
from eegdl.data.recordings import Loaded
from eegdl.data.store import digest_of
from eegdl.nn import Signal


def reach_of(signal: Signal, sfreq: float) -> Reach:
    return Reach.of(signal.tmin, signal.n_times, signal.sfreq, sfreq)


def _reader(samples: Any, picks: list[int], starts: NDArray[Any], stops: NDArray[Any]) -> Callable[[int, int], Floats]:
    """Gives ``(channels, time)`` of any of these stretches. Where they lie close together, all are read at once."""
    first = starts.min()
    if stops.max() - first > (stops - starts).sum():
        return lambda start, stop: samples[start:stop][:, picks].T
    whole = samples[first : stops.max()]
    whole = (whole if picks == list(range(whole.shape[1])) else whole.take(picks, 1)).T
    return lambda start, stop: whole[:, start - first : stop - first]


@dataclass(frozen=True)
class Cuts:
    """Behaves as a ``(windows, channels, time)`` array, as far as taking rows goes.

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
        """Of all that decides the windows' values."""
        headers = [(recording.channels, recording.sfreq) for recording in self.recordings]
        mixed = [
            (i, one.channels, one.matrix.tobytes()) for i, one in enumerate(self.readings) if one.matrix is not None
        ]
        return digest_of(self.digest_without_headers(), headers, *mixed)

    def digest_without_headers(self) -> str:
        return digest_of([recording.digest for recording in self.recordings], self.places.tobytes(), self.signal)

    def __getitem__(self, rows: Any) -> Floats:
        places = self.places[rows].reshape(-1, 4)
        x = np.empty((len(places), *self.signal.shape), dtype=np.float32)
        for index in np.unique(places[:, 0]):
            recording = self.recordings[index]
            reading = self.readings[index]
            picks = [recording.channels.index(name) for name in reading.channels]
            reach = reach_of(self.signal, recording.sfreq)
            own = np.flatnonzero(places[:, 0] == index)
            read = _reader(recording.samples, picks, places[own, 2], places[own, 3])
            for i in own:
                _, event, start, stop = places[i]
                piece = read(start, stop)
                piece = self._fitted(piece - piece[:, :1], start - event, reach)
                piece = piece if reading.matrix is None else reading.matrix @ piece
                np.subtract(piece, piece.mean(1, keepdims=True), out=x[i])
        return x.reshape(*self.places[rows].shape[:-1], *self.signal.shape)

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
        return scipy.signal.resample_poly(piece, up, down, axis=1)[:, skipped : skipped + self.signal.n_times]
