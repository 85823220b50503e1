"""Logging a run, with all its folds, through one of Lightning's loggers."""

import io
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from pytorch_lightning.loggers import CSVLogger, Logger, TensorBoardLogger, WandbLogger
from pytorch_lightning.loggers.logger import DummyLogger

from eegdl.errors import InputError, check_choice, need
from eegdl.training.callbacks import History, is_in_history

FINAL = -1  # The number under which the final model is logged, as if it were a fold.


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
        self.start(folder)
        failed = True
        try:
            yield
            failed = False
        finally:
            self.finish(failed)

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
        """The run folder has them, in ``metrics.json``."""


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
        import wandb

        try:
            run = wandb.init(
                name=folder.name,
                dir=folder,
                project=self.project,
                entity=self.entity,
                group=self.group,
                mode="online" if self.mode == "online" else "offline",
                config=self.hyperparameters,
                reinit="create_new",
                settings=wandb.Settings(silent=self.mode == "offline", console="off"),
            )
        except wandb.Error as error:
            raise InputError(
                f"W&B did not start: {str(error).rstrip('.')}. Run `wandb login`, or use logger.mode=offline."
            ) from error
        self.logger = WandbLogger(experiment=run)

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
        """The tracker has the run's whole config."""


def _prefix(fold: int) -> str:
    return "final" if fold == FINAL else f"fold{fold}"
