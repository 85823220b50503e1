"""Euclidean alignment of a session (He and Wu 2020), from its past alone. Training and the client share it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_START = 4  # A session starts from the training windows' covariance, which counts for this many of its own.
_SHRINKAGE = 1e-3  # So that a direction with no signal, such as that of an average reference, is not blown up.
_SIZE = 10.0  # The microvolts that aligned channels have in the band.


def band_covariance(x: NDArray[np.floating], sfreq: float, band: Sequence[float]) -> Array:
    """The covariance in a band of Hz, from ``(..., channels, time)`` to ``(..., channels, channels)``."""
    length = x.shape[-1]
    taper = np.hanning(length + 2)[1:-1]
    centred = x - x.mean(-1, keepdims=True, dtype=np.float64)
    frequencies = np.fft.rfftfreq(length, 1 / sfreq)
    spectrum = np.fft.rfft(centred * taper)[..., (frequencies >= band[0]) & (frequencies <= band[1])]
    return np.asarray(2 * (spectrum @ spectrum.conj().swapaxes(-1, -2)).real / (length * np.square(taper).sum()))


def mean_covariance(covariances: Array) -> Array:
    """The mean shape times the geometric mean power, which an artefact hardly moves. Flat windows are left out."""
    powers = np.trace(covariances, axis1=1, axis2=2)
    live = powers > 0
    if not live.any():
        return np.eye(covariances.shape[-1])
    return np.asarray((covariances[live] / powers[live, None, None]).mean(0) * np.exp(np.log(powers[live]).mean()))


def aligning_matrix(covariance: Array) -> Array:
    """The symmetric matrix that makes channels with this covariance uncorrelated, and of one size."""
    variances, axes = np.linalg.eigh(covariance)
    shrunk = variances.clip(0) + _SHRINKAGE * variances.mean()
    return np.asarray(_SIZE * axes / np.sqrt(shrunk) @ axes.T)


class RunningCovariance:
    """`mean_covariance` of a session so far. Once it has ``memory`` windows, the older ones fade."""

    def __init__(self, start: Array, memory: int) -> None:
        self._memory = memory
        self._count = _START
        self._shape = start / np.trace(start)
        self._log_power = np.log(np.trace(start))

    def add(self, covariance: Array) -> Array:
        """Take in the next window's covariance, and return the matrix that aligns that window."""
        power = np.trace(covariance)
        if 0 < power < np.inf:
            self._count = min(self._count + 1, self._memory)
            self._shape = self._shape + (covariance / power - self._shape) / self._count
            self._log_power += (np.log(power) - self._log_power) / self._count
        return aligning_matrix(self._shape * np.exp(self._log_power))
