"""How to make a stage, a head, an estimator or a callback, so that each fit can have a new one."""

import copy
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from eegdl.nn.stage import Part, from_plain, settings_of


@dataclass(frozen=True, repr=False)
class Blueprint:
    """A class or function with its arguments, which may hold further blueprints in lists and dicts.

    Attributes:
        path: The dotted name under which ``target`` is found.
        is_partial: Whether the target is only to be given these arguments, and not called.
    """

    target: Callable[..., Any]
    path: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    arguments: tuple[Any, ...] = ()
    is_partial: bool = False

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]

    def __repr__(self) -> str:
        arguments = [*map(repr, self.arguments), *(f"{name}={value!r}" for name, value in self.settings.items())]
        return f"{self.name}({', '.join(arguments)})"

    def build(self) -> Any:
        """Call the target. Its failure is a ``ValueError``, for `eegdl.calls.blaming` to name the section."""
        function = functools.partial(self.target, *built(self.arguments), **built(self.settings))
        try:
            return function if self.is_partial else function()
        except Exception as error:  # A user's class can refuse its arguments in any way.
            raise ValueError(f"{self.name} cannot be made") from error


def rewritten(tree: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested lists, tuples and dicts, with ``change`` applied to all else that they hold."""
    if isinstance(tree, Mapping):
        return {key: rewritten(branch, change) for key, branch in tree.items()}
    if type(tree) in (list, tuple):
        return type(tree)(rewritten(branch, change) for branch in tree)
    return change(tree)


def path_of(target: Any) -> str:
    """The dotted name of a class or function. eegdl's own go by their package."""
    module = target.__module__
    package = ".".join(module.split(".")[:2]) if module.startswith("eegdl.") else module
    return f"{package}.{target.__qualname__}"


def as_blueprints(tree: Any) -> Any:
    """A copy in which each stage, head and scikit-learn estimator has become its blueprint."""

    def as_blueprint(value: Any) -> Any:
        if isinstance(value, Part):
            settings = from_plain(settings_of(value))
        elif hasattr(value, "__sklearn_tags__") and not isinstance(value, type):
            settings = value.get_params(deep=False)
        else:
            return value
        return Blueprint(type(value), path_of(type(value)), as_blueprints(settings))

    return rewritten(tree, as_blueprint)


def built(tree: Any) -> Any:
    """A copy in which each blueprint has been built."""
    return rewritten(tree, lambda value: value.build() if isinstance(value, Blueprint) else value)


def new_instance(pattern: Any) -> Any:
    """What a blueprint builds, or else a copy of an object."""
    return pattern.build() if isinstance(pattern, Blueprint) else copy.deepcopy(pattern)


def blueprints_in(tree: Any, name: str | None = None) -> Iterator[Blueprint]:
    """Every blueprint of the class with this name, or of any, at any depth."""
    if isinstance(tree, Blueprint):
        if name in (None, tree.name):
            yield tree
        tree = [tree.arguments, tree.settings]
    for branch in tree.values() if isinstance(tree, Mapping) else tree if isinstance(tree, list | tuple) else ():
        yield from blueprints_in(branch, name)


def with_settings(tree: Any, settings_for: Callable[[Blueprint], Mapping[str, Any]]) -> Any:
    """A copy in which every blueprint, at any depth, has the further settings that a function gives for it."""

    def changed(value: Any) -> Any:
        if not isinstance(value, Blueprint):
            return value
        settings = {**rewritten(value.settings, changed), **settings_for(value)}
        return replace(value, settings=settings, arguments=rewritten(value.arguments, changed))

    return rewritten(tree, changed)
