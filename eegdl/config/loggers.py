"""From the ``logger`` section of a config to the run's tracker."""

import inspect
from collections.abc import Callable
from pathlib import Path

from pytorch_lightning.loggers import Logger, WandbLogger

from eegdl.calls import blaming, call_named
from eegdl.config import Config
from eegdl.config.training import instantiated, section_of
from eegdl.config.user_code import locate
from eegdl.errors import InputError
from eegdl.training import distributed
from eegdl.training.tracking import TRACKERS, GuardedTracker, LoggerTracker, Tracker, WandbTracker


def tracker_of(config: Config, group: str | None = None) -> Tracker:
    """The run's logger. Only the leading process logs. ``group`` is W&B's, unless the config names one."""
    if not distributed.leads():
        return Tracker()
    settings = section_of(config, "logger")
    tracker: Tracker
    if settings.get("_target_") is not None:
        tracker = LoggerTracker(_logger_maker(settings))
    else:
        if "group" in settings and settings["group"] is None:
            settings["group"] = group
        tracker = call_named("logger", TRACKERS, settings)
    tracker.hyperparameters = config
    return GuardedTracker(tracker)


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
        with blaming("logger"):
            return kind(**{**defaults, **instantiated("logger", settings)})

    return make_logger
