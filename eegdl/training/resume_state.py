"""The file in which a fit keeps its state, so that an interrupted run goes on where it was.

Format 2 is a checkpoint of Lightning's from the start of an epoch; or, once the fit has ended, its weights and history.
Format 1 has no number, and is converted when it is read.
"""

import io
import logging
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping

from eegdl.errors import InputError
from eegdl.files import atomic, write_bytes
from eegdl.nn.checkpoint import LIGHTNING_PREFIX
from eegdl.training import distributed
from eegdl.training.callbacks import History, KeepBestWeights, RecordHistory

log = logging.getLogger(__name__)

FORMAT = 2


class ResumeState(pl.Callback):
    """Saves a fit's state to ``path`` at the start of an epoch, if ``seconds`` have passed since it last did.

    ``ModelCheckpoint`` saves by the clock only in the middle of an epoch, and at an epoch's end before a plateau
    schedule has stepped. Neither resumes to the weights of an unbroken fit.
    """

    def __init__(self, path: Path, seconds: float) -> None:
        self.path = path
        self.seconds = seconds
        self._saved_at = time.monotonic()

    def read(self, max_epochs: int, patience: int) -> dict[str, Any]:
        """The stored state, or nothing. Under ``result``, a fit that has ended has its weights and history."""
        if not self.path.is_file():
            return {}
        try:
            state = torch.load(self.path, map_location="cpu", weights_only=True)
        except Exception:  # The reader's errors have no common type.
            log.warning("The state of an unfinished fit cannot be read, so that fit starts again.")
            return {}
        if "format" not in state:
            state = _from_format_1(state, max_epochs, patience)
            self._write(state)
        if state["format"] > FORMAT:
            raise InputError(f"{self.path} is of a later eegdl. Upgrade, to resume this run.")
        return state

    def save_result(self, weights: dict[str, torch.Tensor], history: History) -> None:
        if distributed.leads():
            self._write(_result_state(weights, history))

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        # No epoch is half done. In one that it takes to be, Lightning skips batches and the plateau schedule's step.
        trainer.fit_loop.restarting = False

    def on_train_epoch_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        if not trainer.current_epoch or not trainer.strategy.broadcast(self._is_due()):
            return
        self.path.parent.mkdir(exist_ok=True)
        # Every process takes part in saving, and only the first writes.
        with atomic(self.path) if trainer.is_global_zero else nullcontext(self.path) as file:
            trainer.save_checkpoint(file, weights_only=False)
        self._saved_at = time.monotonic()

    def on_save_checkpoint(self, trainer: pl.Trainer, module: pl.LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["format"] = FORMAT

    def _is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self.seconds

    def _write(self, state: dict[str, Any]) -> None:
        buffer = io.BytesIO()
        torch.save(state, buffer)
        self.path.parent.mkdir(exist_ok=True)
        write_bytes(self.path, buffer.getvalue())


def _result_state(weights: dict[str, torch.Tensor], history: History) -> dict[str, Any]:
    return {"format": FORMAT, "result": {"weights": weights, "history": history}}


def _from_format_1(state: dict[str, Any], max_epochs: int, patience: int) -> dict[str, Any]:
    """A resume file of format 1 as today's state.

    It is from an epoch's end, and has ``decoder``, ``optimizer``, ``scaler``, ``history`` and the ``best`` weights.
    """
    history = state["history"]
    validated = state["best"] is not None
    best_row = min(history, key=lambda row: row["val_loss"]) if validated else history[-1]
    stale_epochs = len(history) - best_row["epoch"]
    if stale_epochs >= patience or len(history) >= max_epochs:
        return _result_state(state["best"] if validated else state["decoder"], history)

    def as_module_weights(weights: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
        return {LIGHTNING_PREFIX + name: value for name, value in weights.items()}

    callbacks: dict[str, Any] = {RecordHistory.__qualname__: {"history": history}}
    if validated:
        stopping = EarlyStopping("val_loss", patience=patience)
        stopping.wait_count = stale_epochs
        stopping.best_score = torch.tensor(best_row["val_loss"])
        callbacks[stopping.state_key] = stopping.state_dict()
        callbacks[KeepBestWeights.__qualname__] = {
            "epoch": best_row["epoch"],
            "lowest": best_row["val_loss"],
            "weights": as_module_weights(state["best"]),
        }
    with distributed.quiet_lightning():
        alone = distributed.single_process(torch.device("cpu"))
        fit_loop = pl.Trainer(barebones=True, accelerator="cpu", **alone).fit_loop.state_dict()
    epochs_done = dict.fromkeys(("ready", "started", "processed", "completed"), len(history))
    fit_loop["epoch_progress"] = {"total": epochs_done, "current": epochs_done}
    return {
        "format": FORMAT,
        "pytorch-lightning_version": pl.__version__,
        "epoch": len(history),
        "global_step": 0,
        "loops": {"fit_loop": fit_loop},
        "state_dict": as_module_weights(state["decoder"]),
        "optimizer_states": [state["optimizer"]],
        "lr_schedulers": [],
        "callbacks": callbacks,
        **({"MixedPrecision": state["scaler"]} if state["scaler"] else {}),
    }
