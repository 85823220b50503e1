"""A recording's own channels: which of them are good, and which are meant by some names."""

import logging
from collections.abc import Sequence

import numpy as np

from eegdl.data.recordings import Loaded, Recording
from eegdl.electrodes import canonical
from eegdl.errors import InputError, listing

log = logging.getLogger(__name__)


class MissingChannelError(InputError):
    """A recording lacks a channel that is asked for."""


def as_names(wanted: object) -> list[str]:
    return [str(name) for name in wanted] if isinstance(wanted, list | tuple) else [str(wanted)]


def spelled_among(asked: Sequence[str], channels: Sequence[str]) -> list[str]:
    """Each name as it is among the channels, or ``""``."""
    spelled = {name.lower(): name for name in channels}
    return [spelled.get(name.lower()) or spelled.get(canonical(name).lower(), "") for name in asked]


def check_distinct(names: Sequence[str], asked: Sequence[str]) -> None:
    if not names or len(set(names)) < len(names):
        raise InputError(f"data.channels must name one or more channels, each once, not {list(asked)}.")


def _unusable(loaded: Loaded) -> list[str]:
    void = [name for name, holes in loaded.holes.items() if np.diff(holes).sum() == len(loaded.samples)]
    return loaded.bads + void


def pick_channels(recording: Recording, loaded: Loaded, wanted: Sequence[str] | None) -> list[str]:
    """The wanted channels as a recording spells them. By default, its EEG channels that are not marked bad."""
    available = own_channels(recording, loaded)
    if wanted is None:
        bad = [name for name in available if name in _unusable(loaded)]
        if bad:
            log.warning(f"{recording.name}: Left out, as they are marked bad or hold no number: {listing(bad)}.")
        if len(bad) == len(available):
            raise InputError(f"{recording.name} has no good EEG channel among {listing(loaded.channels)}.")
        return [name for name in available if name not in bad]
    found = _found(recording, loaded, as_names(wanted))
    bad = [name for name in found if name in loaded.bads]
    if bad:
        them = "them" if bad[1:] else "it"
        log.warning(
            f"{recording.name}: It marks {listing(bad)} as bad, but the model uses {them}. "
            f"data.bad_channels=interpolate mends {them}."
        )
    return found


def _found(recording: Recording, loaded: Loaded, asked: Sequence[str]) -> list[str]:
    found = spelled_among(asked, loaded.channels)
    missing = [name for name, hit in zip(asked, found, strict=True) if not hit]
    if missing:
        raise MissingChannelError(
            f"{recording.name} has no channel {listing(missing)}. It has {listing(loaded.signals, 70)}. Choose among "
            "them with data.channels=[...], or estimate the others with data.bad_channels=interpolate."
        )
    check_distinct(found, asked)
    return found


def own_channels(recording: Recording, loaded: Loaded) -> list[str]:
    """A recording's EEG channels, or those that its source is narrowed to."""
    return loaded.signals if recording.channels is None else _found(recording, loaded, as_names(recording.channels))


def good_channels(recording: Recording, loaded: Loaded) -> list[str]:
    good = [name for name in own_channels(recording, loaded) if name not in _unusable(loaded) + loaded.dead]
    if not good:
        raise InputError(f"{recording.name} has no good EEG channel among {listing(loaded.channels)}.")
    return good
