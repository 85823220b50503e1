"""Finding out which markers start a flicker, and at what frequency."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from eegdl.probes import SHRINKAGE, probes

_LOWEST = 6.0  # Hz.
_HIGHEST = 30.1
_STEP = 0.25
_FEWEST_TRIALS = 5
_LEAST_T = 4.0


def flickers_after(windows: Mapping[str, NDArray[np.floating]], sfreq: float) -> dict[str, float]:
    """The frequency of each marker after which one stands out, with its second harmonic, as it does after no other.

    Args:
        windows: For each marker, ``(trials, channels, time)``.
    """
    windows = {marker: x for marker, x in windows.items() if len(x) >= _FEWEST_TRIALS}
    candidates = np.arange(_LOWEST, min(_HIGHEST, sfreq / 4 - 1), _STEP)
    if len(windows) < 2 or not len(candidates):
        return {}
    frequencies = np.arange(_LOWEST - 1, 2 * candidates[-1] + 1 + _STEP / 2, _STEP)
    peaks = {marker: _peakedness(x, frequencies, sfreq) for marker, x in windows.items()}
    found = {}
    for marker, own in peaks.items():
        others = np.concatenate([values for name, values in peaks.items() if name != marker])
        error = np.sqrt(own.var(0) / len(own) + others.var(0) / len(others)).clip(1e-9)
        t = np.minimum(own.mean(0), own.mean(0) - others.mean(0)) / error
        first, second = (t[np.searchsorted(frequencies, k * candidates)] for k in (1, 2))
        # Half a flicker's frequency has only the second harmonic, so that counts only beside the first.
        evidence = first + np.minimum(second, 3 * first).clip(0)
        best = evidence.argmax()
        if max(first[best], evidence[best] / np.sqrt(2)) >= _LEAST_T:
            found[marker] = float(candidates[best])
    return found


def response(x: NDArray[np.floating], frequency: float, sfreq: float) -> NDArray[np.float64]:
    """What `eegdl.nn.FlickerResponse` gives for each of ``(trials, channels, time)``."""
    slopes = np.diff(x.astype(np.float64))
    at, around = (slopes @ probe for probe in probes(frequency, slopes.shape[-1], sfreq))
    noise = around @ around.swapaxes(1, 2)
    variance = np.trace(noise, axis1=1, axis2=2)[:, None, None] / x.shape[1]
    noise += (SHRINKAGE * variance + (variance == 0)) * np.eye(x.shape[1])
    return np.asarray(np.sqrt((at * np.linalg.solve(noise, at)).sum((1, 2)) / x.shape[1]))


def _peakedness(x: NDArray[np.floating], frequencies: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """``(trials, frequencies)``: the log response less its mean 1 Hz to either side. A broad rhythm has little."""
    logarithms = np.log(np.stack([response(x, frequency, sfreq) for frequency in frequencies], 1).clip(1e-3))
    steps = round(1 / _STEP)
    return np.asarray(logarithms - (np.roll(logarithms, steps, 1) + np.roll(logarithms, -steps, 1)) / 2)
