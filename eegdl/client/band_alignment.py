"""Aligning each part of a band on its own, on whichever channels a session has. Training and the client share it."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eegdl.client.alignment import Array, aligning_matrix, band_covariance

_BLEND = 1.0  # Hz on each side of an edge, over which one part gives way to the next.
_FLAT = 1e-12  # Of the strongest channel's variance.


def part_covariances(x: NDArray[np.floating], sfreq: float, edges: Sequence[float]) -> Array:
    """The covariance between each two edges in Hz: ``(..., channels, time)`` to ``(..., parts, n, n)``."""
    return np.stack([band_covariance(x, sfreq, part) for part in itertools.pairwise(edges)], -3)


def mixed_by_part(
    matrices: NDArray[np.floating], x: NDArray[np.floating], sfreq: float, edges: Sequence[float]
) -> NDArray[np.floating]:
    """Multiply each part of the band by its matrix. What lies outside the band is left out."""
    length = x.shape[-1]
    ramp = np.linspace(-1, 1, length, dtype=x.dtype)
    level = x - x.mean(-1, keepdims=True)
    level = level - (level @ ramp / (ramp @ ramp))[..., None] * ramp  # A drift would leak from the window's ends.
    spectrum = np.fft.rfft(level)
    distances = (np.fft.rfftfreq(length, 1 / sfreq) - np.array(edges)[:, None]) / _BLEND
    rises = 0.5 + 0.5 * np.sin(np.pi / 2 * distances.clip(-1, 1))
    mixed = np.zeros_like(spectrum)
    for part, gains in enumerate((rises[:-1] - rises[1:]).astype(x.dtype)):
        bins = np.flatnonzero(gains)
        pairs = np.ascontiguousarray(spectrum[..., bins] * gains[bins]).view(x.dtype)  # Real and imaginary in turn.
        mixed[..., bins] += (matrices[..., part, :, :].astype(x.dtype, copy=False) @ pairs).view(spectrum.dtype)
    return np.fft.irfft(mixed, length)


class RunningParts:
    """The covariance of each part so far, on the channels that are not flat. Older windows fade after ``memory``.

    It starts from the shape of ``start``, which counts for one window, and from the session's own power.
    """

    def __init__(self, start: Array, memory: int) -> None:
        self._start = start
        self._memory = memory
        self._live = np.zeros(len(start), dtype=bool)
        self._shapes = np.empty((0, 0, 0))
        self._log_powers = np.zeros(1)
        self._count = 0

    def _follow(self, live: NDArray[np.bool_]) -> None:
        """Go on with these channels. If one of them is new, nothing is known of it, and all starts anew."""
        if (live & ~self._live).any():
            start = self._start[live][:, live]
            self._shapes = start[None] / np.trace(start)
            self._count = 0
        elif (live != self._live).any():
            kept = live[self._live]
            shapes = self._shapes[:, kept][:, :, kept]
            shares = np.trace(shapes, axis1=1, axis2=2)
            self._shapes = shapes / shares[:, None, None]
            self._log_powers = self._log_powers + np.log(shares)
        self._live = live

    def add(self, covariances: Array) -> Array:
        """Take in the next window's `part_covariances`, and return the matrices that align that window."""
        variances = covariances.diagonal(axis1=1, axis2=2).sum(0)
        live = variances > _FLAT * variances.max()
        own = covariances[:, live][:, :, live]
        powers = np.trace(own, axis1=1, axis2=2)
        matrices = np.zeros_like(covariances)
        if not ((powers > 0) & (powers < np.inf)).all():
            return matrices
        self._follow(live)
        self._count = min(self._count + 1, self._memory)
        self._shapes = self._shapes + (own / powers[:, None, None] - self._shapes) / (self._count + 1)
        self._log_powers = self._log_powers + (np.log(powers) - self._log_powers) / self._count
        for matrix, shape, log_power in zip(matrices, self._shapes, self._log_powers, strict=True):
            matrix[np.ix_(live, live)] = aligning_matrix(shape * np.exp(log_power))
        return matrices
