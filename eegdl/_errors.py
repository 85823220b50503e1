"""The one error type for bad input, and helpers that word its messages."""

from collections.abc import Collection, Iterable
from numbers import Integral


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it, the cause, and what to do."""


def listing(items: Iterable[object], most: int = 24) -> str:
    """``a, b, c``, cut short after ``most`` items."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def check_choice(what: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if value not in list(choices):
        raise InputError(f"Unknown {what} {value!r}. Choose among: {listing(choices)}.")


def check_count(what: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
