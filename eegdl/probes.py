"""The sinusoids with which a flicker's response is measured, by the stages and by ``eegdl inspect``."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

SHRINKAGE = 2e-4  # Of the covariance around a frequency, as a share of its mean variance.
_NEIGHBOURS = 6.0  # Hz: the standard deviation of the band in which the noise around a harmonic is measured.
_MAINS = (50.0, 60.0)


def sinusoids(frequencies: ArrayLike, length: int, sfreq: float) -> NDArray[np.float64]:
    """The cosines and then the sines of some frequencies, ``(time, 2 × frequencies)``."""
    angles = 2 * math.pi * np.arange(length)[:, None] / sfreq * np.asarray(frequencies)
    return np.hstack([np.cos(angles), np.sin(angles)])


def probes(frequency: float, length: int, sfreq: float) -> list[NDArray[np.float64]]:
    """Weighted sinusoids, whose products with a window give its power at a frequency and its power around that."""
    resolution = sfreq / length
    reach = math.ceil(2.5 * _NEIGHBOURS / resolution)
    at = resolution * np.linspace(-0.5, 0.5, 5)
    around = resolution * np.arange(-reach, reach + 1)
    usable = (np.abs(around) > 1.5 * resolution) & (frequency + around > 0) & (frequency + around < sfreq / 2)
    for mains in _MAINS:
        usable &= np.abs(frequency + around - mains) > min(1.5, 2 * resolution)
    weighted = []
    for distances, width in ((at, 0.3 * resolution), (around[usable], _NEIGHBOURS)):
        weights = np.exp(-0.5 * (distances / width) ** 2)
        weighted.append(sinusoids(frequency + distances, length, sfreq) * np.tile(np.sqrt(weights / weights.sum()), 2))
    return weighted
