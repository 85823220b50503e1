"""Cutting windows out of a stream by their time stamps."""

import heapq
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegdl.client.bundle import Bundle
from eegdl.spellings import NOT_STIMULUS, names_of, short

Array = NDArray[np.float64]

LATEST = 30.0  # Seconds by which a marker may follow its window.
_CONTEXT = 5.0  # Seconds before a window whose time stamps help to place it.
_RESTART = 2.0  # Time stamps that step back by this many seconds are those of another clock.
_MOST_WAITING = 100_000
_MOST_NAMES = 100


@dataclass(frozen=True)
class Cut:
    """The window at ``time``, ``(channels, samples)``; or the ``problem`` that it has; or, with neither, a comment."""

    time: float
    marker: str = ""
    x: NDArray[np.floating] | None = None
    problem: str | None = None


def _gaps(stamps: Array, sfreq: float) -> NDArray[np.intp]:
    """The samples before which others were lost.

    Jitter moves stamps both ways, and a gap only forwards. So a gap is a step well beyond the furthest fall.
    """
    drift = stamps - np.arange(len(stamps)) / sfreq
    fall = (np.maximum.accumulate(drift) - drift).max()
    return np.flatnonzero(np.diff(drift) > 0.5 / sfreq + 1.5 * fall) + 1


