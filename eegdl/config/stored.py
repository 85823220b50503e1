"""A run's ``config.yaml``: writing it into a new folder, and reading it again."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdl.config import Config
from eegdl.config.composing import flattened, resolved
from eegdl.errors import InputError
from eegdl.files import write_text
from eegdl.runs.folder import claim, marking_failure

# The settings that belong to one start of a command, and not to the experiment, each with its default.
JOB_SETTINGS = {"output_dir": None, "resume": False, "job": 0, "jobs": 1, "workers": "auto"}
# Settings that a stored config may lack, since a later release brought them, each with the value that it then means.
_IMPLIED = {
    "task": "classification",
    "scheduler.name": "none",
    "split.shared_draws": True,
    "model.head.freeze": False,
    "pool": False,
    "tuning.max_epochs": 15,
    "tuning.lr_factor": 0.4,
    "align": False,
    "alignment.band": [1, 40],
    "alignment.memory": 30,
    "relevance": "auto",
    "learning_curve": [],
    "final": True,
    "data.bad_channels": "drop",
}


def settings_of(config: Config) -> dict[str, Any]:
    """A config's values under dotted keys, with those that an earlier release left implied."""
    return {**_IMPLIED, **flattened(config)}


def as_text(config: Config) -> str:
    """A config as a report shows it."""
    return yaml.safe_dump(json.loads(json.dumps(config)), sort_keys=False, allow_unicode=True)


def write_config(folder: Path, config: Config) -> None:
    """Store a config with no folder or job named in it, so that it repeats the run into a new one."""
    defaults = {key: value for key, value in JOB_SETTINGS.items() if key in config}
    write_text(folder / "config.yaml", OmegaConf.to_yaml({**config, **defaults}))


@contextmanager
def run_folder(config: Config) -> Iterator[Path]:
    """A new folder with its ``config.yaml``."""
    folder = claim(config["output_dir"], config["name"])
    with marking_failure(folder):
        write_config(folder, config)
        yield folder


def read_config(file: Path) -> Config:
    try:
        config: Any = resolved(cast(Config, OmegaConf.load(file)))
    except (OSError, ValueError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"{file} cannot be read: {str(error).partition(chr(10))[0]}") from None
    if not isinstance(config, dict) or not isinstance(config.get("data"), dict):
        raise InputError(f"{file} is not the config of a run.")
    return config


def config_beside(checkpoint: Path) -> Config:
    """The config of the run in whose folder a checkpoint lies."""
    file = next(filter(Path.is_file, (folder / "config.yaml" for folder in checkpoint.parents[:4])), None)
    if file is None:
        raise InputError(f"No config.yaml lies beside {checkpoint}.")
    return read_config(file)
