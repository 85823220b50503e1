"""Composing a config from the shipped YAML and some overrides, with Hydra."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdl.config import Config
from eegdl.config.shipped import CONF, config_names
from eegdl.errors import InputError, did_you_mean, listing

_ERRORS = HydraException, MissingConfigException, OmegaConfBaseException, yaml.YAMLError
_PATHS = (
    "data.path",
    "data.store",
    "data.seizures.file",
    "+data.read.events",
    "init_from",
    "output_dir",
    "model.head.weights",
)
# Overrides that set their key whether or not the config has it already.
_ALWAYS_SET = re.compile(
    r"\+(trainer|data\.read)\.[\w.]+=|\+data\.read=|\+?split\.test_on=|"
    r"\+?(optimizer|scheduler|logger|loss|(callbacks|augment)\.[\w-]+)\._target_="
)
_HYDRAS_TURN = threading.RLock()  # A process has one Hydra.

OmegaConf.register_new_resolver("eegdl.sum", lambda *terms: sum(terms), replace=True)
OmegaConf.register_new_resolver("eegdl.not", lambda flag: not flag, replace=True)


def _quoted(text: str) -> str:
    escaped = re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + ("\\'" if match[2] else ""), text)
    return f"'{escaped}'"


def for_hydras_grammar(override: str, multirun: bool = False) -> str:
    """Protect a path from Hydra's grammar, which gives a meaning to commas and brackets and rejects accents."""
    if _ALWAYS_SET.match(override):
        return f"++{override.removeprefix('+')}"
    key, _, value = override.partition("=")
    is_path = key in _PATHS or re.fullmatch(r"\++data\.sources\.[\w-]+\.(path|read\.events)", key)
    if not is_path or value in ("", "null") or value[0] in "'\"" or (multirun and "," in value):
        return override
    return f"{key}={_quoted(value)}"


def with_any_channels(overrides: Sequence[str]) -> list[str]:
    """With ``data.channels=any`` and no model of the user's, an experiment gives way to its twin for any channels."""
    if "data.channels=any" not in overrides or any(word.startswith(("model=", "init_from=")) for word in overrides):
        return list(overrides)
    twins = {
        f"experiment={name.removesuffix('_any')}": f"experiment={name}"
        for name in config_names("experiment")
        if name.endswith("_any")
    }
    return [twins.get(word, word) for word in overrides]


def local_configs() -> Path | None:
    """The user's own ``conf/``, in the working folder."""
    folder = Path("conf").absolute()
    return folder if folder.is_dir() and not folder.samefile(CONF) else None


@contextmanager
def own_hydra() -> Iterator[None]:
    """Set aside any Hydra that the calling program has started."""
    with _HYDRAS_TURN:
        theirs = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            yield
        finally:
            GlobalHydra.instance().hydra = theirs


def _composed(words: Sequence[str], command: str) -> DictConfig:
    folder = local_configs()
    search = [] if folder is None else [f"hydra.searchpath=[{_quoted(f'file://{folder}')}]"]
    with own_hydra(), hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose(command, [*map(for_hydras_grammar, with_any_channels(words)), *search])


def composed(words: Sequence[str], command: str = "train") -> DictConfig:
    """A command's config, before its interpolations are resolved."""
    with explaining(command, words):
        return _composed(words, command)


def resolved(tree: Config | DictConfig) -> Config:
    with explaining():
        return cast(Config, OmegaConf.to_container(OmegaConf.create(tree), resolve=True, throw_on_missing=True))


def compose(*overrides: str, command: str = "train") -> Config:
    """The resolved config that a command would get."""
    return resolved(composed(overrides, command))


def flattened(tree: Any, path: str = "") -> dict[str, Any]:
    """The leaves of nested dicts, under dotted keys."""
    if not isinstance(tree, dict):
        return {path: tree}
    leaves: dict[str, Any] = {}
    for key, branch in tree.items():
        leaves |= flattened(branch, f"{path}.{key}" if path else str(key))
    return leaves


@contextmanager
def explaining(command: str = "train", words: Sequence[str] = ()) -> Iterator[None]:
    """Put Hydra's and OmegaConf's errors about a command's ``words`` into eegdl's own."""
    try:
        yield
    except _ERRORS as error:
        raise InputError(_explanation(error, command, words)) from error


def _known_keys(command: str, words: Sequence[str]) -> list[str]:
    """The keys of the config that the command's choices of groups give, and those that ``+trainer`` can add."""
    from eegdl.training.trainer import OPEN_ARGUMENTS  # It imports torch, which only a mistake should wait for here.

    groups = [path.name for path in CONF.iterdir() if path.is_dir()]
    choices = [word for word in words if word.partition("=")[0] in groups]
    try:
        keys = list(flattened(OmegaConf.to_container(_composed(choices, command), resolve=True)))
    except _ERRORS:
        keys = []
    additions = [f"+trainer.{name}" for name in OPEN_ARGUMENTS if f"trainer.{name}" not in keys]
    return [*groups, *keys, *additions]


def _explanation(error: Exception, command: str, words: Sequence[str]) -> str:
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    if isinstance(error, MissingConfigException):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        names = sorted({*config_names(group), *(error.options or [])} - {"_common", "_graphs"})
        return f"There is no {group or 'config'}={name}.{did_you_mean(name, names)} Choose among: {listing(names)}."
    if isinstance(error, OverrideParseException):
        return (
            f"Cannot read {error.override!r}: {first_line}. Put quotes around text with accents or special characters."
        )
    unnamed = re.match(r"You must specify '(\w+)'", first_line)
    if unnamed:
        return f"Name one with {unnamed[1]}=NAME: {listing(config_names(unnamed[1]))}."
    unknown = re.match(r"(?:Could not override|Error merging override) '?([^'=]+)", first_line)
    if unknown:
        key = unknown[1]
        keys = _known_keys(command, words)
        hint = "" if key in keys else did_you_mean(key, keys)
        return (
            f"{key} is not a setting here, or cannot take that value.{hint} See all with eegdl {command} --cfg job; "
            "add one with +."
        )
    return f"{first_line}."
