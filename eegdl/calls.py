"""Calling a function with a section of settings, so that a wrong one is refused under the section's name."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from eegdl.errors import InputError, check_choice, check_keys

T = TypeVar("T")


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Blame a wrong type or value on the section of settings that is being turned into objects."""
    try:
        yield
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        cause = error.__cause__ or error
        first_line = str(cause).partition("\n")[0].rstrip(".") or type(cause).__name__
        raise InputError(f"{name}: {first_line}. Check its settings.") from error


def call(name: str, function: Callable[..., T], settings: Mapping[str, Any], **more: Any) -> T:
    """``function(**settings, **more)`` for the section ``name``."""
    if not isinstance(settings, Mapping):
        raise InputError(f"{name} is a section of settings, and cannot be {settings!r}.")
    check_keys(name, settings, [key for key in inspect.signature(function).parameters if key not in more])
    with blaming(name):
        return function(**settings, **more)


def call_named(name: str, functions: Mapping[str, Callable[..., T]], settings: Mapping[str, Any], **more: Any) -> T:
    """`call` the one of several functions that the section's ``name`` chooses."""
    arguments = dict(settings)
    chosen = arguments.pop("name", None)
    check_choice(name, chosen, functions)
    return call(name, functions[chosen], arguments, **more)


def convert(owner: object, name: str, kind: type) -> None:
    """Make a field of a frozen dataclass an object of this ``kind``, if it was given as a dict of settings."""
    if not isinstance(getattr(owner, name), kind):
        object.__setattr__(owner, name, call(name, kind, getattr(owner, name)))
