"""What an unfinished run has done so far, so that it can be resumed, or shared among workers and jobs."""

import io
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from eegdl.errors import InputError
from eegdl.experiment.fits import Fit, PoolFit
from eegdl.files import locked, write_bytes
from eegdl.notes import Note

FORMAT = 1
_MARK = "by-fit"  # An empty file. Earlier releases kept their progress by fold.


@dataclass(frozen=True)
class Record:
    """A finished fit.

    Attributes:
        result: What `Fit.run` gave.
        notes: What it logged about the data.
        logged: What its callbacks logged, each with the fold's number and the step.
    """

    result: Any
    notes: list[Note] = field(default_factory=list)
    logged: list[tuple[int, dict[str, float], int]] = field(default_factory=list)


@dataclass(frozen=True)
class Progress:
    """A folder with a file for each finished fit, and the states of the unfinished ones.

    Attributes:
        is_kept: Whether the folder outlasts an interruption. If not, it holds only the pools, which fits share.
    """

    folder: Path
    is_kept: bool = True

    def begin(self) -> None:
        """Make the folder of a new run."""
        self.folder.mkdir(exist_ok=True)
        (self.folder / _MARK).touch()

    def has(self, fit: Fit) -> bool:
        return self._file(fit).exists() or self._older_file(fit) is not None

    def read(self, fit: Fit) -> Record | None:
        """A fit's record, unless it is missing or damaged."""
        try:
            stored = torch.load(self._file(fit), map_location="cpu", weights_only=True)
        except Exception:  # The reader's errors have no common type.
            return self._older_record(fit)
        if stored.pop("format") > FORMAT:
            raise InputError(f"{self._file(fit)} is of a later eegdl. Upgrade, to resume this run.")
        return Record(**stored)

    def write(self, fit: Fit, record: Record) -> None:
        if not self.is_kept and not isinstance(fit, PoolFit):
            return
        buffer = io.BytesIO()
        torch.save({"format": FORMAT, **vars(record)}, buffer)
        write_bytes(self._file(fit), buffer.getvalue())
        shutil.rmtree(self._states(fit), ignore_errors=True)

    @contextmanager
    def claiming(self, fit: Fit) -> Iterator[None]:
        """Wait while another process works on a pool. Any other fit is given to only one."""
        with locked(self.folder / f".{fit.key}") if isinstance(fit, PoolFit) else nullcontext():
            yield

    def state_file(self, fit: Fit, digest: str) -> Path | None:
        """The file in which a phase of the fit keeps its state."""
        if not self.is_kept:
            return None
        # Earlier releases named these folders otherwise, and kept no state for an audit, a grid or a learning curve.
        older = [] if fit.purpose else self.folder.glob(f"states-*/{digest}.state")
        return next(iter(older), self._states(fit) / f"{digest}.state")

    def _file(self, fit: Fit) -> Path:
        return self.folder / f"{fit.key}.fit"

    def _states(self, fit: Fit) -> Path:
        return self.folder / f"{fit.key}.states"

    # Earlier releases kept one file for all the models on a fold, or on a stack of folds.

    @property
    def is_older(self) -> bool:
        """Whether an earlier release has begun the run."""
        return not (self.folder / _MARK).exists()

    def _older_file(self, fit: Fit) -> Path | None:
        if type(fit) is not Fit or fit.number is None:
            return None
        file = self.folder / f"folds-{fit.number // (1000 if fit.training.stacks else 1)}.json"
        return file if file.exists() else None

    def _older_record(self, fit: Fit) -> Record | None:
        file = self._older_file(fit)
        try:
            by_fold = json.loads(file.read_bytes())["results"] if file else None
        except ValueError:
            return None
        # The decoder comes first, and may have been stored under another name.
        return by_fold and Record([of[next(iter(of)) if fit.is_decoder else fit.model] for of in by_fold])
