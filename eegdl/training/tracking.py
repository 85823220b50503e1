"""Logging a run, with all its folds, through one of Lightning's loggers."""

import inspect
import io
import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.utilities import rank_zero_only

from eegdl.errors import InputError, check_choice, need
from eegdl.files import cache_home, is_writable
from eegdl.training import distributed
from eegdl.training.callbacks import History, is_in_history

log = logging.getLogger(__name__)

FINAL = -1  # The number under which the final model is logged, as if it were a fold.
# W&B's folders in the home folder, each with the variable and the default of the one that holds it.
_WANDB_FOLDERS = {
    "WANDB_CACHE_DIR": ("XDG_CACHE_HOME", "~/.cache"),
    "WANDB_CONFIG_DIR": ("XDG_CONFIG_HOME", "~/.config"),
    "WANDB_DATA_DIR": ("XDG_DATA_HOME", "~/.local/share"),
}


class Tracker:
    """One logged run. This one logs nothing.

    A fold's curves have names such as ``fold0/val_loss``, and the final model's ``final/val_loss``.

    Attributes:
        hyperparameters: What is logged as the run's settings.
    """

    def __init__(self) -> None:
        self.hyperparameters: dict[str, Any] = {}
        self.logger: Logger = DummyLogger()
        self._logged_epochs: dict[int, int] = {}

    @contextmanager
    def logging(self, folder: Path) -> Iterator[None]:
        """Open the run, and close it as failed unless the block succeeds."""
        # Lightning takes the rank from variables such as SLURM_PROCID, and its loggers serve only rank 0.
        gate: Any = rank_zero_only
        with ExitStack() as stack:
            stack.callback(setattr, gate, "rank", gate.rank)
            if distributed.leads():
                gate.rank = 0
            self.start(folder)
            stack.push(lambda failure, *_: self.finish(failed=failure is not None))
            yield

    def start(self, folder: Path) -> None:
        """Open the run."""

    def curves(self, fold: int, history: History) -> None:
        """Log those of a fold's epochs that are not logged yet."""
        for row in history[self._logged_epochs.get(fold, 0) :]:
            metrics = {name: value for name, value in row.items() if name not in ("epoch", "kept")}
            self.log(fold, metrics, "epoch", int(row["epoch"]))
        self._logged_epochs[fold] = len(history)
        self.logger.save()

    def log(self, fold: int, metrics: Mapping[str, float], axis: str, position: int) -> None:
        """Log values at a ``position`` on the ``axis`` ``epoch`` or ``step``."""
        self.logger.log_metrics({f"{_prefix(fold)}/{name}": value for name, value in metrics.items()}, position)

    def results(self, table: pd.DataFrame, checkpoint: Path | None, report: Path, figures: Mapping[str, bytes]) -> None:
        """Log the table of scores, the final model, the report and its figures, for a logger that keeps files."""

    def summary(self, scores: Mapping[str, float]) -> None:
        """Log the figures by which runs are compared."""
        self.logger.log_metrics(dict(scores))

    def finish(self, failed: bool) -> None:
        """Close the run."""
        self.logger.finalize("failed" if failed else "success")


class GuardedTracker(Tracker):
    """Passes all on to another tracker, whose failures become warnings. No logger may fail a run."""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__()
        self._tracker = tracker
        self._has_warned = False

    @contextmanager
    def _guarding(self, is_start: bool = False) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if is_start and isinstance(error, InputError):  # Wrong settings are refused before anything is trained.
                raise
            if not self._has_warned:
                cause = f"{type(error).__name__}: {' '.join(str(error).split())}".rstrip(".")
                log.warning(f"The logger failed ({cause}). Its record is not whole, but the run's own files are.")
            self._has_warned = True

    def start(self, folder: Path) -> None:
        tracker, self._tracker = self._tracker, Tracker()
        with self._guarding(is_start=True):
            tracker.start(folder)
            self._tracker = tracker
            self.logger = tracker.logger

    def curves(self, fold: int, history: History) -> None:
        with self._guarding():
            self._tracker.curves(fold, history)

    def log(self, fold: int, metrics: Mapping[str, float], axis: str, position: int) -> None:
        with self._guarding():
            self._tracker.log(fold, metrics, axis, position)

    def results(self, table: pd.DataFrame, checkpoint: Path | None, report: Path, figures: Mapping[str, bytes]) -> None:
        with self._guarding():
            self._tracker.results(table, checkpoint, report, figures)

    def summary(self, scores: Mapping[str, float]) -> None:
        with self._guarding():
            self._tracker.summary(scores)

    def finish(self, failed: bool) -> None:
        with self._guarding():
            self._tracker.finish(failed)


class LoggerTracker(Tracker):
    """Logs to any of Lightning's loggers, which ``make_logger`` makes for the run's folder."""

    def __init__(self, make_logger: Callable[[Path], Logger]) -> None:
        super().__init__()
        self._make_logger = make_logger

    def start(self, folder: Path) -> None:
        self.logger = self._make_logger(folder)
        self.logger.log_hyperparams(self.hyperparameters)


class TensorBoardTracker(Tracker):
    """Writes TensorBoard's event files to ``logs/``."""

    def __init__(self) -> None:
        super().__init__()
        need("tensorboard", "tensorboard")

    def start(self, folder: Path) -> None:
        for events in folder.glob("logs/events.out.tfevents.*"):
            events.unlink()  # A resumed run logs its earlier folds again.
        self.logger = TensorBoardLogger(folder, name="logs", version="", default_hp_metric=False)


class CSVTracker(Tracker):
    """Writes ``logs/metrics.csv``, with the fold in a column."""

    def start(self, folder: Path) -> None:
        (folder / "logs/metrics.csv").unlink(missing_ok=True)  # A resumed run logs its earlier folds again.
        self.logger = CSVLogger(folder, name="logs", version="", flush_logs_every_n_steps=10**9)

    def log(self, fold: int, metrics: Mapping[str, float], axis: str, position: int) -> None:
        if axis == "step":
            self.logger.log_metrics({"fold": fold, **metrics}, position)
        else:
            self.logger.log_metrics({"fold": fold, "epoch": position, **metrics}, position - 1)

    def summary(self, scores: Mapping[str, float]) -> None:
        """Log no summary: the run folder has it, in ``metrics.json``."""


def _name_frozen_modules() -> None:
    """Spare W&B's imports some seconds: for each frame of the import system, ``inspect`` searches all modules anew."""
    known = getattr(inspect, "modulesbyfile", {})
    for name in ("importlib._bootstrap", "importlib._bootstrap_external", "runpy"):
        known[f"<frozen {name}>"] = known[str(Path(f"<frozen {name}>").absolute())] = name


class WandbTracker(Tracker):
    """Logs to W&B: into the run folder unless ``mode`` is ``online``."""

    logger: WandbLogger

    def __init__(
        self, mode: str = "offline", project: str = "eegdl", entity: str | None = None, group: str | None = None
    ) -> None:
        super().__init__()
        check_choice("logger.mode", mode, ["offline", "online"])
        self.mode = mode
        self.project = project
        self.entity = entity
        self.group = group
        self._curves: set[str] = set()

    def start(self, folder: Path) -> None:
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        for variable, (parent, default) in _WANDB_FOLDERS.items():
            if variable not in os.environ and not is_writable(Path(os.environ.get(parent) or default, "wandb")):
                os.environ[variable] = str(cache_home() / "wandb")
        _name_frozen_modules()
        import wandb

        try:
            run = self._new_run(folder, self.mode)
        except wandb.Error as error:
            if self.mode == "offline":
                raise
            log.warning(
                f"W&B did not start online: {str(error).rstrip('.')}. The run is logged offline. After `wandb login`, "
                "`wandb sync` uploads it."
            )
            run = self._new_run(folder, "offline")
        self.logger = WandbLogger(experiment=run)

    def _new_run(self, folder: Path, mode: str) -> Any:
        import wandb

        return wandb.init(
            name=folder.name,
            dir=folder,
            project=self.project,
            entity=self.entity,
            group=self.group,
            mode="online" if mode == "online" else "offline",
            config=self.hyperparameters,
            reinit="create_new",
            settings=wandb.Settings(silent=mode == "offline", console="off"),
        )

    def log(self, fold: int, metrics: Mapping[str, float], axis: str, position: int) -> None:
        # W&B's own step only goes up, so each fold's curves are drawn against an axis of that fold.
        axis_name = f"{_prefix(fold)}/{axis}"
        values = {f"{_prefix(fold)}/{name}": value for name, value in metrics.items()}
        for name in values.keys() - self._curves:
            self.logger.experiment.define_metric(name, step_metric=axis_name)
            self._curves.add(name)
        self.logger.log_metrics({axis_name: position, **values})

    def results(self, table: pd.DataFrame, checkpoint: Path | None, report: Path, figures: Mapping[str, bytes]) -> None:
        import wandb
        from PIL import Image

        run = self.logger.experiment
        self.logger.log_table("results", dataframe=table.reset_index())
        images = {f"figures/{title}": wandb.Image(Image.open(io.BytesIO(png))) for title, png in figures.items()}
        run.log({**images, "report": wandb.Html(report.read_text("utf-8"), inject=False)})
        if checkpoint is not None:
            artifact = wandb.Artifact(f"model-{run.id}", type="model")
            artifact.add_file(str(checkpoint), policy="immutable", skip_cache=True)
            run.log_artifact(artifact)

    def finish(self, failed: bool) -> None:
        self.logger.experiment.finish(exit_code=int(failed))


TRACKERS: dict[str, type[Tracker]] = {"csv": CSVTracker, "tensorboard": TensorBoardTracker, "wandb": WandbTracker}


class FitLogger(Logger):
    """The logger of one phase's ``Trainer``, which passes on what its callbacks log.

    The module's own losses and metrics reach the tracker as rows of the history.

    Args:
        log: Takes the values and their step. By default they are dropped.
        experiment: The W&B run or TensorBoard writer, for callbacks that log more than numbers.
    """

    def __init__(self, log: Callable[[dict[str, float], int], None] | None = None, experiment: Any = None) -> None:
        super().__init__()
        self._log = log
        self.experiment = DummyLogger().experiment if experiment is None else experiment

    @property
    def name(self) -> str:
        return ""

    @property
    def version(self) -> str:
        return ""

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        others = {name: float(value) for name, value in metrics.items() if not is_in_history(name)}
        if others and self._log is not None:
            self._log(others, step or 0)

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """Log no settings: the tracker has the run's whole config."""


def _prefix(fold: int) -> str:
    return "final" if fold == FINAL else f"fold{fold}"
