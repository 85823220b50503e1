"""Fitting one decoder on one fold."""

import functools
import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping

from eegdl.data.row_sets import NO_ROWS
from eegdl.data.splits import Fold
from eegdl.data.store import digest_of
from eegdl.errors import InputError
from eegdl.nn import Decoder
from eegdl.nn.moments import Moments
from eegdl.nn.stage import settings_of
from eegdl.training import distributed
from eegdl.training.batches import FoldFeatures
from eegdl.training.callbacks import (
    History,
    KeepBestWeights,
    RecordHistory,
    SeedEachEpoch,
    ShowPace,
    StopAfter,
    kept_epoch,
)
from eegdl.training.datamodule import WindowsDataModule
from eegdl.training.feature_cache import FeatureCache, apply
from eegdl.training.observer import Observer, Phase
from eegdl.training.resume_state import ResumeState
from eegdl.training.settings import Training
from eegdl.training.trainer import make_trainer, refusing_misconfiguration, restoring_determinism, sets_final_weights

log = logging.getLogger(__name__)


def fit_decoder(
    template: Decoder,
    cache: FeatureCache,
    fold: Fold,
    settings: Training,
    seed: int,
    observer: Observer | None = None,
    candidate: str = "",
    others: Moments | None = None,
) -> tuple[Decoder, History]:
    """Train a fresh copy of ``template``, then calibrate and refit it if the settings say so.

    If the fold has a pool, ``template`` is what `fit_pool` gave, and is tuned, with the ``others`` in it as a prior.

    Returns:
        The decoder, on the CPU, and each epoch's scores in the first fit.
    """
    observer = observer or Observer()
    settings = settings.for_tuning() if fold.pool is not None else _for_start(template, cache, fold, settings)
    decoder, history = _train(template, cache, Phase(fold, candidate), settings, seed, observer, others)
    if not len(fold.validation):
        return decoder, history
    calibration = None
    if settings.calibrate:
        calibration = distributed.from_leader(lambda: _calibration(decoder, cache, fold, settings))
    if settings.refit:
        whole = replace(fold, train=fold.seen, validation=fold.validation[:0])
        refit = Phase(whole, candidate, refit_epochs=kept_epoch(history))
        decoder, _ = _train(template, cache, refit, settings, seed, observer, others)
    if calibration is not None:
        decoder.set_calibration(*calibration)
    return decoder.cpu(), history


def fit_pool(
    template: Decoder,
    cache: FeatureCache,
    pool: Fold,
    settings: Training,
    seed: int,
    observer: Observer,
    candidate: str,
) -> Decoder:
    """Train a fresh copy of ``template`` on everyone's windows.

    There is no refit, which would show it the windows that tuning stops on.
    """
    settings = _for_start(template, cache, pool, settings)
    decoder, _ = _train(template, cache, Phase(pool, candidate), settings, seed, observer)
    return decoder


def _for_start(template: Decoder, cache: FeatureCache, fold: Fold, settings: Training) -> Training:
    """From a stored decoder, the steps are as much slower as the fold's windows count for less than its own."""
    is_stored = template.pretrained and not template.has_new_head
    share = template.share_of_new(cache.y[fold.train]) if is_stored else 1.0
    return settings if share == 1 else settings.slowed(share)


