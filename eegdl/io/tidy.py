"""Which of a recording's channels are EEG, by their names and by what they hold, and their canonical names."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError, listing
from eegdl.io.channels import canonical, is_site, kind_from_name
from eegdl.io.clocks import counts
from eegdl.io.lazy import CHUNK

log = logging.getLogger(__name__)

_SIGNAL_TYPES = ("eeg", "seeg", "ecog", "dbs")
_LOOKS = 30  # Seconds, spread over a recording, by which its channels are judged.
_FEWEST_SAMPLES = 50
_FEW_VALUES = 16
_HELD_VALUES = 256  # As many may be codes too, if they seldom change.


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
    return [raw.get_data(picks, start, start + second, verbose="error") for start in starts]


def _is_clock(pieces: NDArray[np.float64]) -> bool:
    """For ``(looks, time)``: whether it counts, or never falls and keeps rising."""
    steps = np.diff(pieces)
    keeps_rising = (steps >= 0).all() and (steps > 0).any(1).mean() > 0.9
    return bool(keeps_rising or np.mean([counts(piece) for piece in pieces]) > 0.5)


def _is_held(pieces: NDArray[np.float64]) -> bool:
    return bool((np.diff(pieces) != 0).mean() < 0.1)


def _has_few_values(pieces: NDArray[np.float64]) -> bool:
    most = _HELD_VALUES if _is_held(pieces) else min(_FEW_VALUES, pieces.shape[1] / 4)
    return len(np.unique(pieces)) <= most


def _count_values(raw: mne.io.BaseRaw, name: str) -> int:
    """The different values in all of a channel, counted as far as a channel of codes can have them."""
    values = np.empty(0)
    for start in range(0, raw.n_times, CHUNK):
        chunk = raw.get_data([raw.ch_names.index(name)], start, start + CHUNK, verbose="error")
        values = np.union1d(values, chunk[np.isfinite(chunk)])
        if len(values) > _HELD_VALUES:
            break
    return len(values)


def type_by_content(raw: mne.io.BaseRaw) -> None:
    """Whatever its name, a channel that counts, keeps time or holds a few values is no EEG, if others are.

    One that is constant is a dead electrode if it has an electrode's name, or lies between two that are alive.
    """
    names = channels_of(raw, "eeg")
    if len(names) < 2 or raw.n_times < _FEWEST_SAMPLES or raw.info["sfreq"] < _FEW_VALUES:
        return
    pieces = dict(zip(names, np.nan_to_num(np.stack(looks_at(raw, names), 1)), strict=True))
    clocks = [name for name in names if _is_clock(pieces[name])]
    sizes = {name: _count_values(raw, name) for name in names if _has_few_values(pieces[name])}
    coded = [name for name, size in sizes.items() if 1 < size <= _HELD_VALUES]
    constant = [name for name, size in sizes.items() if size == 1]
    alive = [i for i, name in enumerate(names) if name not in clocks + coded + constant]
    if not alive:
        return
    # A coarse converter gives all channels few values.
    usual_size = np.median([len(np.unique(pieces[names[i]])) for i in alive])
    coded = [name for name in coded if _is_held(pieces[name]) or sizes[name] <= usual_size / 2]
    constant = [name for name in constant if not is_site(name) and not alive[0] < names.index(name) < alive[-1]]
    others = [name for name in names if name in clocks + coded + constant]
    unexpected = [name for name in others if not kind_from_name(name)]
    if unexpected:
        log.warning(
            f"Not taken as EEG, as they count, keep time or hold only a few values: {listing(unexpected)}. "
            "+data.read.markers= reads one as markers."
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
    eeg = channels_of(raw, "eeg")
    # MNE numbers the copies of a name. The first keeps the name, and the others are the same signal again.
    firsts = {name: name[:-2] for name in eeg if name.endswith("-0") and f"{name[:-2]}-1" in eeg and is_site(name[:-2])}
    kinds = {name: "misc" for name in eeg if name not in firsts and re.sub(r"-\d+$", "", name) in firsts.values()}
    for name in eeg:
        kind = kind_from_name(name)
        if kind:
            kinds[name] = kind
    left = [name for name in eeg if name not in kinds]
    strangers = [name for name in left if not is_site(firsts.get(name, name))]
    if strangers and 4 * len(strangers) <= len(left):
        log.info(
            f"Not taken as EEG, as they are no place on the scalp: {listing(strangers)}. data.channels can name them."
        )
        kinds |= dict.fromkeys(strangers, "misc")
    raw.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    signals = set(signal_channels(raw))
    names = {name: canonical(firsts.get(name, name)) if name in signals else name for name in raw.ch_names}
    uses = Counter(names.values())
    raw.rename_channels({old: new for old, new in names.items() if uses[new] == 1}, verbose="error")
