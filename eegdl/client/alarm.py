"""The one rule from decisions on sliding windows to alarms and events. Evaluation, files and streams all run it."""

import math
from collections import deque
from dataclasses import dataclass, field

from eegdl.errors import InputError


@dataclass
class Detection:
    """An event, with its times in seconds.

    Attributes:
        alarm: The time at which it was found, which is the end of a window.
        confidence: The mean probability of its positive windows.
    """

    onset: float
    end: float
    alarm: float
    confidence: float = 0.0
    _count: int = field(default=0, init=False)

    def extend(self, end: float, probability: float) -> None:
        self.end = max(self.end, end)
        self._count += 1
        self.confidence += (probability - self.confidence) / self._count


@dataclass
class Alarm:
    """The firing-power rule. Times are in seconds, and a window's is that of its start.

    Each alarm opens an event, which starts with the first positive window of the span. Positive windows prolong it
    for as long as the firing power is at its level.

    Attributes:
        step: The time between windows.
        span: The firing power is the share of the last ``span`` that positive windows cover. A missing one counts
            as negative.
        level: An alarm is raised when the firing power reaches it.
        refractory: No other alarm follows for this long.
        gap: If it is given, an event outlasts a fall of the firing power for this long, and has only its one alarm.
        length: That of a window. By default, the step.
    """

    step: float
    span: float
    level: float
    refractory: float
    gap: float | None = None
    length: float | None = None
    power: float = field(default=0.0, init=False)
    _positives: deque[tuple[float, float]] = field(default_factory=deque, init=False)  # Times and probabilities.
    _open: Detection | None = field(default=None, init=False)
    _ended: list[Detection] = field(default_factory=list, init=False)
    _free_from: float = field(default=-math.inf, init=False)  # The end of the last event.
    _raised_at: float = field(default=-math.inf, init=False)
    _high_at: float = field(default=-math.inf, init=False)
    _previous: float = field(default=-math.inf, init=False)

    def __post_init__(self) -> None:
        if not (self.span > 0 and 0 < self.level <= 1 and self.refractory >= 0 and (self.gap or 0) >= 0):
            raise InputError(
                "An alarm needs a span above 0 s, a level above 0 and up to 1, and no refractory time or gap under 0."
            )

    def add(self, time: float, positive: bool, probability: float = 1.0) -> bool:
        """Take the next window, and say whether it raises an alarm."""
        if time < self._previous:
            self._follow_clock(time - self.step - self._previous)
        self._previous = time
        self.wait(time)
        if positive:
            self._positives.append((time, probability))
        # Half a step of slack keeps the jitter of time stamps from deciding anything.
        while self._positives and self._positives[0][0] < time - self.span + self.step / 2:
            self._positives.popleft()
        self.power = min(1.0, len(self._positives) * self.step / self.span)
        if self.power < self.level - 1e-9 or not self._positives:
            return False
        self._high_at = time
        has_rested = time - self._raised_at > self.refractory - self.step / 2
        if has_rested and (self._open is None or self.gap is None):
            self._raise(time)
            return True
        if self._open and positive:
            self._open.extend(self._end_of(time), probability)
        return False

    def wait(self, now: float) -> None:
        """Let time pass, with no window before ``now``. With infinity, the signal has ended."""
        if now - self._high_at > (self.gap or 0) + 1.5 * self.step:
            self._close()

    def ended(self) -> list[Detection]:
        """The events that have ended since the last call."""
        events, self._ended = self._ended, []
        return events

    def _end_of(self, time: float) -> float:
        return time + (self.length or self.step)

    def _raise(self, time: float) -> None:
        self._close()
        self._raised_at = time
        onset = min(time, max(self._positives[0][0], self._free_from))
        self._open = Detection(onset, end=self._end_of(time), alarm=self._end_of(time))
        for start, probability in self._positives:
            self._open.extend(self._end_of(start), probability)

    def _close(self) -> None:
        if self._open:
            self._ended.append(self._open)
            self._free_from = self._open.end
        self._open = None

    def _follow_clock(self, shift: float) -> None:
        """Follow a clock that has stepped back, as if the new window came right after the last one."""
        self._positives = deque((time + shift, probability) for time, probability in self._positives)
        self._raised_at += shift
        self._high_at += shift
        self._free_from += shift
        if self._open:
            self._open.onset += shift
            self._open.end += shift
            self._open.alarm += shift
