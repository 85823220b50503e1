"""Between a config's nodes with a ``_target_``, and blueprints and other objects."""

import dataclasses
import inspect
import os
from collections.abc import Mapping, Set
from typing import Any

from eegdl.config.user_code import locate
from eegdl.nn.blueprint import Blueprint, path_of

_HYDRAS_KEYS = ("_target_", "_args_", "_partial_", "_recursive_", "_convert_")


def blueprints_of(tree: Any) -> Any:
    """A copy of part of a config in which each node with a ``_target_`` has become its blueprint."""
    if isinstance(tree, list):
        return list(map(blueprints_of, tree))
    if not isinstance(tree, dict):
        return tree
    if tree.get("_target_") is None:
        return {key: blueprints_of(branch) for key, branch in tree.items()}
    parts = [{key: branch for key, branch in tree.items() if key not in _HYDRAS_KEYS}, tree.get("_args_", [])]
    settings, arguments = blueprints_of(parts) if tree.get("_recursive_", True) else parts
    return Blueprint(
        locate(tree["_target_"]), tree["_target_"], settings, tuple(arguments), bool(tree.get("_partial_"))
    )


def _is_simple(value: object) -> bool:
    return value is None or isinstance(value, str | int | float)


def plain(value: Any) -> Any:
    """A value as a config would give it.

    An object that cannot be made again from what it shows gets an ``_object_`` in place of a ``_target_``, so that the
    config describes it and a command refuses it.
    """
    if inspect.isclass(value) or inspect.isfunction(value):
        return {"_target_": "hydra.utils.get_object", "path": path_of(value)}
    if hasattr(value, "tolist"):
        return value.tolist()
    if _is_simple(value):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {plain(key) if _is_simple(plain(key)) else str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | Set):
        return list(map(plain, value))
    if isinstance(value, Blueprint):
        further = {"_args_": plain(value.arguments), "_partial_": value.is_partial}
        return {"_target_": value.path, **plain(value.settings), **{key: item for key, item in further.items() if item}}
    if dataclasses.is_dataclass(value):
        return {"_target_": path_of(type(value)), **plain(vars(value))}
    shown = {name: item for name, item in getattr(value, "__dict__", {}).items() if name[0] != "_" and _is_simple(item)}
    return {"_object_": path_of(type(value)), **plain(shown)}
