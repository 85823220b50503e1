"""Raising alarms from a run of decisions."""

import math
from collections import deque
from dataclasses import dataclass, field

from eegdl.errors import InputError


@dataclass
class Alarm:
    """The firing-power rule. Times are in seconds.

    Attributes:
        step: The time between windows.
        span: The firing power is the share of the last ``span`` that positive windows cover. A missing one counts
            as negative.
        level: An alarm is raised when the firing power reaches it.
        refractory: No other alarm follows for this long.
    """

    step: float
    span: float
    level: float
    refractory: float
    power: float = field(default=0.0, init=False)
    _positives: deque[float] = field(default_factory=deque, init=False)
    _raised_at: float = field(default=-math.inf, init=False)
    _previous: float = field(default=-math.inf, init=False)

    def __post_init__(self) -> None:
        if not (self.span > 0 and 0 < self.level <= 1 and self.refractory >= 0):
            raise InputError("An alarm needs a span above 0 s, a level above 0 and up to 1, and a refractory time.")

    def add(self, time: float, positive: bool) -> bool:
        """Take the next window, and say whether it raises an alarm."""
        if time < self._previous:
            self._follow_clock(time - self.step - self._previous)
        self._previous = time
        if positive:
            self._positives.append(time)
        # Half a step of slack keeps the jitter of time stamps from deciding anything.
        while self._positives and self._positives[0] < time - self.span + self.step / 2:
            self._positives.popleft()
        self.power = min(1.0, len(self._positives) * self.step / self.span)
        raised = self.power >= self.level - 1e-9 and time - self._raised_at > self.refractory - self.step / 2
        if raised:
            self._raised_at = time
        return raised

    def _follow_clock(self, shift: float) -> None:
        """The clock has stepped back. The new window is taken to follow the last one at once."""
        self._positives = deque(time + shift for time in self._positives)
        self._raised_at += shift
