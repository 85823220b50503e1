"""Filter design, and the checks that a band fits a sampling rate."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from eegdl._errors import InputError, check_count

Band = Sequence[float | None]


def check_band(band: Band, sfreq: float) -> tuple[float | None, float | None]:
    """The edges of a band in Hz, ``None`` for an open end, if they are ordered and under the Nyquist frequency."""
    if isinstance(band, str | Real) or len(band) != 2 or not all(e is None or isinstance(e, Real) for e in band):
        raise InputError(f"A band is a pair of frequencies in Hz, such as [8, 13], not {band!r}.")
    low, high = band
    edges = [edge for edge in band if edge is not None]
    if not edges or not min(edges) > 0 or (low is not None and high is not None and not low < high):
        raise InputError(f"The band [{low}, {high}] needs edges with 0 < low < high. Write null for one open end.")
    if max(edges) >= sfreq / 2:
        raise InputError(
            f"The band edge at {max(edges):g} Hz is at or past the Nyquist frequency: a signal sampled at "
            f"{sfreq:g} Hz holds nothing from {sfreq / 2:g} Hz up. Lower the edge."
        )
    return (None if low is None else float(low), None if high is None else float(high))


def band_name(band: Band) -> str:
    """``8-13Hz``, ``<24Hz`` or ``>1Hz``."""
    low, high = band
    return f"<{high:g}Hz" if low is None else f">{low:g}Hz" if high is None else f"{low:g}-{high:g}Hz"


def butterworth(band: Band, sfreq: float, order: int, stop: bool = False) -> NDArray[np.float64]:
    """The sections of a Butterworth filter that passes ``band``, or with ``stop`` everything else."""
    low, high = check_band(band, sfreq)
    check_count("The filter order", order)
    if low is None or high is None:
        kind = "lowpass" if (low is None) != stop else "highpass"
        return scipy.signal.butter(order, low or high, kind, fs=sfreq, output="sos")
    return scipy.signal.butter(order, (low, high), "bandstop" if stop else "bandpass", fs=sfreq, output="sos")
