"""The finished folds of an unfinished run, so that it can be resumed or shared among jobs."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

from eegdl.errors import InputError
from eegdl.evaluation.cross_validation import Results
from eegdl.files import write_text
from eegdl.training import distributed

FORMAT = 1


@dataclass(frozen=True)
class FoldResults:
    """The ``progress/`` of a run's folder: a file for each finished group of folds, and the states of unfinished fits.

    A group is one fold, unless the networks of many train as one.
    """

    run: Path

    def states(self, group: int | str) -> Path:
        """The folder in which the fits of a group, or the ``final`` ones, keep their state."""
        return self.run / f"progress/states-{group}"

    def read(self, group: int) -> list[Results] | None:
        return distributed.from_leader(lambda: self._read(group))

    def write(self, group: int, results: list[Results]) -> None:
        if distributed.leads():
            write_text(self._file(group), json.dumps({"format": FORMAT, "results": results}))
            shutil.rmtree(self.states(group), ignore_errors=True)

    def has_all(self, n_groups: int) -> bool:
        return distributed.from_leader(lambda: all(self._file(group).exists() for group in range(n_groups)))

    def _file(self, group: int) -> Path:
        return self.run / f"progress/folds-{group}.json"

    def _read(self, group: int) -> list[Results] | None:
        try:
            stored = json.loads(self._file(group).read_bytes())
        except (FileNotFoundError, ValueError):  # A damaged one is made again.
            return None
        if stored["format"] > FORMAT:
            raise InputError(f"{self._file(group)} is of a later eegdl. Upgrade, to resume this run.")
        return stored["results"]
