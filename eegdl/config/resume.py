"""Opening a run's folder: a new one, or one that the same config and data have begun."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from eegdl.config import Config
from eegdl.config.stored import JOB_SETTINGS, read_config, settings_of, write_config
from eegdl.errors import InputError, listing
from eegdl.experiment.progress import Progress
from eegdl.files import locked, write_text
from eegdl.runs.folder import RUNS, check_free, claim, marking_failure
from eegdl.training import distributed


def may_join(config: Config) -> bool:
    """Whether the command may work in a folder that another has begun."""
    return bool(config["resume"] or config["jobs"] > 1)


def check_folder(config: Config) -> None:
    """Refuse a folder that is in use, unless the command may join the run in it."""
    if not may_join(config):
        distributed.from_leader(lambda: check_free(config["output_dir"]))


def is_finished(folder: Path) -> bool:
    """Whether a run has its ``metrics.json``, which is written last."""
    return distributed.from_leader((folder / "metrics.json").exists)


@contextmanager
def resumable_folder(
    config: Config, fingerprints: Sequence[str], worker: str | None, stored: Config | None = None
) -> Iterator[Path]:
    """The run's folder, which has ``progress/`` until the run is finished.

    Args:
        config: The resolved config.
        fingerprints: Of the windows and their labels. A new run keeps the first, and a begun one may have any.
        worker: Only one process at a time may work on the run under this name.
        stored: What goes into ``config.yaml``, if that is not the resolved config.
    """
    with ExitStack() as stack:

        def enter() -> Path:
            try:
                folder = _open(config, stored or config, fingerprints)
                if worker and (folder / "progress").is_dir():
                    has_lock = stack.enter_context(locked(folder / f"progress/.{worker}", wait=False))
                    if not has_lock:
                        raise InputError(f"Another process is still working on {folder}. Wait for it, or end it.")
            except OSError as error:
                raise InputError(
                    f"Cannot write to {error.filename}: {error.strerror}. Choose another output_dir=."
                ) from error
            (folder / "FAILED.txt").unlink(missing_ok=True)
            stack.enter_context(marking_failure(folder))
            return folder

        yield distributed.from_leader(enter)


@contextmanager
def gathering(folder: Path) -> Iterator[bool]:
    """Whether it falls to this job to finish the run. Others that get here meanwhile leave it to this one."""
    with ExitStack() as stack:

        def take_turn() -> bool:
            if not (folder / "progress").is_dir():
                return False
            has_lock = stack.enter_context(locked(folder / "progress/.gather", wait=False))
            return has_lock and not (folder / "metrics.json").exists()

        yield distributed.from_leader(take_turn)


def _changed_settings(config: Config, folder: Path) -> list[str]:
    """The settings that differ from those of the run in ``folder``."""
    try:
        stored = read_config(folder / "config.yaml")
    except InputError:
        return ["config.yaml, which cannot be read"]
    before = settings_of(stored)
    now = settings_of(config)
    return [
        f"{key} (it was {before.get(key)})"
        for key in before | now
        if before.get(key) != now.get(key) and key not in (*JOB_SETTINGS, "sweep.workers")
    ]


def begun_folder(config: Config) -> Path | None:
    """The folder of a run that has these very settings, if the command is to go on with it."""
    if not may_join(config):
        return None
    if config["output_dir"] is None:
        folders = [file.parent.absolute() for file in Path(RUNS).glob("*/config.yaml")]
        folders.sort(key=lambda folder: folder.stat().st_mtime, reverse=True)
    else:
        folders = [_named_folder(config)]
    return next((folder for folder in folders if not _changed_settings(config, folder)), None)


def _named_folder(config: Config) -> Path:
    return Path(str(config["output_dir"])).expanduser().absolute()


def _find_folder(config: Config) -> Path:
    if may_join(config) and config["output_dir"] is not None:
        return _named_folder(config)
    return begun_folder(config) or claim(config["output_dir"], config["name"])


def _first_fingerprint(folder: Path, fingerprint: str) -> str:
    """The fingerprint of the data with which the run was begun. A new run keeps this one."""
    if (folder / "metrics.json").exists():
        return json.loads((folder / "metrics.json").read_bytes())["data"]["fingerprint"]
    file = folder / "progress/data.txt"
    file.parent.mkdir(exist_ok=True)
    if not file.exists():
        write_text(file, fingerprint)
    return file.read_text()


def _open(config: Config, stored: Config, fingerprints: Sequence[str]) -> Path:
    folder = _find_folder(config)
    config_file = folder / "config.yaml"
    is_occupied = folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*")))
    if is_occupied and not config_file.exists():
        raise InputError(f"{folder} holds something else than a run, so there is nothing to resume. Choose another.")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / ".lock"):
        is_begun = config_file.exists() and config_file.stat().st_size > 0
        changes = _changed_settings(config, folder) if is_begun else []
        if changes:
            raise InputError(
                f"{folder} was begun with other settings: {listing(changes, 6)}. Undo that, or start anew. If the "
                f"defaults have changed since, give --config {config_file} in place of the settings."
            )
        if not is_begun:
            write_config(folder, stored)
            Progress(folder / "progress").begin()
        if _first_fingerprint(folder, fingerprints[0]) not in fingerprints:
            raise InputError(
                f"The signals or labels have changed since {folder} was begun. Restore them, or start anew."
            )
    return folder
