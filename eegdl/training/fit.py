"""Fitting one decoder on one fold."""

import io
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from eegdl.data.splits import Fold
from eegdl.data.store import digest_of
from eegdl.errors import InputError
from eegdl.files import write_bytes
from eegdl.functional.calibration import calibrate
from eegdl.nn import Decoder, Head
from eegdl.nn.stage import settings_of
from eegdl.training import distributed
from eegdl.training.datamodule import FoldData
from eegdl.training.feature_cache import Prepared, apply, class_weights
from eegdl.training.module import DecoderModule
from eegdl.training.settings import Training

History = list[dict[str, float]]


class Observer:
    """Hears how training is going.

    Attributes:
        states: A folder in which a fit keeps its state now and then, and from which it goes on if it finds one.
    """

    states: Path | None = None

    def epoch(self, number: int) -> None:
        """The decoder has finished an epoch."""


def _kept(path: Path | None) -> dict[str, Any]:
    return torch.load(path, map_location="cpu", weights_only=True) if path and path.is_file() else {}


@contextmanager
def _interruptible() -> Iterator[None]:
    """Lightning turns Ctrl-C into an exit, which would end a notebook's kernel too."""
    try:
        yield
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise


def _calibration(decoder: Decoder, data: Prepared, fold: Fold, settings: Training) -> tuple[float, list[float]]:
    logits = apply(decoder.to(data.device).logits_of_prepared, data.by(decoder.pipeline), data.device, fold.validation)
    y = data.y[fold.validation]
    weights = class_weights(y, len(decoder.classes), settings.class_weights)[y]
    slope, offsets = calibrate(logits.double().numpy(), y.numpy(), weights.double().numpy())
    return slope, offsets.tolist()


def fit_decoder(
    template: Decoder,
    data: Prepared,
    fold: Fold,
    settings: Training,
    seed: int,
    observer: Observer | None = None,
) -> tuple[Decoder, History]:
    """Train a fresh copy of ``template``; return it at its best validation epoch, with each epoch's scores."""
    decoder, history = _train(template, data, fold, settings, seed, observer or Observer())
    if not len(fold.validation):
        return decoder, history
    scale = distributed.from_leader(lambda: _calibration(decoder, data, fold, settings)) if settings.calibrate else None
    if settings.refit:
        whole = replace(
            fold,
            name=f"{fold.name}, again",
            train=np.union1d(fold.train, fold.validation),
            validation=fold.validation[:0],
        )
        epochs = int(min(history, key=lambda scores: scores["val_loss"])["epoch"])
        decoder = _train(template, data, whole, replace(settings, max_epochs=epochs), seed, observer or Observer())[0]
    if scale is not None:
        decoder.set_calibration(*scale)
    return decoder.cpu(), history


def _train(
    template: Decoder, data: Prepared, fold: Fold, settings: Training, seed: int, observer: Observer
) -> tuple[Decoder, History]:
    torch.manual_seed(seed)
    decoder, saved = template.fresh_copy().eval(), time.monotonic()
    key = digest_of(fold.name, seed, [settings_of(part) for part in (*decoder.stages, decoder.head)])
    path = observer.states and observer.states / f"{key}.state"
    state = distributed.from_leader(lambda: _kept(path))

    def agree(step: Callable[[], object]) -> None:
        """Let the leader fit something, and give every process the result."""

        def lead() -> dict[str, torch.Tensor]:
            step()
            return {name: value.cpu() for name, value in decoder.state_dict().items()}

        with torch.no_grad():
            decoder.load_state_dict(distributed.from_leader(lead))

    if not (state or template.pretrained):
        agree(lambda: data.fit(decoder.pipeline, fold.train))
    else:
        decoder.load_state_dict(state["decoder"] if state else template.state_dict())
        decoder.set_calibration(1.0, [0.0] * len(decoder.classes))
    done = len(state.get("history", []))
    batches = FoldData(data, decoder.to(data.device).pipeline, fold, settings.batch_size, seed, done)
    if not state and type(decoder.head).fit is not Head.fit:
        agree(lambda: (decoder.adapt_head if template.pretrained else decoder.head.fit)(*batches.sample()))

    def on_epoch(module: DecoderModule) -> None:
        nonlocal saved
        observer.epoch(len(module.history))
        if path and distributed.leads() and time.monotonic() - saved >= settings.checkpoint_seconds:
            torch.save(module.state(), buffer := io.BytesIO())
            path.parent.mkdir(exist_ok=True)
            write_bytes(path, buffer.getvalue())
            saved = time.monotonic()

    weights = class_weights(data.y[fold.train], len(decoder.classes), settings.class_weights)
    module = DecoderModule(decoder.train(), settings, weights, batches, state, on_epoch)
    if not module.finished:
        with distributed.quiet_lightning(), _interruptible():
            pl.Trainer(
                accelerator=settings.device.type,
                precision=settings.precision,
                max_epochs=settings.max_epochs - done,
                deterministic="warn" if settings.device.type == "cuda" else None,
                use_distributed_sampler=False,
                barebones=True,
                **distributed.trainer_options(),
            ).fit(module, datamodule=batches)
    if module.best is not None:
        decoder.load_state_dict(module.best)
    if not all(parameter.isfinite().all() for parameter in decoder.parameters()):
        raise InputError(f"Training diverged in the fold '{fold.name}'. Lower optimizer.lr, or scale the features.")
    return decoder.cpu().eval(), module.history
