"""Simulated people at rest, in two groups."""

import functools
import graphlib

import mne
import numpy as np

from eegdl.data.recordings import Recording
from eegdl.datasets.synthesis import Cap, bump
from eegdl.errors import InputError, check_count
from eegdl.io.channel_graphs import back_to_front

_CHANNELS = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_SEGMENT = 2.0  # Seconds.
_SLOPE_AND_WEIGHT = ((0.5, 0.8), (-0.5, 0.3))  # Of the groups a and b.


def _rest(seed: int, person: int, seconds: float, slope: float, weight: float) -> mne.io.BaseRaw:
    rng = np.random.default_rng([seed, person])
    cap = Cap.of(_CHANNELS)
    times = cap.times(seconds)
    names = list(cap.sites)
    segment = (times // _SEGMENT).astype(int)
    parents: dict[str, list[str]] = {name: [] for name in names}
    for parent, child in back_to_front(names):
        parents[child].append(parent)
    log_powers: dict[str, np.ndarray] = {}
    for name in graphlib.TopologicalSorter(parents).static_order():
        inherited = sum(log_powers[parent] for parent in parents[name]) / max(1, len(parents[name]))
        log_powers[name] = weight * inherited + rng.normal(0, 0.7, segment[-1] + 1)
    sizes = 8 * np.exp(np.array([log_powers[name] for name in names]) / 2)[:, segment]
    background = cap.background(rng, times)
    alpha = np.sin(2 * np.pi * (10.5 * times + rng.random((len(names), 1))))
    x = 0.3 * background + sizes * alpha
    slow = cap.coloured(rng, 1, len(times), lambda f: bump(f, 4, 1.2))
    slow = slow * (segment + 1.0) ** (rng.normal(slope, 0.05) / 2)
    return cap.raw(x + 25 * cap.spread((0, 0), 0.7) * slow / slow.std())


def simulate_resting(people: int = 12, seconds: float = 60.0, seed: int = 0) -> list[Recording]:
    """Simulated resting EEG on nineteen channels, of people who are in the groups ``a`` and ``b`` in turn.

    The variance of a central 4 Hz rhythm goes with the number of the 2 s segment to the power 0.5 in ``a`` and −0.5 in
    ``b``. Each channel's log alpha power follows that of the channels behind it, with a weight of 0.8 or 0.3.
    """
    check_count("data.simulate.people", people)
    if not seconds >= 1:
        raise InputError("The simulated recordings need at least 1 second.")
    return [
        Recording(
            name=f"simulated-{person + 1:02d}",
            subject=f"simulated-{person + 1:02d}",
            read=functools.partial(_rest, seed, person, seconds, *_SLOPE_AND_WEIGHT[person % 2]),
            columns={"label": "ab"[person % 2]},
        )
        for person in range(people)
    ]
