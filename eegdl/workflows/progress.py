"""What an unfinished run has done, so that it can be resumed or shared among jobs."""

import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from eegdl.errors import InputError
from eegdl.evaluation.cross_validation import Results, groups_of, run_folds
from eegdl.files import write_text
from eegdl.training import distributed
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.terminal import Watcher

FORMAT = 1


@dataclass(frozen=True)
class Progress:
    """A folder with the results of each finished group of folds, and the states of those that are in training."""

    folder: Path

    def _file(self, number: int) -> Path:
        return self.folder / f"folds-{number}.json"

    def read(self, number: int) -> list[Results] | None:
        def read() -> list[Results] | None:
            try:
                stored = json.loads(self._file(number).read_bytes())
            except (FileNotFoundError, ValueError):  # A damaged one is made again.
                return None
            if stored["format"] > FORMAT:
                raise InputError(f"{self._file(number)} is of a later eegdl. Upgrade, to resume this run.")
            return stored["results"]

        return distributed.from_leader(read)

    def results(self, experiment: Experiment, watcher: Watcher, job: int = 0, jobs: int = 1) -> Iterator[list[Results]]:
        """Those of each of this job's groups of folds in turn, running the ones that are not finished."""
        first = 0
        for number, group in enumerate(groups_of(experiment.folds, experiment.settings)):
            first += len(group)
            if number % jobs != job:
                continue
            if (results := (kept := self.read(number))) is None:
                watcher.states = self.folder / f"states-{number}"
                results = run_folds(
                    experiment.data, group, experiment.own_models, experiment.settings, experiment.seed, watcher
                )
                if distributed.leads():
                    write_text(self._file(number), json.dumps({"format": FORMAT, "results": results}))
                    shutil.rmtree(watcher.states, ignore_errors=True)
            histories = [own[experiment.primary]["history"] for own in results]
            watcher.finished(group[-1].name, histories, first - len(group), earlier=kept is not None)
            yield results

    def is_whole(self, experiment: Experiment) -> bool:
        count = len(groups_of(experiment.folds, experiment.settings))
        return distributed.from_leader(lambda: all(self._file(number).exists() for number in range(count)))
