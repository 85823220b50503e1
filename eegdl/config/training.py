"""Between a config's sections and the settings of training."""

import dataclasses
import inspect
import logging
from collections.abc import Mapping
from typing import Any

import torch

from eegdl.calls import blaming
from eegdl.config import Config
from eegdl.config.plain import blueprints_of
from eegdl.config.user_code import locate
from eegdl.errors import InputError, check_keys, listing
from eegdl.nn.blueprint import Blueprint, built, path_of
from eegdl.training.optimizers import DEFAULT_OPTIONS, OPTIMIZERS, STAGE_LR
from eegdl.training.schedules import Schedule
from eegdl.training.settings import Training
from eegdl.training.trainer import OPEN_ARGUMENTS, OWNED_ARGUMENTS

log = logging.getLogger(__name__)

_FLOAT32 = {"_target_": "torch.get_default_dtype"}
# The fields of `Training` from ``max_epochs`` on are the keys of the section ``trainer``.
_FIELDS = [field.name for field in dataclasses.fields(Training)]
_TRAINER_KEYS = _FIELDS[_FIELDS.index("max_epochs") :]
_TRANSFER_KEYS = ("pool", "tuning", "align", "alignment")


def section_of(config: Config, name: str) -> Config:
    """A copy of a section, which may be missing or null."""
    settings = config.get(name) or {}
    if not isinstance(settings, Mapping):
        raise InputError(f"{name} is a section of settings, and cannot be {settings!r}.")
    return dict(settings)


def instantiated(name: str, settings: Config) -> Any:
    with blaming(name):
        return built(blueprints_of(settings))


def training_of(config: Config) -> Training:
    """The settings of the sections ``trainer`` and ``optimizer``, and of others that a stored config may lack."""
    trainer = section_of(config, "trainer")
    check_keys(
        "trainer", trainer.keys() - OWNED_ARGUMENTS.keys(), list(dict.fromkeys([*_TRAINER_KEYS, *OPEN_ARGUMENTS]))
    )
    arguments = {key: trainer.pop(key) for key in list(trainer) if key not in _TRAINER_KEYS}
    options = section_of(config, "optimizer")
    optimizer = _pop_kind(options, "optimizer")
    batch_size = options.pop("batch_size", 64)
    stage_lr = options.pop("stage_lr", STAGE_LR)
    with blaming("trainer"):
        return Training(
            optimizer,
            {**_torchs_defaults(optimizer), **instantiated("optimizer", options)},
            batch_size=batch_size,
            stage_lr=stage_lr,
            scheduler=_schedule(section_of(config, "scheduler")),
            loss=_loss(section_of(config, "loss")),
            callbacks=_classes(config, "callbacks"),
            augment=_classes(config, "augment"),
            trainer_arguments=instantiated("trainer", arguments),
            **{name: config[name] for name in _TRANSFER_KEYS if config.get(name) is not None},
            **trainer,
        )


def note_inherited_decay(config: Config) -> None:
    """Warn where another class of optimiser has been given AdamW's weight decay."""
    section = section_of(config, "optimizer")
    decay = section.get("weight_decay", 0)
    is_other = section.get("_target_") is not None and locate(section["_target_"]) is not torch.optim.AdamW
    if section.get("name") == "adamw" and is_other and decay >= 1:
        log.warning(
            f"optimizer.weight_decay={decay} suits AdamW, and is far too much for most other optimisers. Lower it, or "
            "drop it with ~optimizer.weight_decay."
        )


def _torchs_defaults(optimizer: Any) -> Config:
    """The values of the options that a config has dropped, which `Training` would otherwise give eegdl's."""
    names = DEFAULT_OPTIONS.get(optimizer, {})
    return {name: inspect.signature(OPTIMIZERS[optimizer]).parameters[name].default for name in names}


def _pop_kind(settings: Config, name: str) -> Any:
    """Take out the ``name`` of a shipped option and any ``_target_``, and return the one that counts."""
    shipped = settings.pop("name", None)
    target = settings.pop("_target_", None)
    settings.pop("_partial_", None)  # It is partial in any case.
    if shipped is None and target is None:
        raise InputError(f"{name} needs a name or a _target_.")
    return shipped if target is None else locate(target)


def _schedule(settings: Config) -> Schedule | None:
    kind = _pop_kind(settings, "scheduler") if settings else "none"
    if kind == "none":
        if settings:
            raise InputError(f"scheduler=none has no setting {listing(settings)}. Choose a schedule, or a _target_.")
        return None
    interval = settings.pop("interval", None)
    return Schedule(kind, instantiated("scheduler", settings), interval)


def _loss(settings: Config) -> Blueprint | None:
    if not settings:
        return None
    if settings.get("_target_") is None:
        raise InputError("loss needs a _target_, as in +loss._target_=torch.nn.CrossEntropyLoss.")
    if isinstance(settings.get("weight"), list):  # YAML has no tensors.
        settings["weight"] = {"_target_": "torch.tensor", "data": settings["weight"], "dtype": _FLOAT32}
    return blueprints_of({**settings, "_partial_": not isinstance(locate(settings["_target_"]), type)})


def _classes(config: Config, group: str) -> tuple[Blueprint, ...]:
    """The blueprints of a section with a class under each of its names."""
    sections = {name: settings for name, settings in section_of(config, group).items() if settings is not None}
    for name, settings in sections.items():
        if not isinstance(settings, Mapping) or settings.get("_target_") is None:
            raise InputError(f"{group}.{name} needs a class. Give each one, with +{group}.NAME._target_=.")
    return tuple(blueprints_of(list(sections.values())))


def training_sections(training: Training) -> Config:
    """The sections that give these settings, for `plain` to turn into a config's values."""

    def kind(chosen: Any) -> Config:
        if isinstance(chosen, str):
            return {"name": chosen}
        return {"_target_": path_of(chosen)} if hasattr(chosen, "__qualname__") else {"_object_": chosen}

    def numbered(patterns: Any) -> Config:
        return {str(number): pattern for number, pattern in enumerate(patterns, 1)}

    schedule = training.schedule
    batches = {"batch_size": training.windows_per_step, "stage_lr": training.stage_lr}
    return {
        "optimizer": {**kind(training.optimizer), **batches, **training.options},
        "scheduler": {**kind(schedule.kind), **schedule.options, "interval": schedule.interval}
        if schedule
        else {"name": "none"},
        "loss": kind(training.loss) if inspect.isfunction(training.loss) else training.loss or {},
        "callbacks": numbered(training.callbacks),
        "augment": numbered(training.augment),
        "trainer": {**{name: getattr(training, name) for name in _TRAINER_KEYS}, **training.trainer_arguments},
        "pool": training.pool,
        "tuning": vars(training.tuning),
        "align": training.align,
        "alignment": vars(training.alignment),
    }
