"""A run in progress, and the watcher that shows and logs its fits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from pytorch_lightning.loggers import Logger
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from eegdl.data.splits import Fold
from eegdl.runs.folder import file_name
from eegdl.training.callbacks import History
from eegdl.training.observer import Fit, Observer
from eegdl.training.tracking import FINAL, FitLogger, Tracker
from eegdl.training.trainer import shows_progress
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.notes import console, say


@dataclass(frozen=True)
class Run:
    """An experiment with its folder and its logger. ``notes`` fills with what is logged about the data."""

    experiment: Experiment
    folder: Path
    tracker: Tracker
    notes: list[str] = field(default_factory=list)

    def watcher(self, quiet: bool = False) -> "Watcher":
        return Watcher(self, quiet)


class Watcher(Observer):
    """Shows progress bars, or a line per fit where the output is a log file. Hands the curves to the tracker."""

    def __init__(self, current: Run, quiet: bool = False) -> None:
        super().__init__()
        experiment = current.experiment
        finals = experiment.partition.finals
        self._run = current
        self._quiet = quiet or console.quiet
        self._total = len(experiment.folds) + len(finals)
        self._done = 0
        # What each fold is logged as, and the name of its folder. A single subject's final model is not logged.
        self._numbers = {_key(fold): number for number, fold in enumerate(experiment.folds)}
        self._names = {key: f"fold-{number}" for key, number in self._numbers.items()}
        self._numbers[_key(finals[None])] = FINAL
        for subject, fold in finals.items():
            self._names[_key(fold)] = "final" if subject is None else f"final-{subject}"
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            console=console,
            transient=True,
            disable=self._quiet or not console.is_terminal or shows_progress(experiment.settings),
        )
        self._fits_bar = self._bars.add_task("Fits", total=self._total)
        self._epochs_bar = self._bars.add_task("Epochs", total=experiment.settings.max_epochs)

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *details: object) -> None:
        self._bars.stop()

    def folder(self, fit: Fit) -> Path:
        name = fit.fold.name.replace(",", "").replace(" ", "-") if fit.is_pool else self._names[_key(fit.fold)]
        parts = [name, fit.candidate, "refit" if fit.refit_epochs else ""]
        return self._run.folder / "fits" / file_name("-".join(filter(None, parts)))

    def logger(self, fit: Fit) -> Logger:
        return FitLogger(self._run.tracker, self._live_number(fit))

    def epoch_ended(self, fit: Fit, history: History) -> None:
        self._bars.update(self._epochs_bar, completed=len(history))
        number = self._live_number(fit)
        if number is not None:
            self._run.tracker.curves(number, history)

    def finished(self, folds: Sequence[Fold], histories: Sequence[History], earlier: bool = False) -> None:
        """The decoder is done with these folds, in this run or ``earlier``. Logs the curves that were not seen live."""
        for fold, history in zip(folds, histories, strict=True):
            if history and _key(fold) in self._numbers:
                self._run.tracker.curves(self._numbers[_key(fold)], history)
        self._done += len(folds)
        self._bars.update(self._fits_bar, completed=self._done)
        if self._quiet or not self._bars.disable:
            return
        outcome = f": {len(histories[0])} epochs" if len(folds) == 1 else ""
        say(f"Fit {self._done} of {self._total} ({folds[-1].name}){': done earlier' if earlier else outcome}")

    def _live_number(self, fit: Fit) -> int | None:
        """A fold has one curve: that of its first fit, or of the candidate that turns out to win."""
        return None if fit.candidate or fit.refit_epochs else self._numbers.get(_key(fit.fold))


def _key(fold: Fold) -> tuple[int, int, str, bool]:
    """The same for a fold and its refit. A final model has no test rows."""
    return fold.repeat, fold.index, fold.name, len(fold.test) > 0
