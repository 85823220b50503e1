"""Simulated artefacts and rhythmic bursts, which look like seizures in some way and are none."""

from collections.abc import Callable

import numpy as np
import scipy.signal

from eegdl.datasets.synthesis import Array, Cap, bump

Mimic = Callable[[Cap, np.random.Generator, Array], Array]  # Gives (channels, time) in µV for some times from 0.


def _temples(cap: Cap) -> Array:
    return cap.spread((-1, 0.1), 0.45) + cap.spread((1, 0.1), 0.45)


def _muscle(cap: Cap, rng: np.random.Generator, times: Array) -> Array:
    noise = cap.coloured(rng, len(cap.sites), len(times), lambda f: bump(f, 45, 20))
    return rng.uniform(20, 70) * _temples(cap) * noise


def _chewing(cap: Cap, rng: np.random.Generator, times: Array) -> Array:
    jaw = np.sin(2 * np.pi * rng.uniform(1, 2) * times)
    return _muscle(cap, rng, times) * 1.5 * jaw.clip(0) + rng.uniform(30, 80) * _temples(cap) * jaw


def _movement(cap: Cap, rng: np.random.Generator, times: Array) -> Array:
    return rng.uniform(40, 150) * cap.coloured(rng, len(cap.sites), len(times), lambda f: bump(f, 0.8, 1))


def _electrode_pops(cap: Cap, rng: np.random.Generator, times: Array) -> Array:
    steps = (rng.random(len(times)) < 1.5 / cap.sfreq) * rng.uniform(100, 400)
    decaying = scipy.signal.lfilter([1], [1, -np.exp(-5 / cap.sfreq)], steps)
    return np.eye(len(cap.sites))[:, [rng.integers(len(cap.sites))]] * decaying


def _frontal_delta(cap: Cap, rng: np.random.Generator, times: Array) -> Array:
    return rng.uniform(50, 120) * cap.spread((0, 0.8), 0.6) * np.sin(2 * np.pi * rng.uniform(1.5, 3) * times)


def _temporal_theta(cap: Cap, rng: np.random.Generator, times: Array) -> Array:
    """The notched rhythm of drowsiness, which keeps its frequency where a seizure's would change."""
    phase = 2 * np.pi * rng.uniform(4.5, 6.5) * times
    wave = np.sin(phase) + 0.35 * np.sin(2 * phase)
    return rng.uniform(30, 70) * cap.spread((rng.choice([-1, 1]), 0), 0.5) * wave


_LONGEST: dict[Mimic, float] = {  # Seconds.
    _muscle: 30,
    _chewing: 40,
    _movement: 15,
    _electrode_pops: 20,
    _frontal_delta: 10,
    _temporal_theta: 30,
}


def add_mimics(x: Array, cap: Cap, rng: np.random.Generator, per_hour: float) -> None:
    """Add seizure-like events to ``(channels, time)`` at random times, each of a random kind, size and length."""
    for start in rng.integers(x.shape[1], size=rng.poisson(per_hour * x.shape[1] / cap.sfreq / 3600)):
        mimic, longest = list(_LONGEST.items())[rng.integers(len(_LONGEST))]
        times = cap.times(rng.uniform(3, longest))
        signal = mimic(cap, rng, times) * scipy.signal.windows.tukey(len(times), 0.2)
        x[:, start : start + len(times)] += signal[:, : x.shape[1] - start]
