"""Cutting windows out of a stream by their time stamps."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegdl.client.layout import Layout
from eegdl.client.resampling import Reach, Resampler
from eegdl.client.stamps import CONTEXT, LATEST, Array, restarts, sample_at, stretch_at
from eegdl.spellings import NOT_STIMULUS, names_of, short

_MOST_WAITING = 100_000
_MOST_NAMES = 100
_MOST_LAGS = 100


@dataclass(frozen=True)
class Cut:
    """The window at ``time``, ``(channels, samples)``, and any ``problem``; or, with neither, a comment.

    Attributes:
        faulty: The channels that cause the problem, or that the window does without.
    """

    time: float
    marker: str = ""
    x: NDArray[np.floating] | None = None
    problem: str | None = None
    faulty: tuple[str, ...] = ()


class Cutter:
    """Holds the last seconds of a stream, and gives each window once its samples are there.

    As in training, a margin that passes a gap or an end of the stream is mirrored.

    Args:
        layout: The windows. If they slide, they start with the stream.
        markers: Those that start a window. By default those that the layout names, or else all but comments.
        sfreq: The stream's rate, if it is not the layout's. Each window is then resampled.
    """

    def __init__(self, layout: Layout, markers: Collection[str] | None = None, sfreq: float | None = None) -> None:
        self.sfreq = sfreq or layout.sfreq
        self.layout = layout
        self.step = layout.step
        markers = layout.markers if markers is None else markers
        self.markers = None if markers is None else set(map(short, markers))
        self.n_taken = 0
        self.n_passed_over = 0
        self.passed_over: set[str] = set()
        reach = Reach.of(layout.tmin, layout.n_times, layout.sfreq, self.sfreq)
        self._resample = None
        if reach.ratio != 1:
            self._resample = Resampler(reach, round(layout.tmin * layout.sfreq), layout.n_times)
        self._first = reach.first
        self._length = reach.last - reach.first
        inner_first = round((layout.tmin + layout.margins[0]) * self.sfreq)
        last_time = layout.tmin + (layout.n_times - 1) / layout.sfreq - layout.margins[1]
        inner_last = math.floor(last_time * self.sfreq + 1e-6)
        self._margins = inner_first - reach.first, reach.last - inner_last - 1
        self._keep = self._length + round((LATEST + CONTEXT) * self.sfreq)
        self._x = np.empty((0, len(layout.channels)))
        self._stamps = np.empty(0)
        self._count = 0
        self._waiting: list[tuple[float, str]] = []
        self._next: float | None = None
        self._forgotten = -np.inf
        self._lags = deque([0.0], _MOST_LAGS)

    @property
    def _last_stamp(self) -> float:
        return float(self._stamps[self._count - 1]) if self._count else -np.inf

    @property
    def lag(self) -> float:
        """The most seconds by which a recent marker has come after its sample."""
        return max(self._lags)

    @property
    def settled(self) -> float:
        """The time up to which every window has been given, if no marker is later than the recent ones."""
        now = self._last_stamp - max(self.lag, (self._first + self._length) / self.sfreq)
        return float(min(now, self._waiting[0][0]) if self._waiting else now)

    def mark(self, time: float, marker: str) -> None:
        comment = NOT_STIMULUS.match(marker)
        is_wanted = self.markers is None or bool(names_of(marker) & self.markers)
        if self.step is None and (comment or is_wanted):
            heapq.heappush(self._waiting, (time, short(marker)))
            lag = self._last_stamp - time
            self._lags.append(lag if 0 < lag < LATEST else 0.0)
        if comment:
            return
        self.n_taken += is_wanted
        self.n_passed_over += not is_wanted
        if not is_wanted and len(self.passed_over) < _MOST_NAMES:
            self.passed_over.add(short(marker))

    def push(self, x: Array, stamps: Array) -> Iterator[Cut]:
        """Add ``(samples, channels)``, and give the windows that are now whole."""
        starts = restarts(stamps, self._last_stamp)
        for i, (piece, times) in enumerate(zip(np.split(x, starts), np.split(stamps, starts), strict=True)):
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
        while self.step and self._next is not None and self._next + reach <= last:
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

    def hand_over(self, successor: "Cutter") -> None:
        """Pass on the markers whose samples have not come."""
        while self._waiting:
            successor.mark(*heapq.heappop(self._waiting))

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
        stamps = self._stamps[: self._count]
        middle = start + (self._margins[0] + self._length - self._margins[1]) / 2 / self.sfreq
        low, high = stretch_at(stamps, self.sfreq, middle, start, start + self._length / self.sfreq)
        if high - low < max(2, self._length - sum(self._margins)):
            return Cut(time, marker, problem="gap")
        first = sample_at(stamps, self.sfreq, time, low, high) + self._first
        stop = first + self._length
        if stop > high == self._count and not ended:
            return None
        inner_first = first + self._margins[0]
        inner_stop = stop - self._margins[1]
        if inner_first < low or inner_stop > high:
            return Cut(time, marker, problem="gap")
        low = max(low, first)
        high = min(high, stop)
        is_lost = np.asarray(~np.isfinite(self._x[inner_first:inner_stop]).all(0))
        lost = tuple(itertools.compress(self.layout.channels, is_lost))
        if lost and not (self.layout.spares_channels and is_lost.mean() < 0.5):
            return Cut(time, marker, problem="nan", faulty=lost)
        holes = low + np.flatnonzero(~(np.isfinite(self._x[low:high]) | is_lost).all(1))
        low = holes[holes < inner_first].max(initial=low - 1) + 1
        high = holes[holes >= inner_stop].min(initial=high)
        missing = low - first, stop - high
        samples = np.where(is_lost, 0.0, self._x[low:high]).T
        x = np.pad(samples, ((0, 0), missing), "reflect")
        return Cut(time, marker, self._resample(x - samples[:, :1]) if self._resample else x, faulty=lost)
