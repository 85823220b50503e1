"""Following windows in time order, and the trials that they fall into."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

from eegdl.client.chunks import Header
from eegdl.client.flashes import CANCEL, COPY, DELETED, END, LETTER, RESUMED
from eegdl.client.layout import Layout
from eegdl.client.stamps import LATEST
from eegdl.client.stream_buffer import Cut
from eegdl.client.transcript import Transcript
from eegdl.errors import InputError

Event = dict[str, Any]


class TrialDecider(ABC):
    """Sorts a speller's flashes into trials, each of which may give a symbol.

    A trial ends at a marker that starts with ``#``, or after a pause. ``#cancel`` drops one that is undecided.

    A pause is judged by the flashes' time stamps. That no flash has arrived ends a trial only if no marker opened it,
    and it is as long as the one before; or else after so long that a flash would be of no more use.

    Args:
        confidence: The posterior at which a symbol is chosen before its trial ends.
        pause: Seconds with no window after which a trial has ended. By default, the subclass's `usual_pause`.
        text: What the choices are added to.

    Attributes:
        is_choosing: Whether its trials give symbols.
    """

    is_choosing = True

    def __init__(self, confidence: float, pause: float | None, text: Transcript | None) -> None:
        if not (0 < confidence <= 1 and (pause is None or pause > 0)):
            raise InputError("--confidence is a probability above 0, such as 0.99, and --pause a time above 0.")
        self.confidence = confidence
        self.text = text or Transcript()
        self._pause = pause
        self._first = math.inf  # The time of the trial's first window,
        self._last = -math.inf  # and that of its last.
        self._markers: set[str] = set()
        self._has_chosen = False
        self._opener = ""  # The marker that opened the trial, if one did.
        self._n_good = self._n_bad = 0  # Its windows,
        self._n_before = 0  # and those of the trial before it.
        self._marked_at = -math.inf  # The time of the last marker that ended a trial.
        self._given_up = -math.inf, False  # The `_last` and `_has_chosen` of a trial that waiting has just ended.

    @property
    def needs_good_signal(self) -> bool:
        """Whether the decider acts on its windows, and so must not be given any that are no EEG."""
        return self.is_choosing

    @abstractmethod
    def windows_of(self, header: Header) -> tuple[Layout, list[int]]:
        """The windows that the decider wants of a stream, and where their channels are in it."""

    @abstractmethod
    def refuses(self, x: NDArray[Any]) -> bool:
        """Whether a window is far too large for its model. A stream in too small a unit is an error."""

    @abstractmethod
    def usual_pause(self) -> float: ...

    @abstractmethod
    def _take(self, time: float, marker: str, x: NDArray[Any]) -> Iterator[Event]: ...

    @abstractmethod
    def _conclude_trial(self) -> Iterator[Event]: ...

    @abstractmethod
    def _clear_trial(self) -> None: ...

    def _reopen_trial(self) -> None:
        """Take up the trial that gave the last symbol again, as more of its flashes have come."""
        self._has_chosen = True

    def decide(self, cut: Cut) -> Iterator[Event]:
        if self._has_paused(cut.time):
            yield from self.end_trial()
        if cut.x is None and cut.problem is None:
            yield from self._follow_comment(cut)
            return
        if self._is_of_an_earlier_trial(cut.time):
            yield skipped(cut.time, cut.marker, "late")
            return
        last, had_chosen = self._given_up
        self._given_up = -math.inf, False
        if had_chosen and abs(cut.time - last) <= self._longest_pause:
            self._reopen_trial()
        self._last = max(self._last, cut.time)
        self._first = min(self._first, cut.time)
        self._markers.add(cut.marker if self.is_choosing else "")
        if cut.x is not None and self.refuses(cut.x):
            cut = Cut(cut.time, cut.marker, problem="scale")
        if cut.problem or cut.x is None:
            self._n_bad += 1
            yield skipped(cut.time, cut.marker, cut.problem) | ({"channels": list(cut.faulty)} if cut.faulty else {})
        else:
            self._n_good += 1
            yield from self._take(cut.time, cut.marker, cut.x)

    def wait(self, now: float) -> Iterator[Event]:
        """Let time pass, with no marker before ``now`` known."""
        if not self.is_choosing or self._last == -math.inf:
            return
        is_short = self._n_good + self._n_bad < (self._n_before or len(self._markers) + 1)
        may_go_on = self._opener or (is_short and not self._has_chosen)
        patience = self._longest_pause + LATEST * bool(may_go_on)
        if not -self._longest_pause - LATEST <= now - self._last <= patience:
            yield from self._conclude()
            self._given_up = self._last, self._has_chosen
            self._begin()

    def interrupt(self) -> Iterator[Event]:
        """Deal with a signal that has sent no sample for a while."""
        yield from ()

    def end_trial(self) -> Iterator[Event]:
        yield from self._conclude()
        self._begin()

    def finish(self) -> Iterator[Event]:
        """End the open trial, once the signal has ended."""
        yield from self.end_trial()

    @property
    def _longest_pause(self) -> float:
        return self._pause or self.usual_pause()

    def _has_paused(self, time: float) -> bool:
        """Whether a flash at this time comes too late or too early for the open trial.

        The speller's own trials last until their end is marked. A clock that steps back ends any.
        """
        if not self.is_choosing or self._last == -math.inf:
            return False
        is_own = self._opener.startswith((COPY, LETTER))
        return self._first - time >= LATEST or (time - self._last > self._longest_pause and not is_own)

    def _is_of_an_earlier_trial(self, time: float) -> bool:
        start = self._first - self._longest_pause if self._markers and not self._opener else -math.inf
        return self.is_choosing and 0 < max(self._marked_at, start) - time < LATEST

    def _follow_comment(self, cut: Cut) -> Iterator[Event]:
        if not cut.marker.startswith("#"):
            return
        if cut.marker == CANCEL and not self._has_chosen:
            self._clear_trial()
            self._n_bad = 0
        yield from self.end_trial()
        self._marked_at = cut.time
        self._given_up = -math.inf, False
        if cut.marker == DELETED:
            self.text.delete()
        elif cut.marker == RESUMED:
            self.text.is_paused = False
        elif cut.marker not in (END, CANCEL):
            self._opener = cut.marker

    def _conclude(self) -> Iterator[Event]:
        if self.is_choosing and not self._has_chosen and self._n_bad >= max(1, self._n_good):
            yield {"type": "no_choice", "time": self._last, "reason": "signal"}
        else:
            yield from self._conclude_trial()

    def _begin(self) -> None:
        self._clear_trial()
        self._n_before = self._n_good + self._n_bad or self._n_before
        self._n_good = self._n_bad = 0
        self._first = math.inf
        self._last = -math.inf
        self._markers = set()
        self._has_chosen = False
        self._opener = ""

    def _choice(self, symbol: str, posterior: float, flashes: int, sure: bool) -> Event:
        self._has_chosen = True
        event = {"type": "choice", "time": self._last, "symbol": symbol, "posterior": posterior}
        return {**event, "flashes": flashes, "sure": sure}

    def _rest(self) -> Event:
        self.text.rest()
        return {"type": "no_choice", "time": self._last, "reason": "rest"}


def skipped(time: float, marker: str, reason: str | None) -> Event:
    return {"type": "skipped", "time": time, "marker": marker, "reason": reason}
