"""From a command line, through Hydra, to the command's module."""

import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from eegdl.commands.multirun import Roll
from eegdl.config.composing import explaining, for_hydras_grammar, local_configs, own_hydra, resolved, with_any_channels
from eegdl.config.shipped import CONF
from eegdl.config.unread_keys import check_keys_are_read
from eegdl.errors import InputError, need
from eegdl.notes import noting

# A run keeps its own folder and its own log, so Hydra is to make neither.
_HYDRA = {
    "hydra.run.dir": ".",
    "hydra.sweep.dir": "checkpoints/.hydra",
    "hydra.sweep.subdir": ".",
    "hydra.output_subdir": "null",
    "hydra/job_logging": "none",
    "hydra/hydra_logging": "none",
}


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
    names_a_folder = any(flag.startswith(("--config-dir", "-cd")) for flag in flags)
    if local_configs() and not names_a_folder:
        flags += ["--config-dir", str(local_configs())]
    given = {word.partition("=")[0] for word in overrides}
    defaults = [f"{key}={value}" for key, value in _HYDRA.items() if key not in given]
    return [*defaults, *(for_hydras_grammar(word, multirun) for word in with_any_channels(overrides)), *flags]


@contextmanager
def _for_hydra(argv: list[str]) -> Iterator[None]:
    """Give Hydra its words in ``sys.argv``. Without HYDRA_FULL_ERROR, it would print a failure and exit by itself."""
    os.environ["HYDRA_FULL_ERROR"] = "1"
    previous_argv = sys.argv
    sys.argv = argv
    try:
        yield
    finally:
        sys.argv = previous_argv


@dataclass
class _HydraTask:
    """The function that Hydra calls with each config, here or in a launcher's job."""

    command: str
    overrides: list[str]
    is_stored: bool
    parent: int = field(default_factory=os.getpid)
    roll: Roll = field(default_factory=Roll)
    refusals: list[InputError] = field(default_factory=list)

    def _run(self, composed: DictConfig) -> None:
        launched = HydraConfig.get()
        has_one_folder = any(word.startswith("output_dir=") and not {",", "$"} & set(word) for word in self.overrides)
        is_grid = launched.mode == RunMode.MULTIRUN and composed.get("jobs", 1) == 1
        if is_grid and has_one_folder and composed.output_dir:
            composed.output_dir = f"{composed.output_dir}/{launched.job.num}"
        with noting():
            check_keys_are_read(self.command, composed, list(launched.overrides.task), self.is_stored)
        config = resolved(composed)
        command = importlib.import_module(f"eegdl.commands.{self.command}")
        with explaining():
            if self.command == "sweep":
                command.run(config, OmegaConf.to_container(composed), list(launched.overrides.task))
                return
            finished = command.run(config)
        if self.command == "train" and finished and is_grid:
            self.roll.add(launched.job.num, finished)

    def __call__(self, composed: DictConfig) -> None:
        try:
            self._run(composed)
        except InputError as error:  # Kept from Hydra, which would print a message of its own.
            if os.getpid() != self.parent:
                print(f"eegdl: {error}", file=sys.stderr)  # Into that job's log.
                raise
            self.refusals.append(error)


def launch(command: str, arguments: Sequence[str], config: str | None = None) -> None:
    """Compose the config of ``train``, ``sweep``, ``analyze`` or ``evaluate``, and run that command with it."""
    task = _HydraTask(command, list(arguments), is_stored=config is not None)
    words = _arguments(arguments, config)
    if any(word.startswith("launcher=") for word in words):
        need("hydra_plugins.hydra_submitit_launcher", "cluster")
        words += [] if {"-m", "--multirun", "--cfg"} & set(words) else ["-m"]
        if "--cfg" not in words:
            print(f"The jobs' output goes to {Path(_HYDRA['hydra.sweep.dir'], '.submitit').absolute()}.", flush=True)
    with own_hydra(), _for_hydra([f"eegdl {command}", *words]), explaining(command, words):
        hydra.main(str(CONF), command, version_base="1.3")(lambda composed: task(composed))()
    task.roll.compare()
    if task.refusals:
        raise InputError("\n".join(dict.fromkeys(map(str, task.refusals)))) from task.refusals[0]
