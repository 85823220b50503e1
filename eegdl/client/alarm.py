"""Raising alarms from a run of decisions."""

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
    _last: float = field(default=-float("inf"), init=False)

    def __post_init__(self) -> None:
        if not (self.span > 0 and 0 < self.level <= 1 and self.refractory >= 0):
            raise InputError("An alarm needs a span above 0 s, a level above 0 and up to 1, and a refractory time.")

    def add(self, time: float, positive: bool) -> bool:
        """Take the next window, and say whether it raises an alarm."""
        if positive:
            self._positives.append(time)
        # Half a step of slack keeps the jitter of time stamps from deciding anything.
        while self._positives and self._positives[0] < time - self.span + self.step / 2:
            self._positives.popleft()
        self.power = min(1.0, len(self._positives) * self.step / self.span)
        raised = self.power >= self.level - 1e-9 and time - self._last > self.refractory - self.step / 2
        if raised:
            self._last = time
        return raised
