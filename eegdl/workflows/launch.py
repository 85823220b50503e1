"""From a command line, through Hydra, to a workflow."""

import importlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdl.errors import InputError, did_you_mean, listing, need
from eegdl.workflows.config import Config
from eegdl.workflows.notes import noting
from eegdl.workflows.shipped_configs import CONF, config_names
from eegdl.workflows.unread_keys import check_keys_are_read

# A run keeps its own folder and its own log, so Hydra is to make neither.
_HYDRA = {
    "hydra.run.dir": ".",
    "hydra.sweep.dir": "checkpoints/.hydra",
    "hydra.sweep.subdir": ".",
    "hydra.output_subdir": "null",
    "hydra/job_logging": "none",
    "hydra/hydra_logging": "none",
}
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


def _for_hydras_grammar(override: str, multirun: bool) -> str:
    """Protect a path from Hydra's grammar, which gives a meaning to commas and brackets and rejects accents."""
    if _ALWAYS_SET.match(override):
        return f"++{override.removeprefix('+')}"
    key, _, value = override.partition("=")
    if key not in _PATHS or value in ("", "null") or value[0] in "'\"" or (multirun and "," in value):
        return override
    escaped = re.sub(r"(\\*)('|$)", lambda match: 2 * match[1] + ("\\'" if match[2] else ""), value)
    return f"{key}='{escaped}'"


def _arguments(arguments: Sequence[str], config: str | None) -> list[str]:
    overrides = [word for word in arguments if not word.startswith("-") and ("=" in word or word.startswith("~"))]
    flags = [word for word in arguments if word not in overrides]
    if flags and not flags[0].startswith("-"):
        raise InputError(f"{flags[0]!r} is not an override. Write KEY=VALUE, such as data.path={flags[0]}.")
    multirun = bool({"-m", "--multirun"} & set(flags))
    if config is not None:
        file = Path(config).absolute()
        file = file / "config.yaml" if file.is_dir() else file
        if not file.is_file() or file.suffix != ".yaml":
            raise InputError(f"{file} is not a .yaml file. Give --config a run folder or its config.yaml.")
        flags += ["--config-path", str(file.parent), "--config-name", file.stem]
    local_configs = Path("conf").absolute()
    names_a_folder = any(flag.startswith(("--config-dir", "-cd")) for flag in flags)
    if local_configs.is_dir() and not local_configs.samefile(CONF) and not names_a_folder:
        flags += ["--config-dir", str(local_configs)]
    given = {word.partition("=")[0] for word in overrides}
    defaults = [f"{key}={value}" for key, value in _HYDRA.items() if key not in given]
    return [*defaults, *(_for_hydras_grammar(word, multirun) for word in overrides), *flags]


def _known_keys(command: str, words: Sequence[str]) -> list[str]:
    """The keys of the config that the command's choices of groups give, and those that ``+trainer`` can add."""
    from eegdl.runs.resume import flattened  # These import torch, which only a mistake should wait for here.
    from eegdl.training.trainer import OPEN_ARGUMENTS

    groups = [path.name for path in CONF.iterdir() if path.is_dir()]
    choices = [word for word in words if word.partition("=")[0] in groups]
    try:
        keys = list(flattened(compose(*choices, command=command)))
    except (HydraException, MissingConfigException, OmegaConfBaseException):
        keys = []
    additions = [f"+trainer.{name}" for name in OPEN_ARGUMENTS if f"trainer.{name}" not in keys]
    return [*groups, *keys, *additions]


def _explain(error: Exception, known_keys: Callable[[], list[str]] = list) -> str:
    """One of Hydra's or OmegaConf's errors, in the words of eegdl's command line."""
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
        keys = known_keys()
        hint = "" if key in keys else did_you_mean(key, keys)
        return f"{key} is not a setting here, or cannot take that value.{hint} See all with --cfg job; add one with +."
    return f"{first_line}."


@contextmanager
def _for_hydra(argv: list[str]) -> Iterator[None]:
    """Hydra reads ``sys.argv``, and without HYDRA_FULL_ERROR it prints a failure and exits by itself."""
    os.environ["HYDRA_FULL_ERROR"] = "1"
    previous_argv = sys.argv
    sys.argv = argv
    try:
        yield
    finally:
        sys.argv = previous_argv


def compose(*overrides: str, command: str = "train") -> Config:
    """The resolved config that a command would get, for tests and benchmarks."""
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return cast(Config, OmegaConf.to_container(hydra.compose(command, list(overrides)), resolve=True))


@dataclass
class _HydraTask:
    """What Hydra calls with each config, here or in a launcher's job."""

    command: str
    overrides: list[str]
    is_stored: bool
    parent: int = field(default_factory=os.getpid)
    refusals: list[InputError] = field(default_factory=list)

    def _run(self, composed: DictConfig) -> None:
        launched = HydraConfig.get()
        has_one_folder = any(word.startswith("output_dir=") and not {",", "$"} & set(word) for word in self.overrides)
        is_grid = launched.mode == RunMode.MULTIRUN and composed.get("jobs", 1) == 1
        if is_grid and has_one_folder and composed.output_dir:
            composed.output_dir = f"{composed.output_dir}/{launched.job.num}"
        with noting():
            check_keys_are_read(self.command, composed, list(launched.overrides.task), self.is_stored)
        try:
            config = cast(Config, OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
            workflow = importlib.import_module(f"eegdl.workflows.{self.command}")
            if self.command == "sweep":
                workflow.run(config, OmegaConf.to_container(composed), list(launched.overrides.task))
            else:
                workflow.run(config)
        except OmegaConfBaseException as error:
            raise InputError(_explain(error)) from error

    def __call__(self, composed: DictConfig) -> None:
        try:
            self._run(composed)
        except InputError as error:  # Kept from Hydra, which would print a message of its own.
            if os.getpid() != self.parent:
                print(f"eegdl: {error}", file=sys.stderr)  # Into that job's log.
                raise
            self.refusals.append(error)


def launch(command: str, arguments: Sequence[str], config: str | None = None) -> None:
    """Compose the config of ``train``, ``sweep``, ``analyze`` or ``evaluate``, and run that workflow with it."""
    task = _HydraTask(command, list(arguments), is_stored=config is not None)
    words = _arguments(arguments, config)
    if any(word.startswith("launcher=") for word in words):
        need("hydra_plugins.hydra_submitit_launcher", "cluster")
        words += [] if {"-m", "--multirun", "--cfg"} & set(words) else ["-m"]
        if "--cfg" not in words:
            print(f"The jobs' output goes to {Path(_HYDRA['hydra.sweep.dir'], '.submitit').absolute()}.", flush=True)
    with _for_hydra([f"eegdl {command}", *words]):
        try:
            hydra.main(str(CONF), command, version_base="1.3")(lambda composed: task(composed))()
        except (HydraException, MissingConfigException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise InputError(_explain(error, lambda: _known_keys(command, words))) from error
    if task.refusals:
        raise InputError("\n".join(dict.fromkeys(map(str, task.refusals)))) from task.refusals[0]
