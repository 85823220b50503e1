"""Lightning's ``Trainer`` for one fit of a run, with the arguments and callbacks that the user has added."""

import functools
import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.exceptions import MisconfigurationException
from pytorch_lightning.callbacks import (
    Checkpoint,
    ModelPruning,
    ModelSummary,
    ProgressBar,
    StochasticWeightAveraging,
    WeightAveraging,
)
from pytorch_lightning.loggers import Logger

from eegdl.errors import InputError
from eegdl.training import distributed
from eegdl.training.settings import Training
from eegdl.training.strategies import check_strategy, strategy_for
from eegdl.training.tracking import FitLogger

# The arguments of the Trainer that eegdl must set itself, each with what to use in its place.
OWNED_ARGUMENTS = {
    "barebones": "Early stopping needs the logged metrics, which it would turn off.",
    "callbacks": "Add one with +callbacks.NAME._target_=CLASS.",
    "default_root_dir": "Name the run's folder with output_dir=.",
    "logger": "Choose one with logger=, or name its class with logger._target_=CLASS.",
    "plugins": "Use trainer.precision=, and trainer=ddp for a cluster.",
    "use_distributed_sampler": "eegdl splits each batch among the processes, so that no window is repeated.",
}
OPEN_ARGUMENTS = [name for name in inspect.signature(pl.Trainer).parameters if name not in OWNED_ARGUMENTS]


def sets_final_weights(callbacks: Sequence[pl.Callback]) -> bool:
    """Whether a callback averages or prunes the weights, which going back to an earlier epoch would undo."""
    kinds = StochasticWeightAveraging | WeightAveraging | ModelPruning
    return any(isinstance(callback, kinds) for callback in callbacks)


def shows_progress(settings: Training) -> bool:
    """Whether the user has asked for one of Lightning's progress bars."""
    has_bar = any(isinstance(callback, ProgressBar) for callback in settings.make_callbacks())
    return bool(settings.trainer_arguments.get("enable_progress_bar", has_bar))


def make_trainer(
    settings: Training, model: torch.nn.Module, callbacks: list[pl.Callback], logger: Logger, folder: Path | str
) -> pl.Trainer:
    def has(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in callbacks)

    # A run has many fits, so Lightning's own bar, summary and checkpoints are there only if they are asked for.
    defaults: dict[str, Any] = {
        "enable_checkpointing": has(Checkpoint),
        "enable_progress_bar": has(ProgressBar),
        "enable_model_summary": has(ModelSummary),
        "num_sanity_val_steps": 0,
        "deterministic": "warn" if settings.device.type == "cuda" else None,
    }
    arguments = {**defaults, **settings.trainer_arguments}
    strategy = functools.partial(strategy_for, arguments.pop("strategy", "auto"), model)
    trainer = pl.Trainer(
        accelerator=settings.device.type,
        precision=settings.precision,
        max_epochs=settings.max_epochs,
        callbacks=callbacks,
        logger=logger,
        default_root_dir=folder,
        use_distributed_sampler=False,
        **distributed.trainer_options(settings.device, strategy),
        **arguments,
    )
    # Lightning would end the fit on SIGTERM, which submitit ignores while it waits for the signal to requeue the job.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    return trainer


def check_trainer(settings: Training) -> None:
    """Refuse, before anything is trained, the arguments and callbacks that Lightning would refuse."""
    for name in settings.trainer_arguments.keys() & OWNED_ARGUMENTS.keys():
        raise InputError(f"trainer.{name} is set by eegdl, and cannot be changed. {OWNED_ARGUMENTS[name]}")
    check_strategy(settings.trainer_arguments.get("strategy", "auto"), settings.distributed)
    callbacks = settings.make_callbacks()
    if not callbacks and not settings.trainer_arguments:
        return
    for callback in callbacks:
        if not isinstance(callback, pl.Callback):
            raise InputError(
                f"{type(callback).__module__}.{type(callback).__name__} is not a pytorch_lightning.Callback. Subclass "
                "that, or take Lightning's own from pytorch_lightning.callbacks."
            )
    try:
        with distributed.quiet_lightning(), refusing_misconfiguration(), restoring_determinism():
            make_trainer(settings, torch.nn.Identity(), callbacks, FitLogger(), ".")
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())}") from error


@contextmanager
def refusing_misconfiguration() -> Iterator[None]:
    try:
        yield
    except MisconfigurationException as error:
        raise InputError(f"Lightning refuses these settings: {' '.join(str(error).split())}") from error


@contextmanager
def restoring_determinism() -> Iterator[None]:
    """Restore torch's switches for determinism, which a ``Trainer`` sets for the whole process and leaves so."""
    is_on = torch.are_deterministic_algorithms_enabled()
    only_warns = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmarks = torch.backends.cudnn.benchmark
    try:
        yield
    finally:
        if (is_on, only_warns) != (
            torch.are_deterministic_algorithms_enabled(),
            torch.is_deterministic_algorithms_warn_only_enabled(),
        ):
            torch.use_deterministic_algorithms(is_on, warn_only=only_warns)
        torch.backends.cudnn.benchmark = benchmarks
