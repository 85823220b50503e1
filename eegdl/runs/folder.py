"""A run's folder: claimed once, never overwritten, and marked if the run fails."""

import errno
import itertools
import json
import platform
import re
import shutil
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import quote

from eegdl import __version__
from eegdl.errors import InputError, is_taken
from eegdl.files import write_text

RUNS = "checkpoints"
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


def check_free(output_dir: object) -> None:
    """Refuse a named output folder that is in use, before any work is done."""
    if output_dir is not None and is_taken(Path(str(output_dir)).expanduser()):
        raise _taken(Path(str(output_dir)).expanduser())


def claim(output_dir: object, name: str) -> Path:
    """Make the folder of a run with this name. A default folder that is taken gets a number."""
    is_named = output_dir is not None
    default = f"{RUNS}/{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    wanted = Path(str(output_dir) if is_named else default).expanduser().absolute()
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


@contextmanager
def marking_failure(folder: Path) -> Iterator[None]:
    """Write ``FAILED.txt`` if the block fails or is interrupted."""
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


def remove_progress(folder: Path) -> None:
    """Remove what only an unfinished run needs."""
    shutil.rmtree(folder / "progress", ignore_errors=True)
    for leftover in [*folder.rglob(".*.tmp"), *folder.glob("trials/.*"), folder / "FAILED.txt", folder / ".lock"]:
        leftover.unlink(missing_ok=True)


def file_name(name: str) -> str:
    """A subject's or model's name, with what could leave a folder or upset a file system escaped."""
    return re.sub(r"^\.|[^\w. -]", lambda match: quote(match[0], safe="").replace(".", "%2E"), name)


def checkpoint_path(run: Path, baseline: str | None = None, subject: str | None = None) -> Path:
    """The file in which a run keeps its decoder or a baseline, fitted on all the data or on one subject's."""
    folder = run if subject is None else run / "subjects" / file_name(subject)
    if baseline is None:
        return folder / "model.ckpt"
    # Not baselines/, which Hydra would take for a config group when it repeats the run.
    return folder / "baseline" / f"{file_name(baseline)}.ckpt"


def versions() -> dict[str, str]:
    return {"eegdl": __version__, "python": platform.python_version(), **{name: version(name) for name in _PACKAGES}}


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
