"""Which of a recording's channels are EEG, by their names and by what they hold, and their canonical names."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.client.channel_kinds import (
    FEW_VALUES,
    FEWEST_SAMPLES,
    HELD_VALUES,
    kind_from_name,
    no_eeg_by_content,
    strangers_among,
)
from eegdl.electrodes import canonical, is_site
from eegdl.errors import InputError, listing
from eegdl.io.lazy import CHUNK

log = logging.getLogger(__name__)

_SIGNAL_TYPES = ("eeg", "seeg", "ecog", "dbs")
_LOOKS = 30  # Seconds, spread over a recording, by which its channels are judged.
_READ_AT_ONCE = 4 * _LOOKS  # Seconds. Each call to a reader costs as much as a few of them.


def channels_of(raw: mne.io.BaseRaw, *kinds: str) -> list[str]:
    return [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind in kinds]


def signal_channels(raw: mne.io.BaseRaw) -> list[str]:
    """The channels that record the brain, from the scalp or inside the skull."""
    return channels_of(raw, *_SIGNAL_TYPES)


def looks_at(raw: mne.io.BaseRaw, names: Sequence[str]) -> list[NDArray[np.float64]]:
    """Seconds of these channels, spread over the recording."""
    second = min(raw.n_times, max(2, round(raw.info["sfreq"])))
    picks = [raw.ch_names.index(name) for name in names]
    starts = np.unique(np.linspace(0, raw.n_times - second, _LOOKS).astype(int))
    if raw.n_times > _READ_AT_ONCE * second:
        return [raw.get_data(picks, start, start + second, verbose="error") for start in starts]
    whole = raw.get_data(picks, verbose="error")
    return [whole[:, start : start + second] for start in starts]


def _count_values(raw: mne.io.BaseRaw, name: str) -> int:
    """The different values in all of a channel, counted as far as a channel of codes can have them."""
    values = np.empty(0)
    for start in range(0, raw.n_times, CHUNK):
        chunk = raw.get_data([raw.ch_names.index(name)], start, start + CHUNK, verbose="error")
        values = np.union1d(values, chunk[np.isfinite(chunk)])
        if len(values) > HELD_VALUES:
            break
    return len(values)


def type_by_content(raw: mne.io.BaseRaw, recording: str) -> None:
    """Type as no EEG the channels that count, keep time, hold a few values or sense motion."""
    names = channels_of(raw, "eeg")
    if len(names) < 2 or raw.n_times < FEWEST_SAMPLES or raw.info["sfreq"] < FEW_VALUES:
        return
    pieces = dict(zip(names, np.nan_to_num(1e6 * np.stack(looks_at(raw, names), 1)), strict=True))
    others = no_eeg_by_content(pieces, is_site, lambda name: _count_values(raw, name))
    unexpected = [name for name in others if not kind_from_name(name)]
    if unexpected:
        log.warning(
            f"{recording}: Not taken as EEG, as they count, keep time, sense motion or hold only a few values: "
            f"{listing(unexpected)}. +data.read.markers= reads one as markers."
        )
    raw.set_channel_types({name: kind_from_name(name) or "misc" for name in others}, on_unit_change="ignore")


def name_channels(raw: mne.io.BaseRaw, ch_names: Sequence[str], among: Sequence[str]) -> None:
    """Give the user's names to the channels ``among``."""
    if isinstance(ch_names, str) or len(set(ch_names)) != len(among) or len(ch_names) != len(among):
        of_eeg = f", of which {len(among)} are EEG" if len(among) < len(raw.ch_names) else ""
        raise InputError(
            f"There are {len(raw.ch_names)} channels{of_eeg}, so ch_names needs as many different names, not "
            f"{listing(ch_names)}."
        )
    raw.rename_channels(dict(zip(among, map(str, ch_names), strict=True)), verbose="error")


def tidy_channels(raw: mne.io.BaseRaw) -> None:
    """Type as EEG only what is EEG, and give it canonical names where these stay distinct."""
    spelled = set(map(canonical, raw.ch_names))
    if "01" in raw.ch_names and "O2" in spelled and spelled.isdisjoint(["O1", "02"]):  # As in CHB-MIT's chb12.
        log.info("The channel 01, with a zero, is taken to be O1.")
        raw.rename_channels({"01": "O1"}, verbose="error")
    eeg = channels_of(raw, "eeg")
    # MNE numbers the copies of a name. The first keeps the name, and the others are the same signal again.
    firsts = {name: name[:-2] for name in eeg if name.endswith("-0") and f"{name[:-2]}-1" in eeg and is_site(name[:-2])}
    kinds = {name: "misc" for name in eeg if name not in firsts and re.sub(r"-\d+$", "", name) in firsts.values()}
    for name in eeg:
        kind = kind_from_name(name)
        if kind:
            kinds[name] = kind
    left = [name for name in eeg if name not in kinds]
    strangers = strangers_among(left, lambda name: is_site(firsts.get(name, name)))
    if strangers:
        log.info(
            f"Not taken as EEG, as they are no place on the scalp: {listing(strangers)}. data.channels can name them."
        )
        kinds |= dict.fromkeys(strangers, "misc")
    raw.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    signals = set(signal_channels(raw))
    names = {name: canonical(firsts.get(name, name)) if name in signals else name for name in raw.ch_names}
    uses = Counter(names.values())
    raw.rename_channels({old: new for old, new in names.items() if uses[new] == 1}, verbose="error")
