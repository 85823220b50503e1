"""The progress of long steps, as lines that suit a terminal and a log file alike. A short step says nothing."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.control import Control, ControlType

from eegdl.notes import console, say

T = TypeVar("T")

_EVERY = 30.0  # Seconds between two lines.
is_shown = ContextVar("is_shown", default=False)


@contextmanager
def showing_pace(shows: bool = True) -> Iterator[None]:
    token = is_shown.set(shows)
    try:
        yield
    finally:
        is_shown.reset(token)


def in_words(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"


class Estimate:
    """The time that is left of ``total`` like pieces of work, by the time that the first have taken."""

    def __init__(self, total: int) -> None:
        self.total = total
        self.done = 0
        self._started = time.monotonic()

    def seconds_left(self) -> float:
        return (time.monotonic() - self._started) / self.done * (self.total - self.done) if self.done else 0.0


class Pace(Estimate):
    """Says now and then how far a step has come.

    Args:
        title: What is counted, such as ``Reading files``.
        total: How many there are.
        may_end_early: Whether that is only a bound.
    """

    def __init__(self, title: str, total: int, may_end_early: bool = False) -> None:
        super().__init__(total)
        self._title = title
        self._may_end_early = may_end_early
        self._said = self._started

    def advance(self) -> None:
        self.done += 1
        if time.monotonic() - self._said < _EVERY or self.done >= self.total or not is_shown.get():
            return
        self._said = time.monotonic()
        if console.is_terminal:  # Another process may have a bar on this line.
            console.control(Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2)))
        bound, estimate = ("at most ", "up to") if self._may_end_early else ("", "about")
        say(f"{self._title}: {self.done:,} of {bound}{self.total:,}, {estimate} {in_words(self.seconds_left())} left")


def paced(title: str, items: Iterable[T], total: int) -> Iterator[T]:
    """The items, of which each counts as done when the next is asked for."""
    pace = Pace(title, total)
    for item in items:
        yield item
        pace.advance()
