"""The flashes of a trial, and their markers on Lab Streaming Layer."""

import itertools
import math
import uuid
from dataclasses import dataclass

import numpy as np

from eegdl.client.flashes import CANCEL, COPY, END, LETTER, OWN_LINES
from eegdl.client.inlets import SPELLER_SOURCE, load_lsl
from eegdl.client.outlets import text_outlet
from eegdl.spellings import NONTARGET, TARGET

MOST_DELAY = 0.5  # Seconds, of a screen.
_STALE = 10.0  # Seconds from now at which a frame's time cannot be right.


def flash_order(rng: np.random.Generator, repetitions: int) -> list[str]:
    """A trial's flashes in order: each row and column once in a repetition, and never twice running."""
    flashes: list[str] = []
    while len(flashes) < repetitions * len(OWN_LINES):
        shuffled = [OWN_LINES[i] for i in rng.permutation(len(OWN_LINES))]
        if flashes[-1:] != shuffled[:1]:
            flashes += shuffled
    return flashes


def flash_marker(flash: str, target: str | None) -> str:
    return flash if target is None else f"{flash}/{TARGET if target in flash else NONTARGET}"


@dataclass
class Trial:
    """The flashes for one letter.

    Attributes:
        target: The symbol to copy, if it is known.
        is_stopped: Whether the page is to flash no further.
        is_cancelled: Whether it was broken off, and not ended by a choice or by its last flash.
        last_stamp: That of its latest marker.
    """

    number: int
    flashes: list[str]
    target: str | None
    is_stopped: bool = False
    is_cancelled: bool = False
    is_closed: bool = False
    last_stamp: float = -math.inf


class Stimuli:
    """Plans one trial after another, and publishes its markers.

    Attributes:
        source: That of the markers' stream.
        screen_delay: Seconds that are added to the time of each frame.
    """

    def __init__(self, repetitions: int, screen_delay: float) -> None:
        self.source = f"{SPELLER_SOURCE}{uuid.uuid4().hex[:8]}"
        self.screen_delay = screen_delay
        self.trial: Trial | None = None
        self.clock = load_lsl().local_clock
        self._outlet = text_outlet("eegdl-speller-markers", "Markers", self.source)
        self._repetitions = repetitions
        self._rng = np.random.default_rng()
        self._numbers = itertools.count(1)

    def _mark(self, trial: Trial, marker: str, stamp: float) -> None:
        trial.last_stamp = stamp
        self._outlet.push_sample([marker], stamp)

    def begin(self, letter: int, target: str | None) -> None:
        trial = Trial(next(self._numbers), flash_order(self._rng, self._repetitions), target)
        self._mark(trial, f"{COPY}{target}" if target else f"{LETTER}{letter}", self.clock())
        self.trial = trial

    def flashed(self, number: int, index: int, frame_time: float) -> None:
        """Publish a flash that the page has drawn. The server's thread calls this, so no decoding holds it up."""
        trial = self.trial
        if trial is None or trial.number != number or trial.is_closed:
            return
        if not (0 <= index < len(trial.flashes) and abs(frame_time - self.clock()) < _STALE):
            raise ValueError("There is no such flash, or its time is not now.")
        self._mark(trial, flash_marker(trial.flashes[index], trial.target), frame_time + self.screen_delay)

    def note(self, marker: str) -> None:
        """Publish a marker that is of no trial."""
        self._outlet.push_sample([marker], self.clock())

    def cancel(self) -> None:
        """Break off the trial, unless its flashes are over."""
        trial = self.trial
        if trial is not None and not trial.is_stopped:
            trial.is_stopped = trial.is_cancelled = True

    def close(self) -> None:
        """End the trial, whose last flash the page has shown."""
        trial = self.trial
        if trial is not None and not trial.is_closed:
            trial.is_stopped = trial.is_closed = True
            self._mark(trial, CANCEL if trial.is_cancelled else END, trial.last_stamp + 0.05)
