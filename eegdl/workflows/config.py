"""Calling library code with the sections of a resolved config."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from hydra.errors import InstantiationException
from omegaconf import OmegaConf

from eegdl.errors import InputError, check_choice, check_keys
from eegdl.runs.folder import Config

__all__ = ["Config", "call", "call_named", "section"]

T = TypeVar("T")

OmegaConf.register_new_resolver("eegdl.sum", lambda *terms: sum(terms), replace=True)
OmegaConf.register_new_resolver("eegdl.not", lambda flag: not flag, replace=True)


@contextmanager
def section(name: str) -> Iterator[None]:
    """Blame a wrong type or value on the part of the config that is being turned into objects."""
    try:
        yield
    except InputError:
        raise
    except (InstantiationException, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        first_line = str(cause).partition("\n")[0].rstrip(".") or type(cause).__name__
        raise InputError(f"{name}: {first_line}. Check its settings with --cfg job.") from error


def call(name: str, function: Callable[..., T], settings: Mapping[str, Any], **more: Any) -> T:
    """``function(**settings, **more)`` for the config section ``name``."""
    check_keys(name, settings, [key for key in inspect.signature(function).parameters if key not in more])
    with section(name):
        return function(**settings, **more)


def call_named(name: str, functions: Mapping[str, Callable[..., T]], settings: Mapping[str, Any], **more: Any) -> T:
    """The same for a section whose ``name`` chooses the function."""
    arguments = dict(settings)
    chosen = arguments.pop("name", None)
    check_choice(name, chosen, functions)
    return call(name, functions[chosen], arguments, **more)
