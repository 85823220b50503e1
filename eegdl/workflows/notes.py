"""Printing, and the notes that the library logs about the data."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console

# Users' labels and file names are text, whatever brackets and colons they hold.
console = Console(markup=False, emoji=False, highlight=False)
_MOST_ALIKE = 3


def say(text: str, style: str | None = None) -> None:
    console.print(text, style=style, soft_wrap=True)


class _Notes(logging.Handler):
    def __init__(self, show: bool) -> None:
        super().__init__()
        self.show = show
        self.notes: list[str] = []
        self._seen: set[str] = set()
        self._alike: Counter[str] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        note = record.getMessage()
        if note in self._seen:
            return
        self._seen.add(note)
        # The same words about file after file, each as "name: words", are given for the first few only.
        words = note.partition(": ")[2]
        self._alike[words or note] += 1
        if self._alike[words] <= _MOST_ALIKE + 1:
            note = f"Further recordings too: {words}" if self._alike[words] > _MOST_ALIKE else note
            self.notes.append(note)
            if self.show:
                say(note, "yellow" if record.levelno >= logging.WARNING else None)


@contextmanager
def noting(show: bool = True) -> Iterator[list[str]]:
    """Print, once each, what the library logs about the data, and gather it for the report."""
    logger = logging.getLogger("eegdl")
    handler = _Notes(show)
    level = logger.level
    propagate = logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield handler.notes
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


class _Records(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.records: list[tuple[str, int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append((record.name, record.levelno, record.getMessage()))


@contextmanager
def noting_records() -> Iterator[list[tuple[str, int, str]]]:
    """In a worker: gather the logger, level and text of each note, in place of showing it."""
    logger = logging.getLogger("eegdl")
    handler = _Records()
    handlers = logger.handlers
    logger.handlers = [handler]
    try:
        yield handler.records
    finally:
        logger.handlers = handlers