class Cutter:
    """Holds the last seconds of a stream, and gives each window once its samples are there.

    As in training, a margin that passes a gap or an end of the stream is mirrored.

    Args:
        bundle: The model that the windows are for. If its windows slide, they start with the stream.
        markers: Those that start a window. By default those that the bundle names, or else all but comments.
    """

    def __init__(self, bundle: Bundle, markers: Collection[str] | None = None) -> None:
        self.sfreq = bundle.sfreq
        self.step = bundle.metadata["step"]
        markers = bundle.metadata.get("markers") if markers is None else markers
        self.markers = None if markers is None else set(map(short, markers))
        self.n_taken = 0
        self.n_passed_over = 0
        self.passed_over: set[str] = set()
        self._first = round(bundle.tmin * self.sfreq)
        self._length = bundle.n_times
        self._margins = [round(margin * self.sfreq) for margin in bundle.metadata["margins"]]
        self._keep = self._length + round((LATEST + _CONTEXT) * self.sfreq)
        self._x = np.empty((0, len(bundle.channels)))
        self._stamps = np.empty(0)
        self._count = 0
        self._waiting: list[tuple[float, str]] = []
        self._next: float | None = None
        self._forgotten = -np.inf

    @property
    def _last_stamp(self) -> float:
        return float(self._stamps[self._count - 1]) if self._count else -np.inf

    @property
    def settled(self) -> float:
        """The time up to which every window that is known has been given."""
        now = self._last_stamp - (self._first + self._length) / self.sfreq
        return float(min(now, self._waiting[0][0]) if self._waiting else now)

    def mark(self, time: float, marker: str) -> None:
        comment = NOT_STIMULUS.match(marker)
        is_wanted = self.markers is None or bool(names_of(marker) & self.markers)
        if self.step is None and (comment or is_wanted):
            heapq.heappush(self._waiting, (time, short(marker)))
        if comment:
            return
        self.n_taken += is_wanted
        self.n_passed_over += not is_wanted
        if not is_wanted and len(self.passed_over) < _MOST_NAMES:
            self.passed_over.add(short(marker))

    def push(self, x: Array, stamps: Array) -> Iterator[Cut]:
        """Add ``(samples, channels)``, and give the windows that are now whole."""
        restarts = np.flatnonzero(np.diff(stamps, prepend=self._last_stamp) < -_RESTART)
        for i, (piece, times) in enumerate(zip(np.split(x, restarts), np.split(stamps, restarts), strict=True)):
            if i:
                yield from self.restart()
            self._append(piece, times)
        yield from self.ready()

    def restart(self) -> Iterator[Cut]:
        """End the stream so far: what follows may be on another clock."""
        yield from self.ready(ended=True)
        self._count = 0
        self._next = None
        self._forgotten = -np.inf

    def _append(self, x: Array, stamps: Array) -> None:
        if self._next is None and self.step is not None and len(stamps):
            self._next = float(stamps[0])
        if self._count + len(x) > len(self._stamps):
            kept = slice(max(0, self._count - self._keep), self._count)
            room = self._keep + len(x)
            self._forgotten = self._stamps[kept.start] if kept.start else self._forgotten
            self._x = np.pad(self._x[kept], ((0, room), (0, 0)))
            self._stamps = np.pad(self._stamps[kept], (0, room))
            self._count = kept.stop - kept.start
        self._x[self._count : self._count + len(x)] = x
        self._stamps[self._count : self._count + len(x)] = stamps
        self._count += len(x)

    def ready(self, ended: bool = False) -> Iterator[Cut]:
        """The windows that can be given. If the stream has ``ended``, none that has begun waits for more samples."""
        last = self._last_stamp
        unawaited = self._margins[1] if ended else 0
        reach = (self._first + self._length - 1.5 - unawaited) / self.sfreq
        while self._next is not None and self._next + reach <= last:
            heapq.heappush(self._waiting, (self._next, ""))
            self._next += self.step
        while self._waiting:
            time, marker = self._waiting[0]
            forced = (ended and time <= last) or len(self._waiting) > _MOST_WAITING
            if not forced and time + reach > last:
                return
            cut = Cut(time, marker) if NOT_STIMULUS.match(marker) else self._cut(time, marker, forced)
            if cut is None:
                return
            heapq.heappop(self._waiting)
            yield cut

    def abandon(self) -> Iterator[Cut]:
        """Give up on the markers whose samples never came."""
        yield from self.ready(ended=True)
        while self._waiting:
            time, marker = heapq.heappop(self._waiting)
            yield Cut(time, marker, problem=None if NOT_STIMULUS.match(marker) else "gap")

    def _cut(self, time: float, marker: str, ended: bool) -> Cut | None:
        """The window at a marker, or ``None`` if it must wait for more samples."""
        start = time + self._first / self.sfreq
        if start < self._forgotten:
            return Cut(time, marker, problem="late")
        low, high = self._stretch_at(start)
        if high - low < max(2, self._length - sum(self._margins)):
            return Cut(time, marker, problem="gap")
        first = self._sample_at(time, low, high) + self._first
        stop = first + self._length
        if stop > high == self._count and not ended:
            return None
        inner_first = first + self._margins[0]
        inner_stop = stop - self._margins[1]
        if inner_first < low or inner_stop > high:
            return Cut(time, marker, problem="gap")
        low = max(low, first)
        high = min(high, stop)
        holes = low + np.flatnonzero(~np.isfinite(self._x[low:high]).all(1))
        if ((holes >= inner_first) & (holes < inner_stop)).any():
            return Cut(time, marker, problem="nan")
        low = holes[holes < inner_first].max(initial=low - 1) + 1
        high = holes[holes >= inner_stop].min(initial=high)
        missing = low - first, stop - high
        return Cut(time, marker, np.pad(self._x[low:high].T, ((0, 0), missing), "reflect"))

    def _stretch_at(self, start: float) -> tuple[int, int]:
        """The start and stop, in samples, of the unbroken stretch around the middle of the window from ``start``."""
        stamps = self._stamps[: self._count]
        near = np.flatnonzero((stamps >= start - _CONTEXT) & (stamps <= start + self._length / self.sfreq + 1))
        if len(near) < 2:
            return 0, 0
        nearby_stamps = stamps[near[0] : near[-1] + 1]
        edges = near[0] + np.array([0, *_gaps(nearby_stamps, self.sfreq), len(nearby_stamps)])
        middle = start + (self._margins[0] + self._length - self._margins[1]) / 2 / self.sfreq
        stretch = max(0, int(np.searchsorted(stamps[edges[:-1]], middle, "right")) - 1)
        return int(edges[stretch]), int(edges[stretch + 1])

    def _sample_at(self, time: float, low: int, high: int) -> int:
        """By a line through the time stamps of an unbroken stretch, which takes their jitter out."""
        centre = (low + high - 1) / 2
        index = np.arange(low, high) - centre
        times = self._stamps[low:high] - time
        slope = max(float(index @ times / (index @ index)), 0.5 / self.sfreq)
        return round(centre - times.mean() / slope)
