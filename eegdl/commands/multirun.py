"""The end of a multirun: finding the runs of its jobs, wherever those ran, and comparing them."""

import itertools
import os
import shutil
import sys
import time
import uuid
from dataclasses import dataclass, field
from pathlib import Path

from eegdl.errors import InputError, is_taken
from eegdl.files import write_text
from eegdl.runs.folder import RUNS


@dataclass(frozen=True)
class Roll:
    """A folder in which each job notes its finished run. A launcher's jobs share it as they do their logs."""

    folder: Path = field(default_factory=lambda: Path(RUNS, ".hydra", uuid.uuid4().hex).absolute())

    def add(self, job: int, run: Path) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        write_text(self.folder / f"{job:06d}.txt", str(run))

    def compare(self) -> None:
        """Write the runs' comparison beside them, if there are several. A failure is only told: the runs are whole."""
        runs = list(dict.fromkeys(Path(file.read_text("utf-8")) for file in sorted(self.folder.glob("*.txt"))))
        shutil.rmtree(self.folder, ignore_errors=True)
        if len(runs) < 2:
            return
        from eegdl.commands import compare  # It imports torch, which the process that launches jobs may not have yet.

        parent = Path(os.path.commonpath(runs))
        name = time.strftime("comparison-%Y%m%d-%H%M%S") if parent.name == RUNS else "comparison"
        folders = (parent / (name if number == 1 else f"{name}-{number}") for number in itertools.count(1))
        try:
            compare.run(runs, next(folder for folder in folders if not is_taken(folder)))
        except InputError as error:
            print(f"eegdl: The runs are finished, but not compared. {error}", file=sys.stderr)
