"""What a stream's header leaves open: the user's names for its channels, and which of the unnamed ones are EEG."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegdl.client.channel_kinds import FEWEST_SAMPLES, is_named_as_site, no_eeg_by_content
from eegdl.client.chunks import Header
from eegdl.client.inlets import tell
from eegdl.client.stamps import Array
from eegdl.errors import InputError, listing
from eegdl.spellings import site_key


def needs_samples(header: Header) -> bool:
    """Whether only their content can tell if some of its channels are EEG."""
    return not all(is_named_as_site(header.labels[i]) for i in header.possible_eeg())


def typed_by_content(header: Header, samples: Array) -> Header:
    """The header in which channels that count, hold a few values or sense motion in ``samples`` are no EEG."""
    picks = header.possible_eeg()
    if len(samples) < FEWEST_SAMPLES or len(picks) < 2:
        return header
    names = header.channels
    values = np.nan_to_num(samples[:, picks] * header.scales(picks)).T
    pieces = {names[i]: row[None] for i, row in zip(picks, values, strict=True)}
    others = no_eeg_by_content(pieces, is_named_as_site, lambda name: len(np.unique(pieces[name])))
    if others:
        tell(f"Not taken as EEG, as they count, sense motion or hold only a few values: {listing(others)}.")
    kinds = ["misc" if name in others else kind for name, kind in zip(names, header.kinds, strict=True)]
    return replace(header, kinds=tuple(kinds))


def subset_of(header: Header, wanted: Sequence[str]) -> tuple[Header, list[int]]:
    """The header of some of a stream's channels, and where they are in it.

    ``wanted`` chooses among its own names. Or else it names its EEG channels or, if it has no names, its first ones.
    """
    keys = list(map(site_key, header.channels))
    eeg = header.possible_eeg()
    if all(site_key(name) in keys for name in wanted):
        picks = [keys.index(site_key(name)) for name in wanted]
    elif len(wanted) == len(eeg) or (len(wanted) < len(eeg) and not any(header.labels)):
        picks = eeg[: len(wanted)]
        tell(f"--channels names {listing(header.channels[i] for i in picks)}. The other channels are left out.")
    else:
        raise InputError(
            f"The stream {header.name} has {len(keys)} channels, and --channels names {len(wanted)}. Name all, or its "
            f"{len(eeg)} of EEG, or choose among {listing(header.channels, 70)}."
        )
    if len(set(picks)) < len(picks):
        raise InputError(f"--channels must name each channel once, not {listing(wanted)}.")
    units = tuple(header.units[i] for i in picks)
    return replace(header, labels=tuple(wanted), units=units, kinds=("",) * len(picks)), picks
