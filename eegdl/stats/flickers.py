"""Finding out which markers start a flicker, and at what frequency."""

from collections.abc import Mapping

import numpy as np
import torch
from numpy.typing import NDArray

from eegdl.nn import FlickerResponse, Signal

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


def _peakedness(x: NDArray[np.floating], frequencies: NDArray[np.float64], sfreq: float) -> NDArray[np.float64]:
    """``(trials, frequencies)``: the log response less its mean 1 Hz to either side. A broad rhythm has little."""
    signal = Signal(list(map(str, range(x.shape[1]))), sfreq, x.shape[2])
    ratios = FlickerResponse(frequencies.tolist(), harmonics=1).build(signal)(torch.from_numpy(x))
    logarithms = ratios.clamp_min(1e-3).log().numpy()
    steps = round(1 / _STEP)
    return np.asarray(logarithms - (np.roll(logarithms, steps, 1) + np.roll(logarithms, -steps, 1)) / 2)
