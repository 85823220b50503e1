"""Simulated people with several sessions each: flickers that they look at, and rhythms that follow a task."""

import functools
import itertools
from collections.abc import Callable, Sequence

import mne
import numpy as np

from eegdl.data.recordings import Recording
from eegdl.datasets.synthesis import Cap, bump
from eegdl.errors import check_count
from eegdl.io.arrays import annotate

_TRIAL = 6  # Seconds from one cue to the next.
_IMAGINED = 4.0  # Seconds of a movement.


def _recordings(
    subjects: int, sessions: int, trials: int, read: Callable[[int, int], mne.io.BaseRaw]
) -> list[Recording]:
    for name, count in {"subjects": subjects, "sessions": sessions, "trials": trials}.items():
        check_count(f"data.simulate.{name}", count)
    return [
        Recording(
            name=f"simulated-{subject + 1:02d}_ses-{session + 1}",
            subject=f"simulated-{subject + 1:02d}",
            read=functools.partial(read, subject, session),
            session=str(session + 1),
        )
        for subject, session in itertools.product(range(subjects), range(sessions))
    ]


def _flicker(
    subject: int, session: int, trials: int, frequencies: Sequence[float], amplitude: float, seed: int
) -> mne.io.BaseRaw:
    rng = np.random.default_rng([seed, subject, session + 1])
    cap = Cap.of("Pz PO7 PO3 POz PO4 PO8 O1 Oz O2")
    occipital = cap.spread(np.random.default_rng([seed, subject]).normal((0, -0.95), 0.08), 0.35)
    shown = rng.permutation(np.repeat([0, *frequencies], trials))
    x = cap.background(rng, cap.times(_TRIAL * (len(shown) + 1)))
    after = cap.times(5)
    cues = np.round((1 + _TRIAL * np.arange(len(shown))) * cap.sfreq).astype(np.intp)
    for cue, frequency in zip(cues[shown > 0], shown[shown > 0], strict=True):
        angles = 2 * np.pi * (frequency * after + rng.random())
        x[:, cue : cue + len(after)] += amplitude * occipital * (np.sin(angles) + 0.5 * np.sin(2 * angles))
    raw = cap.raw(x)
    annotate(raw, cues, [f"{frequency:g}" if frequency else "rest" for frequency in shown])
    return raw


def simulate_flicker(
    subjects: int = 3,
    sessions: int = 2,
    trials: int = 8,
    frequencies: Sequence[float] = (13, 17, 21),
    amplitude: float = 2.0,
    seed: int = 0,
) -> list[Recording]:
    """Simulated SSVEP: ``trials`` of rest and of each flicker, which evokes ``amplitude`` µV for 5 s in any phase."""
    read = functools.partial(_flicker, trials=trials, frequencies=frequencies, amplitude=amplitude, seed=seed)
    return _recordings(subjects, sessions, trials, read)


def _workload(subject: int, session: int, trials: int, effect: float, seed: int) -> mne.io.BaseRaw:
    rng = np.random.default_rng([seed, subject, session + 1])
    cap = Cap.of("F3 Fz F4 C3 Cz C4 P3 Pz P4", 128.0)
    times = cap.times(_TRIAL * trials)
    loads = rng.uniform(0, 100, trials).round(1)
    sizes = np.exp(effect * (50 - loads[(times // _TRIAL).astype(int)]) / 50)
    rhythm = cap.coloured(rng, 1, len(times), lambda f: bump(f, 11, 1.5))
    raw = cap.raw(cap.background(rng, times) + 12 * cap.spread((0, -0.5), 0.4) * sizes * rhythm)
    annotate(raw, np.round((1 + _TRIAL * np.arange(trials)) * cap.sfreq), [f"{load:g}" for load in loads])
    return raw


def simulate_workload(
    subjects: int = 2, sessions: int = 2, trials: int = 80, effect: float = 0.5, seed: int = 0
) -> list[Recording]:
    """Simulated trials whose marker is a load from 0 to 100, over which parietal alpha falls by e^(2 effect)."""
    return _recordings(
        subjects, sessions, trials, functools.partial(_workload, trials=trials, effect=effect, seed=seed)
    )


def _control(subject: int, session: int, trials: int, drop: float, seed: int) -> mne.io.BaseRaw:
    rng = np.random.default_rng([seed, subject, session + 1])
    cap = Cap.of("FC3 FCz FC4 C3 Cz C4 CP3 CP4", 128.0)
    hands = rng.permutation(np.arange(trials) % 2)
    cues = np.cumsum(_IMAGINED + rng.uniform(3, 7, trials))
    times = cap.times(cues[-1] + 2 * _IMAGINED)
    x = cap.background(rng, times)
    for hand, side in enumerate((0.5, -0.5)):
        rhythm = cap.coloured(rng, 1, len(times), lambda f: bump(f, 11, 1) + 0.4 * bump(f, 22, 2))
        since = times[:, None] - cues[hands == hand]
        x += 10 * cap.spread((side, 0), 0.3) * rhythm * (1 - drop * ((since > 0.3) & (since < _IMAGINED)).any(1))
    raw = cap.raw(x)
    annotate(raw, np.round(cues * cap.sfreq), [("left", "right")[hand] for hand in hands], _IMAGINED * cap.sfreq)
    return raw


def simulate_control(subjects: int = 3, trials: int = 20, drop: float = 0.6, seed: int = 0) -> list[Recording]:
    """Simulated imagery of a hand for 4 s, which lowers the far side's rhythms by ``drop``, and 3 to 7 s of rest."""
    return _recordings(subjects, 1, trials, functools.partial(_control, trials=trials, drop=drop, seed=seed))
