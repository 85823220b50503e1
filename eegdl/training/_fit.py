"""Fitting one decoder on one fold."""

import io
import time
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch

from eegdl._errors import InputError
from eegdl._files import write_bytes
from eegdl.data._splits import Fold
from eegdl.data._store import digest_of
from eegdl.nn import Decoder
from eegdl.training import _world
from eegdl.training._batches import FoldData
from eegdl.training._data import Prepared, class_weights
from eegdl.training._module import DecoderModule
from eegdl.training._settings import Training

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
    decoder, observer, saved = template._fresh(), observer or Observer(), time.monotonic()
    key = digest_of(fold.name, seed, [part._settings() for part in (*decoder.stages, decoder.head)])
    path = observer.states and observer.states / f"{key}.state"
    state = _world.from_leader(lambda: _kept(path))

    def start() -> dict[str, torch.Tensor]:
        data.fit(decoder._pipeline, fold.train)
        return decoder.state_dict()

    decoder.load_state_dict(state["decoder"] if state else _world.from_leader(start))

    def on_epoch(module: DecoderModule) -> None:
        nonlocal saved
        observer.epoch(len(module.history))
        if path and _world.leads() and time.monotonic() - saved >= settings.checkpoint_seconds:
            torch.save(module.state(), buffer := io.BytesIO())
            path.parent.mkdir(exist_ok=True)
            write_bytes(path, buffer.getvalue())
            saved = time.monotonic()

    done = len(state.get("history", []))
    batches = FoldData(data, decoder.to(data.device)._pipeline, fold, settings.batch_size, seed, done)
    weights = class_weights(data.y[fold.train], len(decoder.classes), settings.class_weights)
    module = DecoderModule(decoder, settings, weights, batches, state, on_epoch)
    if not module.finished:
        with _world.quiet_lightning():
            pl.Trainer(
                accelerator=settings.device.type,
                precision=settings.precision,
                max_epochs=settings.max_epochs - done,
                deterministic="warn" if settings.device.type == "cuda" else None,
                use_distributed_sampler=False,
                barebones=True,
                **_world.trainer_options(),
            ).fit(module, datamodule=batches)
    if module.best is not None:
        decoder.load_state_dict(module.best)
    if not all(parameter.isfinite().all() for parameter in decoder.parameters()):
        raise InputError(f"Training diverged in the fold '{fold.name}'. Lower optimizer.lr, or scale the features.")
    return decoder.cpu().eval(), module.history
