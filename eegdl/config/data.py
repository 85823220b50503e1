"""Between the ``data`` section of a config and the settings and windows of a data set."""

import dataclasses

from eegdl.config import Config
from eegdl.config.plain import plain
from eegdl.data.settings import EVENT_SETTINGS, SLIDING_SETTINGS, DataSettings
from eegdl.data.windows import Windows
from eegdl.errors import InputError, check_count, check_keys
from eegdl.experiment.loading import make_windows
from eegdl.tasks.task import task_named


def data_keys(is_sliding: bool) -> list[str]:
    """The settings of sliding windows, or of those around events."""
    others = EVENT_SETTINGS if is_sliding else SLIDING_SETTINGS
    return [field.name for field in dataclasses.fields(DataSettings) if field.name not in others]


def data_of(config: Config) -> DataSettings:
    section = config["data"]
    check_keys("data", section, data_keys("length" in section))
    if "length" in section and section["length"] is None:
        raise InputError("data.length is the length of a sliding window in seconds, and cannot be null.")
    return DataSettings(**section)


def with_data(config: Config, data: DataSettings) -> Config:
    """A copy of a config with these settings. It gains a key only for one that is not at its default."""
    defaults = DataSettings()
    names = data_keys(data.length is not None)
    kept = [name for name in config["data"] if name in names]
    added = [name for name in names if plain(getattr(data, name)) != plain(getattr(defaults, name))]
    return {**config, "data": {name: plain(getattr(data, name)) for name in [*kept, *added]}}


def windows_for_config(config: Config, labelled: bool = True, **changes: object) -> Windows:
    """The windows of a command that trains nothing, with any ``changes`` to the settings under ``data``."""
    check_count("seed", config["seed"], least=0)
    data = data_of({"data": {**config["data"], **changes}})
    task = task_named(config.get("task", "classification"))
    return make_windows(data, task, config["seed"], labelled=labelled, workers=config.get("workers", "auto"))
