"""A simulated patient with epilepsy."""

import functools
import itertools
import math
from dataclasses import dataclass

import mne
import numpy as np
import scipy.ndimage

from eegdl.data.recordings import Recording
from eegdl.datasets.synthesis import Array, Cap, bump
from eegdl.errors import InputError, check_count
from eegdl.io.arrays import annotate

_CHANNELS = "F7 F8 T7 C3 C4 T8 P7 P8"
_ONSET_ZONE = ("F7", "T7", "P7")
_RHYTHMS = (3.0, 7.0, 20.0, 38.0)  # Hz: the centres of the drifting sources.
# Seconds of a seizure, and of recording after it.
_SEIZURE = 60.0
_AFTER = 240.0
_FILES = 3
_SMOOTH = 4  # Steps of the drift in the standard deviation of its kernel.


@dataclass(frozen=True)
class _Patient:
    interval: float
    preictal: float
    shift: float
    drift: float
    sfreq: float
    seed: int

    def _wandering(self, source: int, times: Array) -> Array:
        """A smooth random course of variance 1, which forgets itself within half a pre-ictal period."""
        steps = times * 7 * _SMOOTH / self.preictal + 5 * _SMOOTH
        noise = np.random.default_rng([self.seed, 1, source]).standard_normal(int(steps[-1]) + 6 * _SMOOTH)
        smooth = scipy.ndimage.gaussian_filter1d(noise, _SMOOTH) * math.sqrt(2 * _SMOOTH * math.sqrt(math.pi))
        return np.interp(steps, np.arange(len(smooth)), smooth)

    def read(self, start: float, seconds: float, onset: float) -> mne.io.BaseRaw:
        cap = Cap.of(_CHANNELS, self.sfreq)
        rng = np.random.default_rng([self.seed, 0, round(start)])
        times = start + cap.times(seconds)
        zone = np.isin(list(cap.sites), _ONSET_ZONE)[:, None]
        x = cap.background(rng, times - start)
        places = np.random.default_rng([self.seed, 2]).uniform(-0.9, 0.9, (len(_RHYTHMS), 4, 2))
        for band, centre in enumerate(_RHYTHMS):
            sources = cap.coloured(rng, 4, len(times), functools.partial(bump, centre=centre, width=centre / 5))
            sizes = 4 * np.exp([0.7 * self.drift * self._wandering(4 * band + i, times) for i in range(4)])
            x += np.hstack([cap.spread(place, 0.6) for place in places[band]]) @ (sizes * sources)
        rise = np.interp(times - onset, [-self.preictal, -0.9 * self.preictal, 0], [0, 0.8, 1], right=0)
        theta = cap.coloured(rng, 1, len(times), lambda f: bump(f, 6, 1))
        x += 12 * self.shift * zone * (rise * theta)
        ictal = (onset <= times) & (times < onset + _SEIZURE)
        x[:, ictal] += (25 + 60 * zone) * np.exp(2 * np.sin(2 * np.pi * 3 * times[ictal]) - 1)
        raw = cap.raw(x)
        if ictal.any():
            annotate(raw, [ictal.argmax()], "seizure", ictal.sum())
        return raw


def simulate_patient(
    seizures: int = 5,
    interval: float = 16200.0,
    recorded: float = 10800.0,
    preictal: float = 3900.0,
    shift: float = 1.0,
    drift: float = 1.0,
    sfreq: float = 256.0,
    seed: int = 0,
) -> list[Recording]:
    """Eight channels, with a seizure every ``interval`` seconds, of which the last ``recorded`` are in three files.

    For ``preictal`` seconds before each seizure, F7, T7 and P7 share a 6 Hz rhythm of a size set by ``shift``. Sixteen
    other shared rhythms wax and wane slowly, by ``drift``, with no regard to the seizures.
    """
    check_count("data.simulate.seizures", seizures)
    if not (_FILES * (_SEIZURE + _AFTER) < recorded <= interval and preictal > 0 and sfreq > 110):
        raise InputError("The simulated patient needs over 900 s recorded, at most the interval, and over 110 Hz.")
    patient = _Patient(interval, preictal, shift, drift, sfreq, seed)
    seconds = recorded / _FILES
    recordings = []
    for seizure, part in itertools.product(range(seizures), range(_FILES)):
        start = seizure * interval + part * seconds
        onset = seizure * interval + recorded - _SEIZURE - _AFTER
        recording = Recording(
            name=f"simulated-01_{_FILES * seizure + part + 1:02d}",
            subject="simulated-01",
            read=functools.partial(patient.read, start, seconds, onset),
            columns={"start": str(start), "onset_zone": " ".join(_ONSET_ZONE)},
        )
        recordings.append(recording)
    return recordings
