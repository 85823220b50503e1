"""The callbacks that every fit of a run has, beside Lightning's ``EarlyStopping`` and the user's own."""

import math
from collections.abc import Callable
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from eegdl.pace import Pace
from eegdl.training.epoch_draws import epoch_seed

History = list[dict[str, float]]  # A row for each epoch: its number from 1, and what was logged in it.


def is_in_history(name: str) -> bool:
    return name in ("epoch", "train_loss") or name.startswith("val_")


def kept_epoch(history: History) -> int:
    """The epoch, from 1, whose weights a fit ended with: the one marked so, else that of the lowest validation loss."""
    marked = [row for row in history if row.get("kept")]
    validated = [row for row in history if "val_loss" in row]
    row = marked[0] if marked else min(validated, key=lambda row: row["val_loss"], default=history[-1])
    return int(row["epoch"])


class RecordHistory(pl.Callback):
    """Keeps each epoch's losses, metrics and first learning rate, and hands the history so far to ``on_epoch``."""

    def __init__(self, on_epoch: Callable[[History], None]) -> None:
        self.history: History = []
        self._on_epoch = on_epoch
        self._row: dict[str, float] = {}

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        group = trainer.optimizers[0].param_groups[0]
        self._row = {"lr": float(group["lr"])} if "lr" in group else {}

    def on_validation_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        logged = trainer.callback_metrics
        self._row |= {name: _as_number(logged[name]) for name in logged if name.startswith("val_")}

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        train_loss = float(trainer.callback_metrics.get("train_loss", math.nan))
        self.history.append({"epoch": len(self.history) + 1, "train_loss": train_loss, **self._row})
        self._on_epoch(self.history)

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history = state_dict["history"]


class KeepBestWeights(pl.Callback):
    """Ends the fit with the weights that had the best validation score.

    ``ModelCheckpoint`` would write a file at each improvement, in each of a run's many short fits. This keeps a copy
    in memory.

    Attributes:
        epoch: That of the kept weights, from 1; ``None`` until there are some.
    """

    def __init__(self, monitor: str = "val_loss", mode: str = "min") -> None:
        self.monitor = monitor
        self.epoch: int | None = None
        self._sign = 1 if mode == "min" else -1
        self._lowest = math.inf
        self._weights: dict[str, Tensor] = {}

    def on_validation_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.sanity_checking or self.monitor not in trainer.callback_metrics:
            return
        value = _as_number(self._sign * trainer.callback_metrics[self.monitor])
        if self.epoch is None or value < self._lowest:
            self.epoch = trainer.current_epoch + 1
            self._lowest = value
            self._weights = {name: tensor.clone() for name, tensor in module.state_dict().items()}

    def on_fit_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if self.epoch is not None:
            module.load_state_dict(self._weights)

    def state_dict(self) -> dict[str, Any]:
        return {"epoch": self.epoch, "lowest": self._lowest, "weights": self._weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch = state_dict["epoch"]
        self._lowest = state_dict["lowest"]
        self._weights = state_dict["weights"]


class SeedEachEpoch(pl.Callback):
    """Gives each epoch and process its own random numbers, so that a resumed epoch draws what an unbroken one would."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        seed = epoch_seed(self.seed, trainer.current_epoch) + trainer.global_rank
        torch.default_generator.manual_seed(seed)  # Augmentations draw on the host too, whatever the device.
        if module.device.type == "cuda":
            torch.cuda.manual_seed(seed)


class ShowPace(pl.Callback):
    """Says how long a long fit may still take."""

    def __init__(self, title: str, max_epochs: int) -> None:
        self.title = title
        self.max_epochs = max_epochs

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        n_steps = (self.max_epochs - trainer.current_epoch) * int(trainer.num_training_batches)
        self._pace = Pace(self.title, n_steps, may_end_early=True)

    def on_train_batch_end(self, *arguments: Any, **keywords: Any) -> None:
        self._pace.advance()


class StopAfter(pl.Callback):
    """Ends the fit after some epochs. Unlike a lower ``max_epochs``, that leaves the schedule as it was."""

    def __init__(self, epochs: int) -> None:
        self.epochs = epochs

    def on_train_epoch_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if trainer.current_epoch + 1 >= self.epochs:
            trainer.should_stop = True


def _as_number(value: Tensor) -> float:
    """A loss as a float. One that is not a number counts as the worst."""
    number = float(value)
    return math.inf if math.isnan(number) else number
