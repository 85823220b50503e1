"""Finding the settings that nothing reads.

Most sections are checked by the code that takes them. That leaves the top level, ``model`` and ``reserve``, whose
further keys count only if a setting that is read refers to them, as in ``high: ${model.high}``.
"""

import copy
import functools
import logging
import re
from collections.abc import Sequence
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdl.config.shipped import CONF
from eegdl.errors import InputError, nearest_name

log = logging.getLogger(__name__)

_READ_IN = {"model": ("name", "stages", "head"), "reserve": ("share", "score")}
_NEAR_MISS = 0.75

Tree = dict[str, Any]


def check_keys_are_read(command: str, composed: DictConfig, overrides: Sequence[str], is_stored: bool) -> None:
    """Refuse an added key that nothing reads if it is a near miss or names a class. Warn of any other.

    Args:
        is_stored: Whether the config is a run's. That is resolved, so it has many keys that are no longer referred to.
    """
    tree: Any = OmegaConf.to_container(composed)
    roots = read_keys(command, tree)
    added = {_key_of(word): word.startswith("+") for word in overrides if not word.startswith("~")}
    in_files = [] if is_stored else [key for key in _shallow_keys(tree) if key not in _referred_to_by_eegdl()]
    for key in dict.fromkeys([*added, *in_files]):
        is_inside_root = any(f"{key}.".startswith(f"{root}.") for root in roots)
        if is_inside_root or key in _READ_IN or key not in _all_keys(tree) or is_read(tree, roots, key):
            continue
        is_part_of_override = key not in added and any(other.startswith(f"{key}.") for other in added)
        if not is_part_of_override:
            _complain(tree, roots, key, added.get(key, False), is_stored)


def read_keys(command: str, tree: Tree) -> list[str]:
    """The keys that a command's code reads itself."""
    keys = [key for key in _top_level_keys(command) if key not in _READ_IN]
    for section, names in _READ_IN.items():
        if isinstance(tree.get(section), dict):
            keys += [f"{section}.{name}" for name in names]
    return keys


def is_read(tree: Tree, roots: Sequence[str], key: str) -> bool:
    """Whether the settings that are read would be different, or could not be resolved, without this key."""
    without = copy.deepcopy(tree)
    *parents, name = key.split(".")
    del functools.reduce(dict.__getitem__, parents, without)[name]
    try:
        return _resolved(without, roots) != _resolved(tree, roots)
    except OmegaConfBaseException:
        return True


def _complain(tree: Tree, roots: Sequence[str], key: str, is_added: bool, is_stored: bool) -> None:
    others = [other for other in [*_all_keys(tree), *roots] if not f"{other}.".startswith(f"{key}.")]
    if is_added:
        parts = key.split(".")
        depth = 2 if parts[0] in _READ_IN else 1
        prefix = "".join(f"{part}." for part in parts[: depth - 1])
        siblings = {other.removeprefix(prefix).partition(".")[0] for other in others if other.startswith(prefix)}
        nearest = nearest_name(parts[depth - 1], sorted(siblings - {parts[depth - 1]}), _NEAR_MISS)
        if nearest:
            raise InputError(f"Nothing reads the setting {key}. Did you mean {prefix}{nearest}?")
        if any(other.endswith("._target_") for other in _all_keys(tree) if f"{other}.".startswith(f"{key}.")):
            raise InputError(f"Nothing reads the setting {key}, so its class would never be used. See --cfg job.")
    namesakes = [other for other in others if other.rpartition(".")[2] == key.rpartition(".")[2]]
    hint = f" Did you mean {namesakes[0]}?" if namesakes and is_added else ""
    if is_stored and not is_added:
        hint = " A run's config.yaml has its value written into the stages: change it there."
    log.warning(f"Nothing reads the setting {key}, so it has no effect.{hint}")


def _key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+")


def _all_keys(tree: Tree, prefix: str = "") -> list[str]:
    keys = []
    for name, branch in tree.items():
        keys.append(f"{prefix}{name}")
        if isinstance(branch, dict):
            keys += _all_keys(branch, f"{prefix}{name}.")
    return keys


def _shallow_keys(tree: Tree) -> list[str]:
    return [key for key in _all_keys(tree) if "." not in key or key.rpartition(".")[0] in _READ_IN]


def _resolved(tree: Tree, roots: Sequence[str]) -> list[Any]:
    config = OmegaConf.create(tree)
    values = [OmegaConf.select(config, root) for root in roots]
    return [OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value for value in values]


@functools.cache
def _top_level_keys(command: str) -> list[str]:
    """The keys and groups of a command's shipped config."""
    shipped = yaml.safe_load((CONF / f"{command}.yaml").read_text("utf-8"))
    keys = ["name"]
    for entry in shipped.pop("defaults"):
        if isinstance(entry, dict):
            keys += entry
        elif entry != "_self_":
            keys += _top_level_keys(entry)
    return [key for key in [*keys, *shipped] if key.isidentifier()]


@functools.cache
def _referred_to_by_eegdl() -> set[str]:
    """Keys such as ``model.svm_c``, which serve some shipped options and are rightly idle beside the others."""
    texts = " ".join(file.read_text("utf-8") for file in CONF.rglob("*.yaml"))
    return set(re.findall(r"\$\{(?:oc\.select:)?(model\.\w+)", texts))
