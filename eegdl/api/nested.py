"""The settings of stages and heads as scikit-learn's nested parameters, such as ``stages__0__high``."""

from collections.abc import Mapping
from typing import Any

from eegdl.errors import InputError, did_you_mean, listing
from eegdl.nn.stage import Part, arguments_of


def _children(node: Any) -> dict[str, Any]:
    """The settings of a stage or head, the entries of a dict, or the items of a list by their places."""
    if isinstance(node, Part):
        return arguments_of(node)
    if isinstance(node, list | tuple):
        return {str(place): item for place, item in enumerate(node)}
    return dict(node) if isinstance(node, Mapping) else {}


def _holds_parts(node: Any) -> bool:
    return isinstance(node, Part) or (isinstance(node, list | tuple) and any(map(_holds_parts, node)))


def nested_parameters(node: Any) -> dict[str, Any]:
    """Every setting of the stages and heads in ``node``, under its path."""
    parameters = {}
    for name, child in _children(node).items():
        parameters[name] = child
        if _holds_parts(child):
            parameters |= {f"{name}__{path}": value for path, value in nested_parameters(child).items()}
    return parameters


def with_parameter(node: Any, path: str, value: Any, whole_path: str) -> Any:
    """A copy of ``node`` that has ``value`` at the ``path``."""
    name, _, rest = path.partition("__")
    children = _children(node)
    if name not in children and (rest or not isinstance(node, Mapping)):
        raise InputError(
            f"{whole_path}: {type(node).__name__} has no parameter {name}.{did_you_mean(name, children)} "
            f"It has {listing(children)}."
        )
    children[name] = with_parameter(children[name], rest, value, whole_path) if rest else value
    if isinstance(node, Part):
        return type(node)(**children)
    return children if isinstance(node, Mapping) else list(children.values())
