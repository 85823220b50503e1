"""Opening a run's folder: a new one, or one that the same config and data have begun."""

import json
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdl.errors import InputError, listing
from eegdl.files import locked, write_text
from eegdl.runs.folder import RUNS, Config, claim, marking_failure, write_config
from eegdl.training import distributed

_OF_THE_JOB = ("output_dir", "resume", "job", "jobs")


def _flat(tree: Any, path: str = "") -> dict[str, Any]:
    if not isinstance(tree, dict):
        return {path: tree}
    return {name: value for key, own in tree.items() for name, value in _flat(own, f"{path}.{key}".lstrip(".")).items()}


def _changes(config: Config, folder: Path) -> list[str]:
    """The settings that differ from those of the run in ``folder``."""
    try:
        kept = OmegaConf.to_container(OmegaConf.load(folder / "config.yaml"), resolve=True)
    except (OSError, ValueError, yaml.YAMLError, OmegaConfBaseException):
        return ["config.yaml, which cannot be read"]
    before, now = _flat(kept), _flat(config)
    # Elsewhere, a new key is one that a later eegdl has brought.
    added = [key for key in now if key.startswith(("baselines.", "choose.", "grid.", "model.", "data.", "space."))]
    return [
        f"{key} (it was {before.get(key)})"
        for key in dict.fromkeys([*before, *added])
        if before.get(key) != now.get(key) and key not in (*_OF_THE_JOB, "sweep.workers")
    ]


def joins(config: Config) -> bool:
    return bool(config["resume"] or config["jobs"] > 1)


def is_finished(folder: Path) -> bool:
    """``metrics.json`` is written last."""
    return distributed.from_leader((folder / "metrics.json").exists)


def _open(config: Config, stored: Config, fingerprint: str) -> Path:
    if not joins(config):
        folder = claim(config)
    elif config["output_dir"] is not None:
        folder = Path(str(config["output_dir"])).expanduser().absolute()
    else:
        begun = sorted(
            (file.parent.absolute() for file in Path(RUNS).glob("*/config.yaml")), key=lambda one: one.stat().st_mtime
        )
        folder = next((one for one in reversed(begun) if not _changes(config, one)), None) or claim(config)
    if folder.exists() and not (folder / "config.yaml").exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise InputError(f"{folder} holds something else than a run, so there is nothing to resume. Choose another.")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder / ".lock"):
        if not (folder / "config.yaml").exists() or not (folder / "config.yaml").stat().st_size:
            write_config(folder, stored)
        elif changes := _changes(config, folder):
            raise InputError(
                f"{folder} was begun with other settings: {listing(changes, 6)}. Undo that, or start anew."
            )
        if (folder / "metrics.json").exists():
            before = json.loads((folder / "metrics.json").read_bytes())["data"]["fingerprint"]
        else:
            (folder / "progress").mkdir(exist_ok=True)
            if not (known := folder / "progress/data.txt").exists():
                write_text(known, fingerprint)
            before = known.read_text()
        if before != fingerprint:
            raise InputError(
                f"The signals or labels have changed since {folder} was begun. Restore them, or start anew."
            )
    return folder


@contextmanager
def resumable_folder(
    config: Config, fingerprint: str, worker: str | None, stored: Config | None = None
) -> Iterator[Path]:
    """The run's folder, which has ``progress/`` until the run is finished.

    Args:
        worker: Only one process at a time may work on the run under this name.
        stored: What goes into ``config.yaml``, if that is not the resolved config.
    """
    with ExitStack() as stack:

        def enter() -> Path:
            try:
                folder = _open(config, stored or config, fingerprint)
                if (
                    worker
                    and (folder / "progress").is_dir()
                    and not stack.enter_context(locked(folder / f"progress/.{worker}", wait=False))
                ):
                    raise InputError(f"Another process is still working on {folder}. Wait for it, or end it.")
            except OSError as error:
                raise InputError(
                    f"Cannot write to {error.filename}: {error.strerror}. Choose another output_dir=."
                ) from error
            (folder / "FAILED.txt").unlink(missing_ok=True)
            stack.enter_context(marking_failure(folder))
            return folder

        yield distributed.from_leader(enter)


def tidy(folder: Path) -> None:
    """Remove what only an unfinished run needs."""
    shutil.rmtree(folder / "progress", ignore_errors=True)
    for leftover in [*folder.rglob(".*.tmp"), *folder.glob("trials/.*"), folder / "FAILED.txt", folder / ".lock"]:
        leftover.unlink(missing_ok=True)


@contextmanager
def gathering(folder: Path) -> Iterator[bool]:
    """Whether it falls to this job to finish the run. Others that get here meanwhile leave it to this one."""
    with ExitStack() as stack:
        yield distributed.from_leader(
            lambda: (
                (folder / "progress").is_dir()
                and stack.enter_context(locked(folder / "progress/.gather", wait=False))
                and not (folder / "metrics.json").exists()
            )
        )
