"""What simulated recordings are made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegdl.electrodes import scalp_places
from eegdl.io.arrays import raw_from_array

Array = NDArray[np.floating]


def bump(times: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


@dataclass(frozen=True)
class Cap:
    """Channels at their places on the scalp (right, front), with Cz at the origin and Oz at (0, -1)."""

    sites: Mapping[str, ArrayLike]
    sfreq: float = 256.0

    @classmethod
    def of(cls, names: str, sfreq: float = 256.0) -> Self:
        return cls(scalp_places(names.split()), sfreq)

    def times(self, seconds: float) -> Array:
        return np.arange(int(seconds * self.sfreq)) / self.sfreq

    def spread(self, centre: ArrayLike, width: float) -> Array:
        """How strongly each channel sees a source, ``(channels, 1)``."""
        offsets = np.array(list(self.sites.values())) - centre
        return np.exp(-(offsets**2).sum(1, keepdims=True) / (2 * width**2))

    def coloured(self, rng: np.random.Generator, rows: int, n_times: int, amplitude: Callable[[Array], Array]) -> Array:
        """Gaussian noise of variance 1 whose amplitude spectrum is ``amplitude(frequencies)``."""
        spectrum = np.fft.rfft(rng.standard_normal((rows, n_times)))
        noise = np.fft.irfft(spectrum * amplitude(np.fft.rfftfreq(n_times, 1 / self.sfreq)), n_times)
        return noise / noise.std(1, keepdims=True)

    def background(self, rng: np.random.Generator, times: Array) -> Array:
        """1/f noise shared by neighbouring channels, alpha, blinks, 50 Hz mains and electrode offsets, in µV."""
        n_channels = len(self.sites)
        mixing = np.hstack([self.spread(place, 0.45) for place in self.sites.values()])
        mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
        pink = self.coloured(rng, 2 * n_channels, len(times), lambda f: np.maximum(f, 0.5) ** -0.5)
        x = 9 * mixing @ pink[:n_channels] + 3 * pink[n_channels:]
        x += 4 * self.spread((0, -1), 0.6) * self.coloured(rng, 1, len(times), lambda f: bump(f, 10, 1))
        for blink in rng.uniform(0, times[-1], rng.poisson(times[-1] / 8)):
            near = slice(*np.searchsorted(times, [blink - 1, blink + 1]))
            x[:, near] += rng.uniform(80, 160) * self.spread((0, 1.1), 0.6) * bump(times[near], blink, 0.07)
        x += rng.uniform(2, 8, (n_channels, 1)) * np.sin(2 * np.pi * 50 * times + rng.uniform(0, 2 * np.pi))
        return x + rng.uniform(-4000, 4000, (n_channels, 1))

    def raw(self, x: Array) -> mne.io.BaseRaw:
        return raw_from_array(x, self.sfreq, list(self.sites), "uV")