def _train(
    template: Decoder,
    cache: FeatureCache,
    phase: Phase,
    settings: Training,
    seed: int,
    observer: Observer,
    others: Moments | None = None,
) -> tuple[Decoder, History]:
    torch.manual_seed(seed)
    decoder = template.fresh_copy()
    resume = _resume_state(decoder, phase, settings, seed, observer)
    max_epochs = phase.refit_epochs or settings.max_epochs
    state = distributed.from_leader(lambda: resume.read(max_epochs, settings.patience)) if resume else {}
    if "result" in state:
        decoder.load_state_dict(state["result"]["weights"])
        return decoder.eval(), state["result"]["history"]

    datamodule = WindowsDataModule.from_fold(cache, phase.fold, settings.windows_per_step, seed)
    if state:
        decoder.is_fitted = True  # Lightning is about to load what was fitted.
    elif template.pretrained:
        decoder.load_state_dict(template.state_dict())
        with torch.no_grad():
            own = datamodule.serve(decoder.eval(), cache.device).for_head()
            if template.has_new_head:
                decoder.start_head(own)
            else:
                decoder.adapt_head(own, others)

    record = RecordHistory(functools.partial(observer.epoch_ended, phase))
    pace = ShowPace(f"Training steps ({phase.fold.name})", max_epochs)
    callbacks = [SeedEachEpoch(seed), *_callbacks(phase, settings), record, pace, *([resume] if resume else [])]
    with ExitStack() as stack:
        stack.enter_context(distributed.quiet_lightning())
        stack.enter_context(_interruptible())
        stack.enter_context(refusing_misconfiguration())
        stack.enter_context(restoring_determinism())
        folder = observer.folder(phase) or stack.enter_context(tempfile.TemporaryDirectory())
        trainer = make_trainer(settings, decoder, callbacks, observer.logger(phase), folder)
        checkpoint = resume.path if resume and state else None
        trainer.fit(settings.make_module(decoder), datamodule=datamodule, ckpt_path=checkpoint, weights_only=True)

    history = record.history
    if not history:
        raise InputError("No epoch was trained. Check the limits among the trainer's settings.")
    if not all(parameter.isfinite().all() for parameter in decoder.parameters()):
        raise InputError(
            f"Training diverged in the fold '{phase.fold.name}'. Lower optimizer.lr, or scale the features."
        )
    best_epochs = [callback.epoch for callback in callbacks if isinstance(callback, KeepBestWeights) and callback.epoch]
    history[best_epochs[0] - 1 if best_epochs else -1]["kept"] = 1
    decoder.cpu().eval()
    if distributed.size() > 1:  # Running statistics differ between processes, as does what a callback has logged.
        weights, history = distributed.from_leader(lambda: (decoder.state_dict(), history))
        decoder.load_state_dict(weights)
    if resume:
        resume.save_result(decoder.state_dict(), history)
    return decoder, history


@torch.no_grad()
def start_for(template: Decoder, cache: FeatureCache, fold: Fold) -> Decoder:
    """The template; or one that starts from nothing, if it is a stored decoder that misleads on the fold's windows."""
    if not template.pretrained or template.has_new_head or not template.pipeline.needs_fitting:
        return template
    stored = Decoder.from_stored(template.stored())
    if not stored.misleads(FoldFeatures(stored, cache, fold.train, NO_ROWS, cache.device).for_head()):
        return template
    log.warning("The stored decoder tells little about some folds' training windows, so those start from nothing.")
    try:
        return template.from_nothing()
    except InputError:  # Its stages may name channels that these windows have only by interpolation.
        return template.fresh_copy()


def _callbacks(phase: Phase, settings: Training) -> list[pl.Callback]:
    """The user's callbacks, and those that decide when the fit ends and with which weights."""
    callbacks = settings.make_callbacks()
    if phase.refit_epochs is not None:
        # A refit has no validation windows, so what watches them is left out.
        callbacks = [callback for callback in callbacks if not _watches_validation(callback)]
    if sets_final_weights(callbacks):
        return callbacks
    if phase.refit_epochs is not None:
        return [*callbacks, StopAfter(phase.refit_epochs)]
    if not len(phase.fold.validation):
        return callbacks
    stopping = next((callback for callback in callbacks if isinstance(callback, EarlyStopping)), None)
    if stopping is None:
        stopping = EarlyStopping("val_loss", patience=settings.patience, strict=False, check_finite=False)
        callbacks.append(stopping)
    best = KeepBestWeights(stopping.monitor, stopping.mode) if _watches_validation(stopping) else KeepBestWeights()
    return [*callbacks, best]


def _watches_validation(callback: pl.Callback) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("val_")


def _resume_state(
    decoder: Decoder, phase: Phase, settings: Training, seed: int, observer: Observer
) -> ResumeState | None:
    # Stored states are found by this key, so what goes into it must stay as it is.
    name = phase.fold.name if phase.refit_epochs is None else f"{phase.fold.name}, again"
    key = digest_of(name, seed, [settings_of(part) for part in (*decoder.stages, decoder.head)])
    file = observer.state_file(key)
    return None if file is None else ResumeState(file, settings.checkpoint_seconds)


def _calibration(decoder: Decoder, cache: FeatureCache, fold: Fold, settings: Training) -> tuple[float, list[float]]:
    def head_logits(prepared: torch.Tensor) -> torch.Tensor:
        return decoder.head_logits(decoder.pipeline.finish(prepared))

    decoder.to(cache.device)
    logits = apply(head_logits, cache.features(decoder.pipeline), cache.device, fold.validation)
    return decoder.task.calibration(logits, decoder.standardised(cache.y[fold.validation]), settings.class_weights)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C raise what it usually does. Lightning turns it into an exit, which would end a notebook's kernel."""
    try:
        yield
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise
