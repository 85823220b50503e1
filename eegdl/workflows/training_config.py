"""From a config to the settings of training, and to the logger."""

import dataclasses
import functools
import inspect
import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from hydra.utils import instantiate
from pytorch_lightning.loggers import Logger, WandbLogger

from eegdl.errors import InputError, check_choice, check_keys, listing
from eegdl.training import distributed
from eegdl.training.alignment import Alignment
from eegdl.training.module import has_weights
from eegdl.training.optimizers import STAGE_LR
from eegdl.training.schedules import Schedule
from eegdl.training.settings import Training, Tuning
from eegdl.training.tracking import TRACKERS, LoggerTracker, Tracker, WandbTracker
from eegdl.training.trainer import OPEN_ARGUMENTS, OWNED_ARGUMENTS
from eegdl.workflows.config import Config, call, call_named, section
from eegdl.workflows.user_code import locate

log = logging.getLogger(__name__)

# The fields of `Training` that come from other sections than `trainer`.
_OTHER_FIELDS = [
    "optimizer",
    "options",
    "stage_lr",
    "batch_size",
    "schedule",
    "make_loss",
    "callback_makers",
    "trainer_arguments",
    "augmenters",
    "pool",
    "tuning",
    "alignment",
]
_FLOAT32 = {"_target_": "torch.get_default_dtype"}
_TRAINER_KEYS = [field.name for field in dataclasses.fields(Training) if field.name not in _OTHER_FIELDS]


def training_of(config: Config) -> Training:
    """From the sections ``trainer`` and ``optimizer``, and from others that a stored config may lack."""
    for flag in ("pool", "align"):
        check_choice(flag, config.get(flag, False), [True, False])
    tuning = call("tuning", Tuning, _section_of(config, "tuning"))
    alignment = call("alignment", Alignment, _section_of(config, "alignment"))
    trainer = _section_of(config, "trainer")
    for name in trainer.keys() & OWNED_ARGUMENTS.keys():
        raise InputError(f"trainer.{name} is set by eegdl, and cannot be changed. {OWNED_ARGUMENTS[name]}")
    check_keys("trainer", trainer, list(dict.fromkeys([*_TRAINER_KEYS, *OPEN_ARGUMENTS])))
    arguments = {key: trainer.pop(key) for key in list(trainer) if key not in _TRAINER_KEYS}

    options = _section_of(config, "optimizer")
    optimizer = _pop_kind(options, "optimizer")
    batch_size = options.pop("batch_size", 64)
    stage_lr = options.pop("stage_lr", STAGE_LR)
    with section("trainer"):
        return Training(
            optimizer=optimizer,
            options=_instantiated("optimizer", options),
            batch_size=batch_size,
            stage_lr=stage_lr,
            schedule=_schedule(_section_of(config, "scheduler")),
            make_loss=_loss_maker(_section_of(config, "loss")),
            callback_makers=_makers(config, "callbacks"),
            augmenters=_makers(config, "augment"),
            pool=config.get("pool", False),
            tuning=tuning,
            alignment=alignment if config.get("align") else None,
            trainer_arguments=_instantiated("trainer", arguments),
            **trainer,
        )


def note_side_effects(config: Config, settings: Training) -> None:
    """Say where one setting changes what another does."""
    if settings.stack and not settings.stacks:
        log.info(
            "The networks are trained one by one, which is slower: trainer.stack cannot serve a callback, a schedule, "
            "a loss, augmentation, alignment, an optimiser's _target_ or an argument of Lightning's Trainer."
        )
    inherits_decay = config["optimizer"].get("name") == "adamw" and settings.options.get("weight_decay", 0) >= 1
    if inherits_decay and settings.optimizer not in ("adamw", torch.optim.AdamW):
        log.warning(
            f"optimizer.weight_decay={settings.options['weight_decay']} suits AdamW, and is far too much for most "
            "other optimisers. Lower it, or drop it with ~optimizer.weight_decay."
        )
    if settings.class_weights and has_weights(settings.new_loss()):
        log.warning("The loss has weights of its own, which the decoder is trained with in place of class_weights.")


