"""From a command line, through Hydra, to a workflow."""

import importlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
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

from eegdl.errors import InputError, listing, need
from eegdl.workflows.config import Config
from eegdl.workflows.shipped_configs import CONF, config_names

# A run keeps its own folder and its own log, so Hydra is to make neither.
_HYDRA = {
    "hydra.run.dir": ".",
    "hydra.sweep.dir": "checkpoints/.hydra",
    "hydra.sweep.subdir": ".",
    "hydra.output_subdir": "null",
    "hydra/job_logging": "none",
    "hydra/hydra_logging": "none",
}
_PATHS = ("data.path", "data.store", "data.seizures.file", "+data.read.events", "init_from", "output_dir")


def _quoted(override: str, multirun: bool) -> str:
    """Protect a path from Hydra's grammar, which gives a meaning to commas and brackets and rejects accents."""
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
    given = {word.partition("=")[0] for word in overrides}
    defaults = [f"{key}={value}" for key, value in _HYDRA.items() if key not in given]
    return [*defaults, *(_quoted(word, multirun) for word in overrides), *flags]


def _explain(error: Exception) -> str:
    first = str(error).strip().partition("\n")[0].rstrip(".")
    if isinstance(error, MissingConfigException):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"There is no {group or 'config'}={name}. Choose among: {listing(config_names(group))}."
    if isinstance(error, OverrideParseException):
        return f"Cannot read {error.override!r}: {first}. Put quotes around text with accents or special characters."
    if match := re.match(r"You must specify '(\w+)'", first):
        return f"Name one with {match[1]}=NAME: {listing(config_names(match[1]))}."
    if match := re.match(r"(?:Could not override|Error merging override) '?([^'=]+)", first):
        return f"{match[1]} is not a setting here, or cannot take that value. See all with --cfg job; add one with +."
    return f"{first}."


@contextmanager
def _for_hydra(argv: list[str]) -> Iterator[None]:
    """Hydra reads ``sys.argv``, and without HYDRA_FULL_ERROR it prints a failure and exits by itself."""
    os.environ["HYDRA_FULL_ERROR"] = "1"
    before, sys.argv = sys.argv, argv
    try:
        yield
    finally:
        sys.argv = before


def compose(*overrides: str, command: str = "train") -> Config:
    """The resolved config that a command would get, for tests and benchmarks."""
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return cast(Config, OmegaConf.to_container(hydra.compose(command, list(overrides)), resolve=True))


@dataclass
class _Task:
    """What Hydra calls with each config, here or in a launcher's job."""

    command: str
    overrides: list[str]
    parent: int = field(default_factory=os.getpid)
    refusals: list[InputError] = field(default_factory=list)

    def _run(self, composed: DictConfig) -> None:
        own = HydraConfig.get()
        named = any(word.startswith("output_dir=") and not {",", "$"} & set(word) for word in self.overrides)
        if own.mode == RunMode.MULTIRUN and named and composed.output_dir and composed.get("jobs", 1) == 1:
            composed.output_dir = f"{composed.output_dir}/{own.job.num}"
        try:
            config = cast(Config, OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))
            more = (OmegaConf.to_container(composed), list(own.overrides.task)) if self.command == "sweep" else ()
            importlib.import_module(f"eegdl.workflows.{self.command}").run(config, *more)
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
    """Compose the config of ``train``, ``sweep`` or ``analyze``, and run that workflow with it."""
    task, words = _Task(command, list(arguments)), _arguments(arguments, config)
    if any(word.startswith("launcher=") for word in words):
        need("hydra_plugins.hydra_submitit_launcher", "cluster")
        words += [] if {"-m", "--multirun", "--cfg"} & set(words) else ["-m"]
        if "--cfg" not in words:
            print(f"The jobs' output goes to {Path(_HYDRA['hydra.sweep.dir'], '.submitit').absolute()}.", flush=True)
    with _for_hydra([f"eegdl {command}", *words]):
        try:
            hydra.main(str(CONF), command, version_base="1.3")(lambda composed: task(composed))()
        except (HydraException, MissingConfigException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise InputError(_explain(error)) from error
    if task.refusals:
        raise InputError("\n".join(dict.fromkeys(map(str, task.refusals)))) from task.refusals[0]
