"""Signal that is no EEG, as from a headset that is off or whose electrodes are loose."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eegdl.client.stamps import Array
from eegdl.errors import listing

FLAT = 0.5  # µV, as the next: the root mean square in the EEG's band.
_WILD = 150.0
EEG_BAND = (2.0, 30.0)  # Hz. Most of a blink lies below.
_FALL = 3.0  # How much denser EEG is under 14 Hz than over 25 Hz, where an amplifier's own noise is level.
SMALLER_UNITS = (1e6, 1e3)  # What takes volts and millivolts to microvolts.
_CAUSES = {
    "flat": f"The signal is flat (under {FLAT:g} µV) in {{}}. Check that the headset is on, and that it is worn.",
    "noisy": f"The signal is far too large for EEG (over {_WILD:g} µV) in {{}}. Check the electrodes.",
    "nan": "There are no values (NaN) in {}. Check the electrodes.",
}


def cause_of(fault: str, channels: Sequence[str]) -> str:
    return _CAUSES[fault].format(listing(channels, 8))


def spectrum_of(x: NDArray[np.floating], sfreq: float) -> tuple[Array, Array]:
    """Frequencies, and the part of each channel's mean square that lies at each, for ``(channels, time)``."""
    length = x.shape[-1]
    taper = np.hanning(length + 2)[1:-1]
    with np.errstate(invalid="ignore", over="ignore"):
        level = x - x[:, :1].astype(np.float64)
        spectrum = np.fft.rfft((level - level.mean(1, keepdims=True)) * taper)
        powers = 2 * np.abs(spectrum) ** 2 / (length * np.square(taper).sum())
    return np.arange(powers.shape[1]) * sfreq / length, powers


def size_in(band: Sequence[float], frequencies: Array, powers: Array) -> Array:
    """Each channel's root mean square between two frequencies."""
    return np.sqrt(powers[:, (frequencies >= band[0]) & (frequencies <= band[1])].sum(1))


def _falls(frequencies: Array, powers: Array) -> bool:
    low, high = (powers[:, (frequencies >= start) & (frequencies < stop)] for start, stop in ((2, 14), (25, 45)))
    return bool(low.size and high.size and np.median(low.mean(1) - _FALL * high.mean(1)) > 0)


class Watch:
    """Judges one window of a signal after another. One is bad if under half of the usual channels are of EEG's size.

    A signal that starts at the size of EEG in another unit, and with its falling spectrum, is taken to be in that unit.

    Args:
        units: The factors to microvolts that it may find.
    """

    def __init__(self, units: Sequence[float] = (*SMALLER_UNITS, 1e-3)) -> None:
        self._units = units
        self._votes = {1.0: 0}  # The good windows in each unit.
        self._usual = 1  # The most channels that have been good at once.

    def fault(self, x: NDArray[np.floating], sfreq: float) -> tuple[str, NDArray[np.bool_]] | None:
        """``flat``, ``noisy`` or ``nan``, and the channels that are so; or ``None`` for a good window."""
        frequencies, powers = spectrum_of(x, sfreq)
        sizes = size_in(EEG_BAND, frequencies, powers)
        is_open = not any(self._votes.values()) and _falls(frequencies, powers)
        leading = max(self._votes, key=self._votes.__getitem__)
        for unit in (leading, 1.0, *(self._units if is_open else ())):
            n_good = int(((unit * sizes >= FLAT) & (unit * sizes <= _WILD)).sum())
            if 2 * n_good >= self._usual:
                self._usual = max(self._usual, n_good)
                self._votes[unit] = self._votes.get(unit, 0) + 1
                return None
        faults = {"nan": ~np.isfinite(x).all(1), "flat": leading * sizes < FLAT, "noisy": ~(leading * sizes <= _WILD)}
        return max(faults.items(), key=lambda fault: fault[1].sum())
