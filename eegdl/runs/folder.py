"""A run's folder: claimed once, never overwritten, and marked if the run fails."""

import errno
import itertools
import json
import platform
import re
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from omegaconf import OmegaConf

from eegdl import __version__
from eegdl.errors import InputError, is_taken
from eegdl.files import write_text

Config = dict[str, Any]

RUNS = "checkpoints"
# The settings that belong to one start of a command, and not to the experiment, each with its default.
JOB_SETTINGS = {"output_dir": None, "resume": False, "job": 0, "jobs": 1, "workers": "auto"}
_PACKAGES = (
    "torch",
    "torchaudio",
    "pytorch-lightning",
    "numpy",
    "scipy",
    "scikit-learn",
    "mne",
    "pyriemann",
    "PyWavelets",
)


def _taken(folder: Path) -> InputError:
    return InputError(
        f"{folder} already exists and is not empty. A run is never overwritten: choose another folder, or go on "
        "with an unfinished one with resume=true."
    )


def check_free(config: Config) -> None:
    """Refuse a named output folder that is in use, before any work is done."""
    if config["output_dir"] is not None:
        folder = Path(str(config["output_dir"])).expanduser()
        if is_taken(folder):
            raise _taken(folder)


def claim(config: Config) -> Path:
    """Make the run's folder. A default name that is taken gets a number."""
    is_named = config["output_dir"] is not None
    default = f"{RUNS}/{config['name']}-{time.strftime('%Y%m%d-%H%M%S')}"
    wanted = Path(str(config["output_dir"]) if is_named else default).expanduser().absolute()
    for number in itertools.count(1):
        folder = wanted if number == 1 else wanted.with_name(f"{wanted.name}-{number}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "config.yaml").touch(exist_ok=False)  # Of two jobs that want one folder, one gets it.
        except FileExistsError:
            if is_named or not folder.is_dir():
                raise _taken(folder) from None
        except OSError as error:
            raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another output_dir=.") from error
        else:
            break
    return folder


def write_config(folder: Path, config: Config) -> None:
    """With no folder or job named in it, the config repeats the run into a new one."""
    defaults = {key: value for key, value in JOB_SETTINGS.items() if key in config}
    write_text(folder / "config.yaml", OmegaConf.to_yaml({**config, **defaults}))


@contextmanager
def marking_failure(folder: Path) -> Iterator[None]:
    """If the block fails or is interrupted, write ``FAILED.txt``."""
    try:
        yield
    except BaseException as error:
        with suppress(OSError):
            write_text(folder / "FAILED.txt", traceback.format_exc())
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(
                f"Cannot write to {folder}: {error.strerror}. What was finished is whole. Free some space, and go on "
                "with resume=true if it was a training run or a sweep."
            ) from error
        raise


@contextmanager
def run_folder(config: Config) -> Iterator[Path]:
    """A new folder with its ``config.yaml``."""
    folder = claim(config)
    with marking_failure(folder):
        write_config(folder, config)
        yield folder


def file_name(name: str) -> str:
    """A subject's or model's name, with what could leave a folder or upset a file system escaped."""
    return re.sub(r"^\.|[^\w. -]", lambda match: quote(match[0], safe="").replace(".", "%2E"), name)


def checkpoint_path(run: Path, baseline: str | None = None, subject: str | None = None) -> Path:
    """Where a run keeps its decoder or a baseline, fitted on all the data or on one subject's."""
    folder = run if subject is None else run / "subjects" / file_name(subject)
    if baseline is None:
        return folder / "model.ckpt"
    # Not baselines/, which Hydra would take for a config group when it repeats the run.
    return folder / "baseline" / f"{file_name(baseline)}.ckpt"


def versions() -> dict[str, str]:
    return {"eegdl": __version__, "python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def _as_text(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text. A number is no formula."""
    risky = isinstance(cell, str) and cell[:1] in tuple("=+-@\t\r") and not re.fullmatch(r"[+-]\d+\.?\d*", cell)
    return f"'{cell}" if risky else cell


def write_csv(path: Path, table: pd.DataFrame) -> None:
    texts = {name: table[name].map(_as_text) for name in table if not pd.api.types.is_numeric_dtype(table[name])}
    write_text(path, table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
