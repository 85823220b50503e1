"""Finding the config and the models of a finished run."""

from pathlib import Path
from typing import cast
from urllib.parse import unquote

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdl.errors import InputError
from eegdl.runs.folder import Config


def config_beside(checkpoint: Path) -> Config:
    """That of the run in whose folder a checkpoint lies."""
    file = next(filter(Path.is_file, (folder / "config.yaml" for folder in checkpoint.parents[:4])), None)
    if file is None:
        raise InputError(f"No config.yaml lies beside {checkpoint}.")
    try:
        config = OmegaConf.to_container(OmegaConf.load(file), resolve=True)
    except (OSError, ValueError, yaml.YAMLError, OmegaConfBaseException) as error:
        raise InputError(f"{file} cannot be read: {str(error).partition(chr(10))[0]}") from None
    if not isinstance(config, dict) or not isinstance(config.get("data"), dict):
        raise InputError(f"{file} is not the config of a run.")
    return cast(Config, config)


def subjects_with_models(run: Path) -> list[str]:
    return sorted(unquote(file.parent.name) for file in run.glob("subjects/*/model.ckpt"))


def baselines_in(folder: Path) -> dict[str, Path]:
    """The stored baselines of a run's folder, or of one subject's, by name."""
    return {unquote(file.stem): file for file in sorted(folder.glob("baseline/*.ckpt"))}
