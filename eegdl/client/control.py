"""The one rule from probabilities on sliding windows to commands. Evaluation, files and streams all run it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from eegdl.client.stamps import Array
from eegdl.errors import InputError, listing

_RELEASE = 0.8  # The share of the threshold under which a command ends, so that it does not flicker.


@dataclass
class Control:
    """Smoothing, a dwell time and an idle state. Times are in seconds.

    Attributes:
        step: The time between windows. After a missing one, all starts anew.
        idle: The class that commands nothing, if there is one.
        smoothing: The time constant of the probabilities' exponential average.
        threshold: A command starts once its smoothed probability has been at this or above,
        dwell: for this long.
        smoothed: The probabilities, in the order of the classes.
        command: The class that is commanded, or ``None`` while it is idle.
    """

    classes: Sequence[str]
    step: float
    idle: str | None = None
    smoothing: float = 0.5
    threshold: float = 0.6
    dwell: float = 0.25
    smoothed: Array = field(init=False)
    command: str | None = field(init=False)

    def __post_init__(self) -> None:
        are_numbers = all(isinstance(value, Real) for value in (self.smoothing, self.threshold, self.dwell))
        if not (are_numbers and self.smoothing >= 0 and self.dwell >= 0 and 0 < self.threshold < 1):
            raise InputError("Control needs a threshold between 0 and 1, and a smoothing and a dwell of 0 s or more.")
        if self.idle is not None and self.idle not in self.classes:
            raise InputError(f"The idle class {self.idle} is none of {listing(self.classes)}.")
        self._is_command = np.array([name != self.idle for name in self.classes])
        self._rate = -math.expm1(-self.step / self.smoothing) if self.smoothing else 1.0
        self.reset()

    def reset(self) -> None:
        """Become idle, and forget the windows so far."""
        resting = np.ones(len(self.classes)) if self.idle is None else ~self._is_command
        self.smoothed = resting / resting.sum()
        self.command = None
        self._leader: str | None = None
        self._leads_since = 0.0
        self._previous = -math.inf

    def add(self, time: float, probabilities: ArrayLike) -> str | None:
        """Take the next window, and return the command."""
        if not 0 < time - self._previous < 1.5 * self.step:
            self.reset()
        self._previous = time
        self.smoothed = self.smoothed + self._rate * (np.asarray(probabilities) - self.smoothed)
        best = int((self.smoothed * self._is_command).argmax())
        leader = self.classes[best] if self.smoothed[best] >= self.threshold else None
        if leader != self._leader:
            self._leader = leader
            self._leads_since = time
        if self.command is not None and self.smoothed[self.classes.index(self.command)] < _RELEASE * self.threshold:
            self.command = None
        if leader is not None and time - self._leads_since >= self.dwell - self.step / 100:
            self.command = leader
        return self.command
