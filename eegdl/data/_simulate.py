"""Simulated recordings with a known effect, so that every command runs with no data at hand."""

import functools
from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl._errors import InputError, check_count
from eegdl.data._recordings import Recording
from eegdl.io._arrays import annotate, raw_from_array

Array = NDArray[np.floating]

SFREQ = 256.0
SPELLER_ROWS = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")
_FLASHES = (*SPELLER_ROWS, *map("".join, zip(*SPELLER_ROWS, strict=True)))
_FLASH_INTERVAL = 0.175

# Each channel's place on the scalp (right, front), with Cz at the origin and Oz at (0, -1).
_SITES = {
    "Fz": (0.0, 0.5),
    "C3": (-0.5, 0.0),
    "Cz": (0.0, 0.0),
    "C4": (0.5, 0.0),
    "Pz": (0.0, -0.5),
    "PO7": (-0.6, -0.8),
    "Oz": (0.0, -1.0),
    "PO8": (0.6, -0.8),
}
_PLACES = np.array(list(_SITES.values()))


def _spread(centre: Array | tuple[float, float], width: float) -> Array:
    """How strongly each channel sees a source, ``(channels, 1)``."""
    return np.exp(-((_PLACES - centre) ** 2).sum(1, keepdims=True) / (2 * width**2))


def _coloured(rng: np.random.Generator, rows: int, n_times: int, amplitude: Callable[[Array], Array]) -> Array:
    """Gaussian noise of variance 1 whose amplitude spectrum is ``amplitude(frequencies)``."""
    spectrum = np.fft.rfft(rng.standard_normal((rows, n_times)))
    noise = np.fft.irfft(spectrum * amplitude(np.fft.rfftfreq(n_times, 1 / SFREQ)), n_times)
    return noise / noise.std(1, keepdims=True)


def _bump(times: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


def _background(rng: np.random.Generator, times: Array) -> Array:
    """1/f noise shared by neighbouring channels, alpha, blinks, 50 Hz mains and electrode offsets, in µV."""
    n = len(_SITES)
    mixing = np.hstack([_spread(place, 0.45) for place in _PLACES])
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    pink = _coloured(rng, 2 * n, len(times), lambda f: np.maximum(f, 0.5) ** -0.5)
    x = 9 * mixing @ pink[:n] + 3 * pink[n:]
    x += 4 * _spread((0, -1), 0.6) * _coloured(rng, 1, len(times), lambda f: _bump(f, 10, 1))
    for blink in rng.uniform(0, times[-1], rng.poisson(times[-1] / 8)):
        x += rng.uniform(80, 160) * _spread((0, 1.1), 0.6) * _bump(times, blink, 0.07)
    x += rng.uniform(2, 8, (n, 1)) * np.sin(2 * np.pi * 50 * times + rng.uniform(0, 2 * np.pi))
    return x + rng.uniform(-4000, 4000, (n, 1))


def _spell(seed: int, subject: int, run: int, target: str, repetitions: int, amplitude: float) -> mne.io.BaseRaw:
    person, rng = np.random.default_rng([seed, subject]), np.random.default_rng([seed, subject, run + 1])
    size, latency = amplitude * person.uniform(0.8, 1.2), person.uniform(0.30, 0.38)
    parietal, occipital = _spread(person.normal((0, -0.45), 0.08), 0.6), _spread((0, -1), 0.55)
    flashes = [_FLASHES[i] for _ in range(repetitions) for i in rng.permutation(len(_FLASHES))]
    samples = np.round((2 + _FLASH_INTERVAL * np.arange(len(flashes))) * SFREQ).astype(np.intp)
    times = np.arange(samples[-1] + int(3 * SFREQ)) / SFREQ
    x, after = _background(rng, times), times[: int(SFREQ)]
    for sample, flash in zip(samples, flashes, strict=True):
        response = occipital * (1.5 * _bump(after, 0.1, 0.018) - 2 * _bump(after, 0.16, 0.022))
        if target in flash:
            p300 = parietal * _bump(after, latency + rng.normal(0, 0.025), 0.06)
            response += size * rng.uniform(0.6, 1.4) * (p300 - 0.6 * occipital * _bump(after, latency - 0.13, 0.028))
        x[:, sample : sample + len(after)] += response
    raw = raw_from_array(x, SFREQ, list(_SITES), "uV")
    annotate(raw, samples, flashes)
    return raw


def simulate_speller(
    subjects: int = 4, text: str = "BRAIN", repetitions: int = 12, amplitude: float = 8.0, seed: int = 0
) -> list[Recording]:
    """A simulated 6 × 6 speller, with one recording per subject and character of ``text``.

    Each flash is annotated with its six characters. Those that show the target evoke a P300 of about ``amplitude``
    µV, whose size, place and latency vary between subjects, and whose size and latency jitter between flashes.
    """
    check_count("data.simulate.subjects", subjects)
    check_count("data.simulate.repetitions", repetitions)
    if not (text := str(text)) or not set(text) <= set("".join(SPELLER_ROWS)):
        raise InputError(f"The speller has the characters {''.join(SPELLER_ROWS)}, and cannot spell {text!r}.")
    return [
        Recording(
            name=f"simulated-{subject + 1:02d}_run-{run + 1:02d}",
            subject=f"simulated-{subject + 1:02d}",
            read=functools.partial(_spell, seed, subject, run, target, repetitions, amplitude),
            columns={"target": target},
        )
        for subject in range(subjects)
        for run, target in enumerate(text)
    ]


def spell(text: str) -> list[Recording]:
    """The first simulated subject spelling ``text``, in runs that no simulated training set has."""
    return [
        replace(one, read=functools.partial(_spell, 0, 0, 10**6 + run, one.columns["target"], 12, 8.0))
        for run, one in enumerate(simulate_speller(1, text))
    ]


def _couple(seed: int, subject: int, run: int, seconds: float, strength: float) -> mne.io.BaseRaw:
    rng = np.random.default_rng([seed, subject, run])
    times = np.arange(int(seconds * SFREQ)) / SFREQ
    x = _background(rng, times)
    shared, *own = _coloured(rng, 3, len(times), lambda f: ((f >= 19) & (f <= 23)).astype(float))
    for channel, rhythm in zip(("C3", "C4"), own, strict=True):
        x[list(_SITES).index(channel)] += 1.6 * (np.sqrt(strength) * shared + np.sqrt(1 - strength) * rhythm)
    return raw_from_array(x, SFREQ, list(_SITES), "uV")


def simulate_coupling(
    subjects: int = 6, seconds: float = 120.0, strength: float = 0.9, seed: int = 0
) -> list[Recording]:
    """Two simulated recordings per subject, labelled ``baseline`` and ``coupled``.

    C3 and C4 carry a 19–23 Hz rhythm of the same power in both. In ``coupled`` they share ``strength`` of it.
    """
    check_count("data.simulate.subjects", subjects)
    if not (0 <= strength <= 1 and seconds >= 1):
        raise InputError("The simulated coupling needs a strength from 0 to 1, and at least 1 second.")
    return [
        Recording(
            name=f"simulated-{subject + 1:02d}_{label}",
            subject=f"simulated-{subject + 1:02d}",
            read=functools.partial(_couple, seed, subject, run, seconds, run * strength),
            columns={"label": label},
        )
        for subject in range(subjects)
        for run, label in enumerate(["baseline", "coupled"])
    ]


SIMULATORS: dict[str, Callable[..., list[Recording]]] = {"speller": simulate_speller, "coupling": simulate_coupling}
