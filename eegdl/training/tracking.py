"""Logging a run to W&B or to CSV, through Lightning's loggers."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from pytorch_lightning.loggers import CSVLogger, WandbLogger

from eegdl.errors import InputError, check_choice
from eegdl.training.distributed import quiet_lightning
from eegdl.training.fit import History


class Tracker:
    """One logged run, for all the folds of an experiment. This one logs nothing."""

    @contextmanager
    def logging(self, folder: Path, config: Mapping[str, Any]) -> Iterator[None]:
        """Open the run, and close it as failed unless the block succeeds."""
        self.start(folder, config)
        failed = True
        try:
            yield
            failed = False
        finally:
            self.finish(failed)

    def start(self, folder: Path, config: Mapping[str, Any]) -> None:
        """Open the run."""

    def curves(self, fold: int | None, history: History) -> None:
        """Log each epoch of a fold, or with ``None`` of the final model."""

    def results(self, table: pd.DataFrame, checkpoint: Path) -> None:
        """Log the comparison table and the final model, where the run folder does not already hold them."""

    def summary(self, scores: Mapping[str, float]) -> None:
        """Log the figures by which runs are compared, on the same condition."""

    def finish(self, failed: bool) -> None:
        """Close the run."""


class CSVTracker(Tracker):
    """Writes ``logs/metrics.csv``."""

    def start(self, folder: Path, config: Mapping[str, Any]) -> None:
        (folder / "logs/metrics.csv").unlink(missing_ok=True)  # A resumed run logs its earlier folds again.
        self.logger = CSVLogger(folder, name="logs", version="", flush_logs_every_n_steps=10**9)

    def curves(self, fold: int | None, history: History) -> None:
        with quiet_lightning():
            for scores in history:
                self.logger.log_metrics({"fold": -1 if fold is None else fold, **scores})
            self.logger.save()

    def finish(self, failed: bool) -> None:
        self.logger.finalize("failed" if failed else "success")


class WandbTracker(Tracker):
    """Logs to W&B: into the run folder unless ``mode`` is ``online``."""

    logger: WandbLogger

    def __init__(
        self, mode: str = "offline", project: str = "eegdl", entity: str | None = None, group: str | None = None
    ) -> None:
        check_choice("logger.mode", mode, ["offline", "online"])
        self.mode, self.project, self.entity, self.group = mode, project, entity, group

    def start(self, folder: Path, config: Mapping[str, Any]) -> None:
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
                config=dict(config),
                reinit="create_new",
                settings=wandb.Settings(silent=self.mode == "offline", console="off"),
            )
        except wandb.Error as error:
            raise InputError(
                f"W&B did not start: {str(error).rstrip('.')}. Run `wandb login`, or use logger.mode=offline."
            ) from error
        self.logger = WandbLogger(experiment=run)

    def curves(self, fold: int | None, history: History) -> None:
        name = "final" if fold is None else f"fold{fold}"
        self.logger.experiment.define_metric(f"{name}/*", step_metric=f"{name}/epoch")
        for scores in history:
            self.logger.log_metrics({f"{name}/{key}": value for key, value in scores.items()})

    def results(self, table: pd.DataFrame, checkpoint: Path) -> None:
        import wandb

        self.logger.log_table("results", dataframe=table.reset_index())
        artifact = wandb.Artifact(f"model-{self.logger.experiment.id}", type="model")
        artifact.add_file(str(checkpoint), policy="immutable", skip_cache=True)
        self.logger.experiment.log_artifact(artifact)

    def summary(self, scores: Mapping[str, float]) -> None:
        self.logger.log_metrics(scores)

    def finish(self, failed: bool) -> None:
        self.logger.experiment.finish(exit_code=int(failed))


TRACKERS: dict[str, type[Tracker]] = {"csv": CSVTracker, "wandb": WandbTracker}
