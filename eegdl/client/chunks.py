"""A signal as it arrives, a chunk after another, whether from LSL or from a file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eegdl.client.channel_kinds import is_named_as_site, kind_from_name, strangers_among
from eegdl.client.stamps import Array
from eegdl.errors import InputError, check_choice
from eegdl.spellings import SIGNAL_TYPES

UNITS = {"uv": 1.0, "µv": 1.0, "μv": 1.0, "microvolt": 1.0, "mv": 1e3, "millivolt": 1e3, "v": 1e6, "volt": 1e6}
UNITS |= {"-6": 1.0, "-3": 1e3, "0": 1e6}  # Powers of ten of a volt, as MNE-LSL writes them.


def _unit_key(unit: str) -> str:
    return (unit or "uv").strip().lower().removesuffix("s")


def microvolts(unit: str) -> float | None:
    """The microvolts in a unit, if it is one of voltage. No unit at all is taken for microvolts."""
    return UNITS.get(_unit_key(unit))


@dataclass(frozen=True)
class Header:
    """What a stream says of itself. It has a text for each channel, which is empty where it says nothing."""

    name: str
    sfreq: float
    labels: tuple[str, ...]
    units: tuple[str, ...]
    kinds: tuple[str, ...]
    simulated: bool = False

    @property
    def channels(self) -> tuple[str, ...]:
        """The labels, with a number in place of one that is missing."""
        return tuple(label or f"ch{number}" for number, label in enumerate(self.labels, 1))

    def possible_eeg(self) -> list[int]:
        """The channels whose type, unit and name are those of EEG, by the rules for files."""
        pairs = enumerate(zip(self.kinds, self.units, strict=True))
        voltages = [i for i, (kind, unit) in pairs if kind.lower() in ("", *SIGNAL_TYPES) and microvolts(unit)]
        names = self.channels
        left = [i for i in voltages if not kind_from_name(names[i])]
        strangers = strangers_among([names[i] for i in left], is_named_as_site)
        return [i for i in left if names[i] not in strangers]

    def eeg(self) -> list[int]:
        """The `possible_eeg` channels, or an error if there are none."""
        picks = self.possible_eeg()
        if not picks:
            raise InputError(
                "None of its channels is of type EEG and in volts. --unit sets the unit of all, and --channels their "
                "names."
            )
        return picks

    def scales(self, picks: Sequence[int]) -> Array:
        """The factor that takes each of these channels to microvolts."""
        for i in picks:
            check_choice("unit (set it with --unit)", _unit_key(self.units[i]), UNITS)
        return np.array([microvolts(self.units[i]) for i in picks])


@dataclass(frozen=True)
class Chunk:
    """The samples and markers that have come since the last read. There may be none.

    Attributes:
        samples, stamps: ``(time, channels)`` in the stream's units, and their times.
        markers: The time, on the signal's clock, and the text of each.
        header: If the signal's stream has just been opened, or opened again.
        silence: The seconds since the last sample came.
    """

    samples: Array = field(default_factory=lambda: np.empty((0, 0)))
    stamps: Array = field(default_factory=lambda: np.empty(0))
    markers: Sequence[tuple[float, str]] = ()
    header: Header | None = None
    silence: float = 0.0
