"""Following windows in time order, and the trials that they fall into."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from eegdl.client.chunks import Header
from eegdl.client.flashes import CANCEL
from eegdl.client.layout import Layout
from eegdl.client.stream_buffer import Cut
from eegdl.errors import InputError

Event = dict[str, Any]


class TrialDecider(ABC):
    """A trial ends at a marker that starts with ``#``, or after a pause. ``#cancel`` drops one that is undecided.

    Args:
        confidence: The posterior at which a symbol is chosen before its trial ends.
        pause: Seconds with no window after which a trial has ended. By default, the subclass's `usual_pause`.
    """

    def __init__(self, confidence: float, pause: float | None) -> None:
        if not (0 < confidence <= 1 and (pause is None or pause > 0)):
            raise InputError("--confidence is a probability above 0, such as 0.99, and --pause a time above 0.")
        self.confidence = confidence
        self._pause = pause
        self._last = -math.inf  # The time of the trial's last window.
        self._has_chosen = False

    @abstractmethod
    def windows_of(self, header: Header) -> tuple[Layout, list[int]]:
        """The windows that it wants of a stream, and where their channels are in that."""

    @abstractmethod
    def usual_pause(self) -> float: ...

    @abstractmethod
    def _take(self, time: float, marker: str, x: NDArray[Any]) -> Iterator[Event]: ...

    @abstractmethod
    def _conclude_trial(self) -> Iterator[Event]: ...

    @abstractmethod
    def _clear_trial(self) -> None: ...

    def decide(self, cut: Cut) -> Iterator[Event]:
        yield from self.wait(cut.time)
        if cut.x is None and cut.problem is None:
            if cut.marker == CANCEL and not self._has_chosen:
                self._clear_trial()
            if cut.marker.startswith("#"):
                yield from self.end_trial()
            return
        self._last = max(self._last, cut.time)
        if cut.x is None:
            yield skipped(cut.time, cut.marker, cut.problem)
        else:
            yield from self._take(cut.time, cut.marker, cut.x)

    def wait(self, now: float) -> Iterator[Event]:
        """Let time pass. A clock that steps back by more than the pause ends a trial too."""
        if self._last > -math.inf and abs(now - self._last) > (self._pause or self.usual_pause()):
            yield from self.end_trial()

    def end_trial(self) -> Iterator[Event]:
        yield from self._conclude_trial()
        self._clear_trial()
        self._last = -math.inf
        self._has_chosen = False

    def finish(self) -> Iterator[Event]:
        """The signal has ended."""
        yield from self.end_trial()

    def _choice(self, symbol: str, posterior: float, flashes: int, sure: bool) -> Event:
        self._has_chosen = True
        event = {"type": "choice", "time": self._last, "symbol": symbol, "posterior": posterior}
        return {**event, "flashes": flashes, "sure": sure}


def skipped(time: float, marker: str, reason: str | None) -> Event:
    return {"type": "skipped", "time": time, "marker": marker, "reason": reason}