def tracker_of(config: Config, group: str | None = None) -> Tracker:
    """The run's logger. Only the leading process logs. ``group`` is W&B's, unless the config names one."""
    if not distributed.leads():
        return Tracker()
    settings = _section_of(config, "logger")
    if settings.get("_target_") is not None:
        return LoggerTracker(_logger_maker(settings))
    if "group" in settings and settings["group"] is None:
        settings["group"] = group
    return call_named("logger", TRACKERS, settings)


def _section_of(config: Config, name: str) -> Config:
    """A copy of a section, which may be missing or null."""
    settings = config.get(name) or {}
    if not isinstance(settings, Mapping):
        raise InputError(f"{name} is a section of settings, and cannot be {settings!r}. See it with --cfg job.")
    return dict(settings)


def _pop_kind(settings: Config, name: str) -> Any:
    """Take out the ``name`` of a shipped option and any ``_target_``, and return the one that counts."""
    shipped = settings.pop("name", None)
    target = settings.pop("_target_", None)
    settings.pop("_partial_", None)  # It is partial in any case.
    if shipped is None and target is None:
        raise InputError(f"{name} needs a name or a _target_.")
    return shipped if target is None else locate(target)


def _instantiated(name: str, settings: Config) -> Any:
    with section(name):
        return instantiate(settings, _convert_="all")


def _schedule(settings: Config) -> Schedule | None:
    kind = _pop_kind(settings, "scheduler") if settings else "none"
    if kind == "none":
        if settings:
            raise InputError(f"scheduler=none has no setting {listing(settings)}. Choose a schedule, or a _target_.")
        return None
    interval = settings.pop("interval", None)
    return Schedule(kind, _instantiated("scheduler", settings), interval)


def _loss_maker(settings: Config) -> Callable[[], Any] | None:
    if not settings:
        return None
    if settings.get("_target_") is None:
        raise InputError("loss needs a _target_, as in +loss._target_=torch.nn.CrossEntropyLoss.")
    if isinstance(settings.get("weight"), list):  # YAML has no tensors.
        settings["weight"] = {"_target_": "torch.tensor", "data": settings["weight"], "dtype": _FLOAT32}
    is_class = isinstance(locate(settings["_target_"]), type)
    return functools.partial(_instantiated, "loss", {**settings, "_partial_": not is_class})


def _makers(config: Config, group: str) -> list[Callable[[], Any]]:
    """For a section with a class under each of its names."""
    makers: list[Callable[[], Any]] = []
    for name, settings in _section_of(config, group).items():
        if settings is None:
            continue
        if not isinstance(settings, Mapping) or settings.get("_target_") is None:
            raise InputError(f"{group}.{name} needs a class. Give each one, with +{group}.NAME._target_=.")
        makers.append(functools.partial(_instantiated, f"{group}.{name}", dict(settings)))
    return makers


def _logger_maker(settings: Config) -> Callable[[Path], Logger]:
    kind = locate(settings.pop("_target_"))
    if not (isinstance(kind, type) and issubclass(kind, Logger)):
        raise InputError(f"logger: {kind!r} is not a pytorch_lightning.loggers.Logger.")
    parameters = inspect.signature(kind).parameters
    # The _target_ may have been added to a shipped option, whose own settings are not meant for it.
    if settings.get("name") in TRACKERS:
        del settings["name"]
        if not issubclass(kind, WandbLogger):
            for key in inspect.signature(WandbTracker).parameters.keys() - parameters.keys():
                settings.pop(key, None)

    def make_logger(folder: Path) -> Logger:
        defaults = {"save_dir": str(folder)} if "save_dir" in parameters else {}
        with section("logger"):
            return kind(**{**defaults, **_instantiated("logger", settings)})

    return make_logger
