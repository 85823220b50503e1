"""Which recordings a data set has, and how its windows are cut and labelled."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from eegdl.data.store import Store
from eegdl.errors import InputError, check_choice, check_keys
from eegdl.files import cache_home

IN_MEMORY = "(in memory)"  # The path of recordings that were given as objects.
_OF_A_SOURCE = ["path", "dataset", "mirror", "simulate", "subjects", "read", "channels"]
_OF_A_SOURCE += ["events", "label", "stimuli", "flashes"]


def absolute(path: object) -> str:
    return str(Path(str(path)).expanduser().absolute())


@dataclass(frozen=True)
class DataSettings:
    """The settings under ``data``, which the manual and ``conf/data`` explain. With a ``length``, the windows slide."""

    path: str | os.PathLike[str] | None = None
    dataset: str | None = None
    mirror: str | None = None
    subjects: Sequence[str | int] | None = None
    store: str | os.PathLike[str] | None = None
    sfreq: float | None = None
    read: Mapping[str, Any] = field(default_factory=dict)
    simulate: Mapping[str, Any] | None = None
    channels: Sequence[str] | None = None
    events: Mapping[Any, Any] | None = None
    label: str | Mapping[Any, Any] | None = None
    positive: str | None = None
    margin: float = 0.5
    reject: float | None = None
    reject_test: bool = False
    shuffle_labels: bool = False
    tmin: float = 0.0
    tmax: float = 0.8
    stimuli: Sequence[Any] | None = None
    flashes: str | Mapping[Any, str] | None = None
    flickers: bool = False
    isolate: bool = False
    average: int | str | None = None
    length: float | None = None
    step: float | None = None
    seizures: Mapping[str, Any] | None = None
    bad_channels: str = "drop"
    sources: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    credit: str | None = None
    classes: Sequence[str] | None = None
    idle: str | None = None
    cue_length: float = 4.0

    def __post_init__(self) -> None:
        for flag in ("flickers", "isolate", "reject_test", "shuffle_labels"):
            check_choice(f"data.{flag}", getattr(self, flag), [True, False])
        if self.path is not None and not str(self.path).strip():
            raise InputError("data.path is empty. Give a file, a folder, a glob or a table of recordings.")
        if self.path not in (None, IN_MEMORY):
            object.__setattr__(self, "path", absolute(self.path))
        if self.seizures and self.seizures.get("file"):
            object.__setattr__(self, "seizures", {**self.seizures, "file": absolute(self.seizures["file"])})
        check_choice("data.bad_channels", self.bad_channels, ["drop", "interpolate"])
        if self.classes is not None and not isinstance(self.classes, list | tuple):
            raise InputError(f"data.classes is a list, such as [wake,light,deep], not {self.classes!r}.")
        if not (isinstance(self.cue_length, int | float) and self.cue_length > 0):
            raise InputError(f"data.cue_length is a number of seconds above 0, not {self.cue_length!r}.")
        self._settle_sources()

    def _settle_sources(self) -> None:
        if not isinstance(self.sources, Mapping) or not all(isinstance(one, Mapping) for one in self.sources.values()):
            raise InputError("data.sources has a section for each data set, as in +data.sources.NAME.path=FOLDER.")
        if self.sources and (self.path is not None or self.dataset is not None):
            raise InputError(
                "data.sources names all the data. Make data.path one of them, with +data.sources.NAME.path=."
            )
        sources = {}
        for name, own in self.sources.items():
            check_keys(f"data.sources.{name}", own, _OF_A_SOURCE)
            if not any(own.get(key) for key in ("path", "dataset", "simulate")):
                raise InputError(f"data.sources.{name} needs a path.")
            sources[str(name)] = {**own, "path": absolute(own["path"])} if own.get("path") else dict(own)
        object.__setattr__(self, "sources", sources)

    def of_source(self, name: str) -> Self:
        """The settings of one data set: its own, and the run's for the rest. Its ``channels`` narrow its recordings."""
        own = self.sources[name]
        read = {**self.read, **(own.get("read") or {})}
        return replace(self, **{"sources": {}, "subjects": None, "channels": None, **own, "read": read})

    @property
    def interpolates(self) -> bool:
        return self.bad_channels == "interpolate"

    @property
    def is_detection(self) -> bool:
        """Whether the classes are seizure and background."""
        return (self.seizures or {}).get("task") == "detection"

    @property
    def uses_simulator(self) -> bool:
        return self.path is None and self.dataset is None and not self.sources

    def open_store(self) -> Store:
        return Store(cache_home() if self.store is None else Path(str(self.store)).expanduser())


EVENT_SETTINGS = ("tmin", "tmax", "stimuli", "flashes", "flickers", "isolate", "average")
SLIDING_SETTINGS = ("length", "step", "seizures", "idle", "cue_length")


@dataclass(frozen=True)
class Origin:
    """How some windows were made.

    Attributes:
        source: The recordings, if they were given in memory.
        seed: That of any averages and shuffled labels.
        by_date: Whether each subject's recordings were put in the order of their dates.
        title: The data in a few words.
        is_simulated: Whether they come from a simulator, now or by way of a recording.
        notes: What was logged while they were made.
        fingerprint: That of the windows as they were made.
    """

    data: DataSettings = field(default_factory=lambda: DataSettings(IN_MEMORY))
    source: object = None
    seed: int = 0
    by_date: bool = False
    title: str = "recordings in memory"
    is_simulated: bool = False
    notes: tuple[str, ...] = ()
    fingerprint: str = ""
