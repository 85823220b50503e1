"""Printing, and the notes that the library logs about the data. Each thread gathers its own."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console

from eegdl.errors import printable

# Users' labels and file names are text, whatever brackets and colons they hold.
console = Console(markup=False, emoji=False, highlight=False)
_MOST_ALIKE = 3

Note = tuple[int, str]  # Its level and its text.
Listener = Callable[[int, str], None]

_LOGGER = logging.getLogger("eegdl")
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def say(text: str, style: str | None = None) -> None:
    console.print(printable(text, console.encoding), style=style, soft_wrap=True)


class _Relay(logging.Handler):
    """Takes over the ``eegdl`` logger while any thread listens, and gives each record to its own thread's listener."""

    def __init__(self) -> None:
        super().__init__()
        self._users = 0
        self._switching = threading.Lock()

    @contextmanager
    def installed(self) -> Iterator[None]:
        with self._switching:
            if not self._users:
                self._before = _LOGGER.level, _LOGGER.propagate
                _LOGGER.addHandler(self)
                _LOGGER.setLevel(logging.INFO)
                _LOGGER.propagate = False
            self._users += 1
        try:
            yield
        finally:
            with self._switching:
                self._users -= 1
                if not self._users:
                    _LOGGER.removeHandler(self)
                    _LOGGER.setLevel(self._before[0])
                    _LOGGER.propagate = self._before[1]

    def emit(self, record: logging.LogRecord) -> None:
        (_listener.get() or self.to_logging)(record.levelno, record.getMessage())

    def to_logging(self, level: int, text: str) -> None:
        """Pass a note on to where the program's own settings of `logging` would have sent it."""
        own_level, propagates = self._before
        if propagates and level >= (own_level or logging.root.level):
            logging.root.handle(_LOGGER.makeRecord(_LOGGER.name, level, "", 0, text, (), None))


_RELAY = _Relay()


@contextmanager
def _listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        with _RELAY.installed():
            yield
    finally:
        _listener.reset(token)


def _print(level: int, text: str) -> None:
    say(text, "yellow" if level >= logging.WARNING else None)


@contextmanager
def noting(show: bool | None = True, earlier: Sequence[str] = ()) -> Iterator[list[str]]:
    """Gather what the library logs about the data, once each, for the report.

    Args:
        show: Whether to print each note. With ``None``, that is left to an outer block, or else to `logging`.
        earlier: Notes that have been gathered and shown already.
    """
    notes = list(earlier)
    seen = set(earlier)
    alike: Counter[str] = Counter()
    outer = _listener.get() or _RELAY.to_logging

    def listener(level: int, note: str) -> None:
        if note in seen:
            return
        seen.add(note)
        # The same words about file after file, each as "name: words", are given for the first few only.
        words = note.partition(": ")[2]
        alike[words or note] += 1
        if alike[words] > _MOST_ALIKE + 1:
            return
        notes.append(f"Further recordings too: {words}" if alike[words] > _MOST_ALIKE else note)
        if show is not False:
            (_print if show else outer)(level, notes[-1])

    with _listening(listener):
        yield notes


@contextmanager
def holding_back() -> Iterator[list[Note]]:
    """Gather the notes in place of showing them, so that `repeat` can log them later or in another process."""
    held: list[Note] = []
    with _listening(lambda level, text: held.append((level, text))):
        yield held


def repeat(notes: Iterable[Note]) -> None:
    for level, text in notes:
        _LOGGER.log(level, text)
