"""Simulated recordings with a known effect, so that every command runs with no data at hand."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from eegdl.client.flashes import COLUMNS, ROWS, check_spellable
from eegdl.data.recordings import Recording
from eegdl.datasets.patient import simulate_patient
from eegdl.datasets.resting import simulate_resting
from eegdl.datasets.sessions import simulate_control, simulate_flicker, simulate_workload
from eegdl.datasets.synthesis import Array, Cap, bump
from eegdl.errors import InputError, check_count
from eegdl.io.arrays import Opened, annotate, from_epochs

SFREQ = 256.0
_FLASHES = (*ROWS, *COLUMNS)
_FLASH_INTERVAL = 0.175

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
_CAP = Cap(_SITES, SFREQ)


class SpellingPerson:
    """A simulated subject of the speller, with a P300 of its own size, latency and place."""

    cap = _CAP

    def __init__(self, seed: int, subject: int, amplitude: float) -> None:
        rng = np.random.default_rng([seed, subject])
        self._size = amplitude * rng.uniform(0.8, 1.2)
        self._latency = rng.uniform(0.30, 0.38)
        self._parietal = _CAP.spread(rng.normal((0, -0.45), 0.08), 0.6)
        self._occipital = _CAP.spread((0, -1), 0.55)

    def response(self, rng: np.random.Generator, is_target: bool) -> Array:
        """The second after a flash, ``(channels, time)`` in µV."""
        after = _CAP.times(1)
        response = self._occipital * (1.5 * bump(after, 0.1, 0.018) - 2 * bump(after, 0.16, 0.022))
        if is_target:
            p300 = self._parietal * bump(after, self._latency + rng.normal(0, 0.025), 0.06)
            n200 = 0.6 * self._occipital * bump(after, self._latency - 0.13, 0.028)
            response += self._size * rng.uniform(0.6, 1.4) * (p300 - n200)
        return response


def _spell(seed: int, subject: int, run: int, target: str, repetitions: int, amplitude: float) -> mne.io.BaseRaw:
    person = SpellingPerson(seed, subject, amplitude)
    rng = np.random.default_rng([seed, subject, run + 1])
    flashes = []
    for _ in range(repetitions):
        flashes += [_FLASHES[i] for i in rng.permutation(len(_FLASHES))]
    samples = np.round((2 + _FLASH_INTERVAL * np.arange(len(flashes))) * SFREQ).astype(np.intp)
    times = np.arange(samples[-1] + int(3 * SFREQ)) / SFREQ
    x = _CAP.background(rng, times)
    for sample, flash in zip(samples, flashes, strict=True):
        x[:, sample : sample + int(SFREQ)] += person.response(rng, target in flash)
    raw = _CAP.raw(x)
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
    text = str(text)
    check_spellable(text)
    return [
        Recording(
            name=f"simulated-{subject + 1:02d}_run-{run + 1:02d}",
            subject=f"simulated-{subject + 1:02d}",
            read=functools.partial(_spell, seed, subject, run, target, repetitions, amplitude),
            columns={"target": target},
        )
        for subject, (run, target) in itertools.product(range(subjects), enumerate(text))
    ]


def spell(text: str) -> list[Recording]:
    """The first simulated subject spelling ``text``, in runs that no simulated training set has."""
    return [
        replace(recording, read=functools.partial(_spell, 0, 0, 10**6 + run, recording.columns["target"], 12, 8.0))
        for run, recording in enumerate(simulate_speller(1, text))
    ]


def _couple(seed: int, subject: int, run: int, seconds: float, strength: float) -> mne.io.BaseRaw:
    rng = np.random.default_rng([seed, subject, run])
    times = np.arange(int(seconds * SFREQ)) / SFREQ
    x = _CAP.background(rng, times)
    shared, *separate = _CAP.coloured(rng, 3, len(times), lambda f: ((f >= 19) & (f <= 23)).astype(float))
    for channel, rhythm in zip(("C3", "C4"), separate, strict=True):
        x[list(_SITES).index(channel)] += 1.6 * (np.sqrt(strength) * shared + np.sqrt(1 - strength) * rhythm)
    return _CAP.raw(x)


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
        for subject, (run, label) in itertools.product(range(subjects), enumerate(["baseline", "coupled"]))
    ]


def _oddball(seed: int, person: int, effect: float, targets: int) -> mne.io.BaseRaw:
    rng = np.random.default_rng([seed, person])
    cap = Cap.of("Fp1 Fp2 F7 F3 Fz F4 F8 C3 Cz C4 P7 P3 Pz P4 P8 O1 O2")
    tones = rng.permutation(np.where(np.arange(4 * targets) < targets, "target", "nontarget"))
    times = cap.times(len(tones) + 3)
    after = cap.times(1)
    theta = cap.coloured(rng, 1, len(times), lambda f: bump(f, 6, 1)) * cap.spread((0, 0.4), 0.6)
    x = rng.lognormal(0, 0.15) * cap.background(rng, times) + rng.lognormal(1 + 0.6 * effect, 0.35) * theta
    size = rng.lognormal(2.4 - 0.45 * effect, 0.22)
    latency = rng.normal(0.35 + 0.045 * effect, 0.025)
    parietal = cap.spread(rng.normal((0, -0.5), 0.08), 0.55)
    central = cap.spread((0, 0.2), 0.6)
    samples = (2 + np.arange(len(tones))) * len(after)
    for sample, tone in zip(samples, tones, strict=True):
        p3b = size * rng.uniform(0.6, 1.4) * parietal * bump(after, latency + rng.normal(0, 0.025), 0.07)
        early = central * (3 * bump(after, 0.19, 0.025) - 5 * bump(after, 0.1, 0.02))
        x[:, sample : sample + len(after)] += early + (tone == "target") * p3b
    raw = cap.raw(x)
    annotate(raw, samples, tones.tolist())
    return raw


def simulate_cohort(
    patients: int = 16, controls: int = 30, effect: float = 1.0, targets: int = 30, seed: int = 0
) -> list[Recording]:
    """A simulated auditory oddball on 17 electrodes, with one recording per person, labelled by their group.

    With an ``effect`` of 1, the patients' parietal P3b is a third smaller and 45 ms later, and their frontal theta is
    stronger. With 0, the groups do not differ.
    """
    for name, count in {"patients": patients, "controls": controls, "targets": targets}.items():
        check_count(f"data.simulate.{name}", count)
    return [
        Recording(
            name=f"simulated-{person + 1:02d}",
            subject=f"simulated-{person + 1:02d}",
            read=functools.partial(_oddball, seed, person, effect * (person < patients), targets),
            columns={"label": "patient" if person < patients else "control"},
        )
        for person in range(patients + controls)
    ]


def _headset(run: int, seconds: float, amplitude: float) -> mne.io.BaseRaw:
    rng = np.random.default_rng([7, run])
    cap = Cap.of("AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4", 128.0)
    onsets = 4 + np.cumsum(np.random.default_rng(7).uniform(5, 12, int(seconds)))
    times = cap.times(seconds)
    onsets = onsets[onsets < seconds - 2]
    x = cap.background(rng, times)
    for onset in onsets:
        peak = onset + rng.normal(0.35, 0.03)
        wave = bump(times, peak, 0.06) - 0.5 * bump(times, peak - 0.14, 0.035) - 0.35 * bump(times, peak + 0.2, 0.09)
        x += amplitude * rng.uniform(0.7, 1.3) * cap.spread((-0.3, -0.6), 0.8) * wave
    # With this headset's reference, blinks reach every channel.
    for blink in rng.uniform(0, seconds, int(seconds / 8)):
        x += rng.uniform(100, 200) * (0.2 + cap.spread((0, 1.1), 0.6)) * bump(times, blink, 0.07)
    raw = cap.raw(x)
    annotate(raw, np.round(onsets * cap.sfreq), "target")
    return raw


def simulate_headset(run: int = 0, seconds: float = 300.0, amplitude: float = 40.0) -> Recording:
    """A simulated Emotiv recording with blinks, and with P300s that are large enough to be seen one at a time.

    Every ``run`` has the same stimuli.
    """
    return Recording(
        f"simulated-headset-{run + 1}", "simulated-01", functools.partial(_headset, run, seconds, amplitude)
    )


def _imagine(seed: int, run: int, trials: int, drop: float) -> Opened:
    rng = np.random.default_rng([seed, run])
    cap = Cap.of("F3 Fz F4 FC3 FCz FC4 C5 C3 Cz C4 C6 CP3 CPz CP4 Pz", 128.0)
    hands = rng.permutation(np.arange(trials) % 2)
    times = cap.times(5 * trials)
    x = cap.background(rng, times)
    imagined = hands[(times // 5).astype(int)]
    for hand, side in enumerate((0.5, -0.5)):
        rhythm = cap.coloured(rng, 1, len(times), lambda f: bump(f, 11, 1) + 0.4 * bump(f, 22, 2))
        is_suppressed = (imagined == hand) & (times % 5 > 0.5)
        x += 6 * cap.spread((side, 0), 0.3) * rhythm * (1 - drop * is_suppressed)
    epochs = x.reshape(len(x), trials, -1).transpose(1, 0, 2)
    names = np.array(["left", "right"])[hands]
    return from_epochs(epochs, cap.sfreq, list(cap.sites), "uV", -0.5, pd.DataFrame({"marker": names}))


def simulate_imagery(runs: int = 3, trials: int = 30, drop: float = 0.3, seed: int = 0) -> list[Recording]:
    """Simulated epochs of imagining the left or right hand, which lowers the opposite side's rhythms by ``drop``."""
    check_count("data.simulate.runs", runs)
    check_count("data.simulate.trials", trials)
    read = functools.partial(_imagine, seed, trials=trials, drop=drop)
    return [
        Recording(f"simulated-01_run-{run + 1}", "simulated-01", functools.partial(read, run)) for run in range(runs)
    ]


SIMULATORS: dict[str, Callable[..., list[Recording]]] = {
    "speller": simulate_speller,
    "coupling": simulate_coupling,
    "cohort": simulate_cohort,
    "patient": simulate_patient,
    "resting": simulate_resting,
    "imagery": simulate_imagery,
    "flicker": simulate_flicker,
    "workload": simulate_workload,
    "control": simulate_control,
}
