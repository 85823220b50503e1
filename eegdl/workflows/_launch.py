"""From a command line, through Hydra, to a workflow."""

import importlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import hydra
import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdl._errors import InputError, listing

_PACKAGE = Path(__file__).parent.parent
# Inside the package in a wheel, beside it in a checkout.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

OmegaConf.register_new_resolver("eegdl.sum", lambda *terms: sum(terms), replace=True)

# A run keeps its own folder and its own log, so Hydra is to make neither.
_HYDRA = {
    "hydra.run.dir": ".",
    "hydra.sweep.dir": "checkpoints/.hydra",
    "hydra.sweep.subdir": ".",
    "hydra.output_subdir": "null",
    "hydra/job_logging": "none",
    "hydra/hydra_logging": "none",
}
_PATHS = ("data.path", "data.store", "data.seizures.file", "+data.read.events", "output_dir")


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


def _options(group: str) -> str:
    return listing(sorted(file.stem for file in (CONF / group).glob("[!_]*.yaml")))


def _explain(error: Exception) -> str:
    first = str(error).strip().partition("\n")[0].rstrip(".")
    if isinstance(error, MissingConfigException):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"There is no {group or 'config'}={name}. Choose among: {_options(group)}."
    if isinstance(error, OverrideParseException):
        return f"Cannot read {error.override!r}: {first}. Put quotes around text with accents or special characters."
    if match := re.match(r"You must specify '(\w+)'", first):
        return f"Name one with {match[1]}=NAME: {_options(match[1])}."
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


def launch(command: str, arguments: Sequence[str], config: str | None = None) -> None:
    """Compose the config of ``train`` or ``analyze``, and run that workflow with it."""

    refusals: list[InputError] = []

    def task(composed: DictConfig) -> None:
        try:
            resolved = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
            importlib.import_module(f"eegdl.workflows._{command}").run(resolved)
        except OmegaConfBaseException as error:
            refusals.append(InputError(_explain(error)))
        except InputError as error:  # Kept from Hydra, which would print a message of its own.
            refusals.append(error)

    with _for_hydra([f"eegdl {command}", *_arguments(arguments, config)]):
        try:
            hydra.main(str(CONF), command, version_base="1.3")(task)()
        except (HydraException, MissingConfigException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise InputError(_explain(error)) from error
    if refusals:
        raise InputError("\n".join(dict.fromkeys(map(str, refusals)))) from refusals[0]
