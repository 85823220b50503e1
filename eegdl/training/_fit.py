"""Fitting one decoder on one fold."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, LambdaCallback
from pytorch_lightning.plugins.environments import LightningEnvironment

from eegdl._errors import InputError
from eegdl.data._splits import Fold
from eegdl.nn import Decoder
from eegdl.training._data import FoldData, Prepared, class_weights
from eegdl.training._module import DecoderModule
from eegdl.training._settings import Training

History = list[dict[str, float]]


class Observer:
    """Hears how training is going."""

    def epoch(self, number: int) -> None:
        """The decoder has finished an epoch."""


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Lightning would repeat its device summary and its tips for every fold."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        try:
            for logger in loggers:
                logger.setLevel(logging.ERROR)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def fit_decoder(
    template: Decoder,
    data: Prepared,
    fold: Fold,
    settings: Training,
    seed: int,
    observer: Observer | None = None,
) -> tuple[Decoder, History]:
    """Train a fresh copy of ``template``; return it at its best validation epoch, with each epoch's scores."""
    torch.manual_seed(seed)
    decoder, observer = template._fresh(), observer or Observer()
    x, y = data.by(decoder._pipeline), data.y
    data.fit(decoder._pipeline, fold.train)
    weights = class_weights(y[fold.train], len(decoder.classes), settings.class_weights)
    module = DecoderModule(decoder, settings, weights)
    callbacks: list[pl.Callback] = [
        LambdaCallback(on_train_epoch_end=lambda trainer, _: observer.epoch(trainer.current_epoch + 1))
    ]
    if len(fold.validation):
        callbacks.append(EarlyStopping("val_loss", patience=settings.patience))
    with _quiet_lightning():
        pl.Trainer(
            accelerator=settings.device.type,
            devices=1,
            plugins=[LightningEnvironment()],  # One process, even inside a Slurm job of many tasks.
            max_epochs=settings.max_epochs,
            callbacks=callbacks,
            deterministic="warn" if settings.device.type == "cuda" else None,
            limit_val_batches=None if len(fold.validation) else 0,
            num_sanity_val_steps=0,
            logger=False,
            enable_checkpointing=False,
            enable_model_summary=False,
            enable_progress_bar=False,
        ).fit(module, FoldData(x, y, fold, settings.batch_size, seed))
    if module.best is not None:
        decoder.load_state_dict(module.best)
    if not all(parameter.isfinite().all() for parameter in decoder.parameters()):
        raise InputError(f"Training diverged in the fold '{fold.name}'. Lower optimizer.lr, or scale the features.")
    return decoder.eval(), module.history
