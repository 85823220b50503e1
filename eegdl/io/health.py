"""A look at seconds spread over a recording: its amplitude, and the channels that are dead, noisy or far too loud."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import listing
from eegdl.io.tidy import looks_at, signal_channels

_PLAUSIBLE = (0.2, 250.0)  # µV: the usual standard deviation within a second, of a recording in the right unit.
_USUAL = 15.0  # µV.
_NOISY = 6.0  # Times the others. Blinks and the distance from the reference make less of a difference.


@dataclass(frozen=True)
class Health:
    """The usual standard deviation of the EEG within a second, in µV, and the channels that are far from it.

    Those that are ``dead`` are so for most of the time, and those that are ``always_dead`` all through.
    """

    amplitude: float
    dead: list[str]
    loud: list[str]
    noisy: list[str]
    always_dead: list[str]

    def warnings(self) -> list[str]:
        messages = [f"Dead channels: {listing(self.dead)}. data.channels can leave them out."] if self.dead else []
        if self.noisy:
            messages.append(
                f"Far noisier than the other channels: {listing(self.noisy)}. Mark them as bad in the file, or leave "
                "them out with data.channels."
            )
        if self.loud:
            messages.append(
                f"Over 100 times as large as the other channels: {listing(self.loud)}. If their unit is wrong, give "
                "the unit of all with +data.read.unit=. Otherwise data.channels can leave them out."
            )
        if self.amplitude and not _PLAUSIBLE[0] <= self.amplitude <= _PLAUSIBLE[1]:
            size = f"under {_PLAUSIBLE[0]:g}" if self.amplitude < _PLAUSIBLE[0] else f"over {_PLAUSIBLE[1]:g}"
            factor = np.format_float_positional(10.0 ** round(math.log10(_USUAL / self.amplitude)), trim="-")
            messages.append(
                f"The amplitude is implausible for EEG: {size} µV. If the scale is wrong, correct it by a factor, such "
                f"as +data.read.scale={factor}, or give the unit of the file's numbers with +data.read.unit=."
            )
        return messages


def _amplitude(spreads: NDArray[np.floating]) -> float:
    return float(np.median(spreads[spreads > 0])) if spreads.any() else 0.0


def dead_among(names: Sequence[str], spreads: NDArray[np.floating]) -> list[str]:
    """The channels whose usual standard deviation is at most a hundredth of the others'."""
    return [name for name, spread in zip(names, spreads, strict=True) if spread <= 0.01 * _amplitude(spreads)]


def health_of(raw: mne.io.BaseRaw) -> Health:
    names = signal_channels(raw)
    if not names:
        return Health(0.0, [], [], [], [])
    with np.errstate(invalid="ignore"):
        spreads = np.ma.masked_invalid([1e6 * (piece - piece[:, :1]).std(1) for piece in looks_at(raw, names)])
    usual = np.ma.median(spreads, 0).filled(0)
    plausible = usual[(usual >= _PLAUSIBLE[0]) & (usual <= _PLAUSIBLE[1])]
    is_loud = (usual > _PLAUSIBLE[1]) & (usual > 100 * _amplitude(plausible)) & (2 * len(plausible) >= len(usual))
    calm = [name for name, loud in zip(names, is_loud, strict=True) if not loud]
    loud = [name for name in names if name not in calm]
    amplitude = _amplitude(usual[~is_loud])
    noisy = [name for name, spread in zip(calm, usual[~is_loud], strict=True) if spread > _NOISY * amplitude]
    always_dead = dead_among(calm, spreads.max(0).filled(0)[~is_loud])
    return Health(amplitude, dead_among(calm, usual[~is_loud]), loud, noisy, always_dead)
