"""What every recording goes through once it is open: channel types and names, triggers, and a look at its health."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import listing
from eegdl.io.arrays import annotate, code_onsets
from eegdl.io.channels import canonical, is_site, kind_from_name

log = logging.getLogger(__name__)

CHUNK = 1 << 21  # Values read from a file at once.
_SIGNAL_TYPES = ("eeg", "seeg", "ecog", "dbs")
_PLAUSIBLE = (0.2, 250.0)  # µV: the usual standard deviation within a second, of a recording in the right unit.
_LOOKS = 30  # Seconds, spread over a recording, by which its health is judged.


def channels_of(raw: mne.io.BaseRaw, *kinds: str) -> list[str]:
    return [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind in kinds]


def signal_channels(raw: mne.io.BaseRaw) -> list[str]:
    """The channels that record the brain, from the scalp or inside the skull."""
    return channels_of(raw, *_SIGNAL_TYPES)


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


def annotate_triggers(raw: mne.io.BaseRaw, biosemi: bool = False) -> None:
    triggers = channels_of(raw, "stim")
    for name in ["STI 014"] if "STI 014" in triggers else triggers:
        before = None
        for start in range(0, raw.n_times, CHUNK):
            codes = np.nan_to_num(raw.get_data([raw.ch_names.index(name)], start, start + CHUNK, verbose="error")[0])
            # A channel that the file did not mark as a trigger has been scaled as if it held microvolts.
            codes = np.round(np.where(np.abs(codes) < 0.5, codes * 1e6, codes))
            codes = codes % (1 << 16) if biosemi else codes  # The upper bits are the amplifier's status.
            onsets, names = code_onsets(codes, codes[0] if before is None else before)
            annotate(raw, start + onsets, names)
            before = codes[-1]


@dataclass(frozen=True)
class Health:
    """The usual standard deviation of the EEG within a second, in µV, and the channels that are flat or nearly so."""

    amplitude: float
    dead: list[str]

    def warnings(self) -> list[str]:
        messages = [f"Dead channels: {listing(self.dead)}. data.channels can leave them out."] if self.dead else []
        if self.amplitude and not _PLAUSIBLE[0] <= self.amplitude <= _PLAUSIBLE[1]:
            size = f"under {_PLAUSIBLE[0]:g}" if self.amplitude < _PLAUSIBLE[0] else f"over {_PLAUSIBLE[1]:g}"
            messages.append(
                f"The amplitude is implausible for EEG: {size} µV. If the unit is wrong, give it with +data.read.unit=."
            )
        return messages


def _amplitude(spreads: NDArray[np.floating]) -> float:
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0


def dead_among(names: Sequence[str], spreads: NDArray[np.floating]) -> list[str]:
    """The channels whose usual standard deviation is at most a hundredth of the others'."""
    return [name for name, spread in zip(names, spreads, strict=True) if spread <= 0.01 * _amplitude(spreads)]


def health_of(raw: mne.io.BaseRaw) -> Health:
    names = signal_channels(raw)
    second = min(raw.n_times, max(2, round(raw.info["sfreq"])))
    if not names:
        return Health(0.0, [])
    picks = [raw.ch_names.index(name) for name in names]
    starts = np.unique(np.linspace(0, raw.n_times - second, _LOOKS).astype(int))
    pieces = (raw.get_data(picks, start, start + second, verbose="error") for start in starts)
    with np.errstate(invalid="ignore"):
        spreads = np.ma.masked_invalid([1e6 * (piece - piece[:, :1]).std(1) for piece in pieces])
    usual = np.ma.median(spreads, 0).filled(0)
    return Health(_amplitude(usual), dead_among(names, usual))
