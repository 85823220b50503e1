"""Windows that are cut from their recordings only when they are asked for."""

import functools
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, Literal, Self

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from eegdl.client.resampling import Reach
from eegdl.data.mapped import Floats, Mapped
from eegdl.data.montages import Reading
from eegdl.data.recordings import Loaded
from eegdl.data.store import digest_of
from eegdl.descriptions import Signal

Indices = NDArray[np.intp]

_IN_CACHE = 1 << 16  # Values that are read before they are worked on.
_FEWEST_TO_COMPILE = 1 << 22  # Values of all windows.
_reach = functools.lru_cache(Reach.of)


def reach_of(signal: Signal, sfreq: float) -> Reach:
    return _reach(signal.tmin, signal.n_times, signal.sfreq, sfreq)


def _stretches(samples: Floats | Mapped, starts: Sequence[int], length: int) -> Floats:
    if isinstance(samples, Mapped):
        return samples.stretches(starts, length)
    return np.stack([samples[start : start + length] for start in starts])


def _centre(stretches: Floats, picks: Indices, windows: Floats, places: Indices) -> None:
    """The reference of the kernel ``cpu_centring``."""
    shifted = (stretches - stretches[:, :1]).take(picks, 2)
    windows[places] = (shifted - shifted.mean(1, keepdims=True)).swapaxes(1, 2)


@functools.cache
def _compiled_centre() -> Callable[[Floats, Indices, Floats, Indices], None]:
    from eegdl.functional.kernels.dispatch import attempt

    def tried(kernel: ModuleType) -> Any:
        one = np.zeros((1, 1, 1), np.float32)
        kernel.centre(one, np.zeros(1, np.intp), one, np.zeros(1, np.intp))
        return kernel.centre

    return attempt("cpu_centring", tried) or _centre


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

    @functools.cached_property
    def _picks(self) -> list[Indices]:
        """Where each recording has the channels that are read of it."""
        layouts = [
            (tuple(one.channels), tuple(reading.channels))
            for one, reading in zip(self.recordings, self.readings, strict=True)
        ]
        picks = {(own, read): np.array(list(map(own.index, read)), np.intp) for own, read in set(layouts)}
        return [picks[layout] for layout in layouts]

    def __getitem__(self, rows: Any) -> Floats:
        places = self.places[rows]
        x = np.empty((places.size // 4, *self.signal.shape), dtype=np.float32)
        n_times = self.signal.n_times
        whole = defaultdict(list)  # The windows that are just a stretch of their recording.
        for i, (index, event, start, stop) in enumerate(places.reshape(-1, 4).tolist()):
            if stop - start == n_times and self.recordings[index].sfreq == self.signal.sfreq:
                whole[index].append((i, start))
            else:
                x[i] = self._window(index, event, start, stop, "F")
        # The kernel's package imports torch, which a command that trains nothing does without.
        is_worth_compiling = len(self) * x[:1].size >= _FEWEST_TO_COMPILE and "torch" in sys.modules
        centre = _compiled_centre() if is_worth_compiling else _centre
        for index, windows in whole.items():
            samples = self.recordings[index].samples
            picks = self._picks[index]
            matrix = self.readings[index].matrix
            size = max(1, _IN_CACHE // (n_times * samples.shape[1]))
            for first in range(0, len(windows), size):
                targets, starts = zip(*windows[first : first + size], strict=True)
                stretches = _stretches(samples, starts, n_times)
                if matrix is None:
                    centre(stretches, picks, x, np.array(targets))
                else:
                    own = np.empty((len(starts), len(picks), n_times), np.float32)
                    centre(stretches, picks, own, np.arange(len(starts)))
                    x[list(targets)] = matrix @ own
        return x.reshape(*places.shape[:-1], *self.signal.shape)

    def mean_of(self, rows: Indices) -> Floats:
        """The average of some windows of one recording. A run is resumed by its bits, so its rounding must stay."""
        _, _, starts, stops = self.places[rows].T
        order: Literal["C", "F"] = "C" if stops.max() - starts.min() > (stops - starts).sum() else "F"
        windows = [self._window(index, event, start, stop, order) for index, event, start, stop in self.places[rows]]
        return np.array(windows, order="C").mean(0)

    def _window(self, index: int, event: int, start: int, stop: int, order: Literal["C", "F"]) -> Floats:
        """One window, which may be mirrored or resampled. ``order`` is the layout in which it is summed."""
        recording = self.recordings[index]
        matrix = self.readings[index].matrix
        piece = recording.samples[start:stop].take(self._picks[index], 1).T
        piece = np.subtract(piece, piece[:, :1], order=order)
        piece = self._fitted(piece, start - event, reach_of(self.signal, recording.sfreq))
        piece = piece if matrix is None else matrix @ piece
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
