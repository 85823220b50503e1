"""Calling library code with the sections of a resolved config."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from hydra.errors import InstantiationException
from omegaconf import OmegaConf

from eegdl.errors import InputError, check_choice, listing

Config = dict[str, Any]
T = TypeVar("T")

OmegaConf.register_new_resolver("eegdl.sum", lambda *terms: sum(terms), replace=True)


@contextmanager
def section(name: str) -> Iterator[None]:
    """Blame a wrong type or value on the part of the config that is being turned into objects."""
    try:
        yield
    except InputError:
        raise
    except (InstantiationException, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(
            f"{name}: {str(cause).splitlines()[0].rstrip('.')}. Check its settings with --cfg job."
        ) from error


def check_keys(name: str, settings: Mapping[str, Any], known: list[str]) -> None:
    if unknown := [key for key in settings if key not in known]:
        raise InputError(f"{name} has no setting {listing(unknown)}. Its settings are {listing(known)}.")


def call(name: str, function: Callable[..., T], settings: Mapping[str, Any], **more: Any) -> T:
    """``function(**settings, **more)`` for the config section ``name``."""
    check_keys(name, settings, [key for key in inspect.signature(function).parameters if key not in more])
    with section(name):
        return function(**settings, **more)


def call_named(name: str, functions: Mapping[str, Callable[..., T]], settings: Mapping[str, Any], **more: Any) -> T:
    """The same for a section whose ``name`` chooses the function."""
    rest = dict(settings)
    check_choice(name, chosen := rest.pop("name", None), functions)
    return call(name, functions[chosen], rest, **more)
