"""Getting one fit's record: from the run's progress, or else by running it. Every process of a run does just this."""

import functools
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import torch
from pytorch_lightning.loggers import Logger

from eegdl.errors import InputError
from eegdl.experiment.fits import Fit
from eegdl.experiment.monitor import Monitor
from eegdl.experiment.progress import Progress, Record
from eegdl.notes import holding_back, repeat
from eegdl.runs.folder import file_name
from eegdl.training import distributed
from eegdl.training.callbacks import History
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.observer import Observer, Phase
from eegdl.training.tracking import FitLogger


class LoggerNeeded(BaseException):
    """A callback in a worker has used the logger's own object. It is no Exception, so that no callback catches it."""


class _OutOfReach:
    """Stands in a worker for the W&B run or TensorBoard writer, which only the run's own process has."""

    def __getattribute__(self, name: str) -> NoReturn:
        raise LoggerNeeded("A callback uses the logger's own object, which workers do not have.")


@dataclass(frozen=True)
class Workbench:
    """The features, progress and folder that the fits of a run share.

    Attributes:
        files: The folder for what callbacks write, if that is kept.
    """

    cache: FeatureCache
    progress: Progress
    files: Path | None = None

    def record(self, fit: Fit, monitor: Monitor | None = None) -> tuple[Record, bool]:
        """A fit's record, and whether it was stored already. A worker has no ``monitor``.

        Under DDP, all processes train a decoder together. The leader does all else, and hands the others its record.
        """
        with ExitStack() as stack:
            if distributed.leads():
                stack.enter_context(self.progress.claiming(fit))
            stored = distributed.from_leader(lambda: self.progress.read(fit))
            if stored is not None:
                return stored, True
            run = functools.partial(self._run, fit, monitor)
            own = run() if fit.is_decoder else None
            record = distributed.from_leader(lambda: own or run())
            if distributed.leads():
                self.progress.write(fit, record)
            return record, False

    def _run(self, fit: Fit, monitor: Monitor | None) -> Record:
        pools = {}
        observer = FitObserver(fit, self, monitor)
        with holding_back() as notes:
            for pool in fit.needs:
                try:
                    record, _ = self.record(pool, monitor)
                except InputError:
                    if not fit.is_optional:
                        raise
                    return Record(None)
                repeat(record.notes)
                pools.update(record.result)
            torch.manual_seed(fit.folds[0].seed(fit.seed))  # So that no draw depends on what the process did before.
            result = fit.run(self.cache, observer, pools)
        return Record(result, notes, observer.logged)


class FitObserver(Observer):
    """Gives the phases of one fit their files and their logger, and keeps what their callbacks log."""

    def __init__(self, fit: Fit, workbench: Workbench, monitor: Monitor | None) -> None:
        self._fit = fit
        self._workbench = workbench
        self._monitor = monitor
        self.logged: list[tuple[int, dict[str, float], int]] = []

    def state_file(self, digest: str) -> Path | None:
        return self._workbench.progress.state_file(self._fit, digest)

    def folder(self, phase: Phase) -> Path | None:
        if self._workbench.files is None or self._fit.purpose or self._fit.is_peer:
            return None
        parts = [self._fit.folder_name(phase.fold), phase.candidate, "refit" if phase.refit_epochs else ""]
        return self._workbench.files / file_name("-".join(filter(None, parts)))

    def logger(self, phase: Phase) -> Logger:
        number = self._number(phase)
        experiment: Any = _OutOfReach()
        if self._monitor is not None:
            experiment = getattr(self._monitor.tracker.logger, "experiment", None)
        return FitLogger(None if number is None else functools.partial(self._log, number), experiment)

    def _log(self, number: int, metrics: dict[str, float], step: int) -> None:
        self.logged.append((number, metrics, step))
        if self._monitor is not None:
            self._monitor.tracker.log(number, metrics, "step", step)

    def epoch_ended(self, phase: Phase, history: History) -> None:
        if self._monitor is not None:
            self._monitor.epoch_ended(self._fit, self._number(phase), history)

    def _number(self, phase: Phase) -> int | None:
        """The number under which a phase is logged live, which only a fold's first phase with no rivals has."""
        return None if phase.candidate or phase.refit_epochs else self._fit.number_of(phase.fold)
