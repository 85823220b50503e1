"""Finding the classes that a config names, among them the user's own in the working folder."""

import copy
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import torch

from eegdl.config import Config
from eegdl.errors import InputError, check_keys, did_you_mean
from eegdl.nn import Network
from eegdl.nn.stage import stored_name
from eegdl.tasks.task import Task, task_named

# These sections have keys that are eegdl's beside their target's, and are checked where they are read.
_MIXED_SECTIONS = ("optimizer", "scheduler", "logger")


def import_module(name: str) -> ModuleType:
    """Import an installed module, or else one in the working folder. A failure names its cause, file and line."""
    folder = str(Path.cwd())
    if folder not in sys.path:
        sys.path.append(folder)  # Last, so that a stray file cannot stand in for a package that eegdl uses.
    if name not in sys.modules:
        importlib.invalidate_caches()
    try:
        return importlib.import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            hint = did_you_mean(error.name, [file.stem for file in Path(folder).glob("*.py")] + [*sys.modules])
            raise InputError(f"No module {error.name} is installed, or in the working folder {folder}.{hint}") from None
        raise InputError(f"{name} cannot be imported: {_cause(error)}") from error


def import_with_networks(names: Sequence[str]) -> None:
    """Import the modules of ``--import``, and let a checkpoint name the torch modules that they define."""
    for name in names:
        try:
            members = vars(import_module(name)).values()
        except InputError as error:
            raise InputError(f"--import {name}: {error}") from error
        for member in members:
            if isinstance(member, type) and issubclass(member, torch.nn.Module) and member.__module__ == name:
                Network.register(member)


def locate(path: object) -> Any:
    """The class or function at a dotted path."""
    if not isinstance(path, str) or "." not in path or not all(path.split(".")):
        raise InputError(f"A _target_ is a module and a name, such as eegdl.nn.MLP or mine.MyStage, not {path!r}.")
    first, *names = path.split(".")
    found = import_module(first)
    reached = first
    for name in names:
        if hasattr(found, name):
            found = getattr(found, name)
        elif hasattr(found, "__path__") and importlib.util.find_spec(f"{reached}.{name}"):
            found = import_module(f"{reached}.{name}")
        else:
            where = f" ({found.__file__})" if _is_shadowed(reached, found) else ""
            raise InputError(f"{reached}{where} has no {name}.{did_you_mean(name, dir(found))}")
        reached += f".{name}"
    return found


def task_of(config: Config) -> type[Task]:
    """The task that a config names: a shipped one, or a user's own by its module and class."""
    name = config.get("task", "classification")
    with suppress(InputError):
        return task_named(name)
    return task_named(locate(name) if "." in str(name) else name)


def import_targets(config: Config) -> Config:
    """Import all that a config names, and refuse the arguments that those do not take.

    Returns:
        A copy in which each network has the name that a checkpoint gives it.
    """
    config = copy.deepcopy(config)
    for name, tree in config.items():
        for node in _nodes_with_target(tree):
            try:
                _import_node(node, checks_keys=not (name in _MIXED_SECTIONS and node is tree))
            except InputError as error:
                raise InputError(f"{name}: {error}") from error
    return config


def _nodes_with_target(tree: Any) -> Iterator[Config]:
    if isinstance(tree, dict):
        if tree.get("_target_") is not None:
            yield tree
        tree = list(tree.values())
    if isinstance(tree, list):
        for branch in tree:
            yield from _nodes_with_target(branch)


def _import_node(node: Config, checks_keys: bool) -> None:
    target = locate(node["_target_"])
    if not callable(target):
        raise InputError(f"{node['_target_']} is not a class or a function.")
    if node["_target_"].startswith("hydra.utils.get_") and "path" in node:
        locate(node["path"])
    # A config is the user's own word, so it may name a network that a checkpoint could not.
    if target is Network and isinstance(node.get("module"), str) and "." in node["module"]:
        node["module"] = stored_name(Network.register(locate(node["module"])))
    try:
        parameters = inspect.signature(target).parameters
    except ValueError:  # A built-in does not say what it takes.
        return
    if checks_keys and all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
        check_keys(node["_target_"], [key for key in node if not str(key).startswith("_")], parameters)


def _is_shadowed(name: str, module: Any) -> bool:
    """Whether a file of that name in the working folder has lost to an installed module."""
    local = Path(f"{name}.py")
    return local.is_file() and hasattr(module, "__file__") and Path(module.__file__) != local.absolute()


def _cause(error: Exception) -> str:
    if isinstance(error, SyntaxError):
        return f"SyntaxError: {error.msg} ({error.filename}, line {error.lineno})."
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "importlib" not in frame.filename]
    frame = frames[min(1, len(frames) - 1)]  # The line of the imported module, where the first is this file's.
    return (
        f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')} ({frame.filename}, line {frame.lineno})."
    )
