"""Simulated patients with epilepsy."""

import functools
import itertools
import math
from dataclasses import dataclass

import mne
import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from eegdl.client.derivations import derivation_matrix
from eegdl.data.montages import NAMED_MONTAGES
from eegdl.data.recordings import Recording
from eegdl.datasets.mimics import add_mimics
from eegdl.datasets.synthesis import Array, Cap, bump
from eegdl.electrodes import canonical
from eegdl.errors import InputError, check_count
from eegdl.io.arrays import annotate, raw_from_array

Flags = NDArray[np.bool_]

_CHANNELS = "F7 F8 T7 C3 C4 T8 P7 P8"
_TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_MONTAGES = ("small", "bipolar", "referential", "average")  # The patients take these in turn, and likewise the zones.
_ONSET_ZONES = ("F7 T7 P7", "F8 T8 P8", "Fp1 F3 F7", "C4 P4 P8", "P3 P7 O1")
_RHYTHMS = (3.0, 7.0, 20.0, 38.0)  # Hz: the centres of the drifting sources.
# Seconds of a seizure, and of recording after it.
_SEIZURE = 60.0
_AFTER = 240.0
_FILES = 3
_SEEDS_APART = 1_000_000  # From one patient to the next.
_SMOOTH = 4  # Steps of the drift in the standard deviation of its kernel.


@dataclass(frozen=True)
class _Patient:
    interval: float
    preictal: float
    shift: float
    drift: float
    sfreq: float
    seed: int
    mimics: float
    variety: float
    number: int

    @property
    def onset_zone(self) -> str:
        return _ONSET_ZONES[self.number % len(_ONSET_ZONES)] if self._montage != "small" else _ONSET_ZONES[0]

    @property
    def _montage(self) -> str:
        return _MONTAGES[self.number % len(_MONTAGES)]

    def _random(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.seed + _SEEDS_APART * self.number, *keys])

    def _seizure(self, times: Array, onset: float, zone: Flags, cap: Cap) -> tuple[Flags, Array]:
        """The times that a seizure takes, and its signal there: sharp waves in the onset zone.

        With ``variety``, they grow and slow down, and fade with the distance from the zone's middle electrode.
        """
        own, usual = self._random(4, round(onset)).standard_normal(3), self._random(5).standard_normal(3)
        size, rate, length = np.exp(self.variety * (own + usual).clip(-2, 2) * [0.45, 0.2, 0.3])
        seconds = min(_SEIZURE * length, _SEIZURE + _AFTER / 2)
        is_ictal = (onset <= times) & (times < onset + seconds)
        since = times[is_ictal] - onset
        course = min(1.0, self.variety)
        cycles = 3 * rate * (times[is_ictal] + course * 0.8 * since * (1 - since / seconds / 1.5))
        focus = cap.spread(cap.sites[self.onset_zone.split()[1]], 0.45)
        field = 25 + 60 * zone + course * (60 * focus - 60 * zone)
        sizes = size * (1 - course * (1 - (since / 8).clip(max=1))) * field
        return is_ictal, sizes * np.exp(2 * np.sin(2 * np.pi * cycles) - 1)

    def _in_montage(self, x: Array, cap: Cap) -> mne.io.BaseRaw:
        if self._montage in ("small", "referential"):
            return cap.raw(x)
        names = NAMED_MONTAGES[self._montage]
        derived = derivation_matrix(names, list(cap.sites)) @ x
        return raw_from_array(derived, self.sfreq, list(map(canonical, names)), "uV")

    def _wandering(self, source: int, times: Array) -> Array:
        """A smooth random course of variance 1, which forgets itself within half a pre-ictal period."""
        steps = times * 7 * _SMOOTH / self.preictal + 5 * _SMOOTH
        noise = self._random(1, source).standard_normal(int(steps[-1]) + 6 * _SMOOTH)
        smooth = scipy.ndimage.gaussian_filter1d(noise, _SMOOTH) * math.sqrt(2 * _SMOOTH * math.sqrt(math.pi))
        return np.interp(steps, np.arange(len(smooth)), smooth)

    def read(self, start: float, seconds: float, onset: float) -> mne.io.BaseRaw:
        cap = Cap.of(_CHANNELS if self._montage == "small" else _TEN_TWENTY, self.sfreq)
        rng = self._random(0, round(start))
        times = start + cap.times(seconds)
        zone = np.isin(list(cap.sites), self.onset_zone.split())[:, None]
        x = cap.background(rng, times - start)
        places = self._random(2).uniform(-0.9, 0.9, (len(_RHYTHMS), 4, 2))
        for band, centre in enumerate(_RHYTHMS):
            sources = cap.coloured(rng, 4, len(times), functools.partial(bump, centre=centre, width=centre / 5))
            sizes = 4 * np.exp([0.7 * self.drift * self._wandering(4 * band + i, times) for i in range(4)])
            x += np.hstack([cap.spread(place, 0.6) for place in places[band]]) @ (sizes * sources)
        rise = np.interp(times - onset, [-self.preictal, -0.9 * self.preictal, 0], [0, 0.8, 1], right=0)
        theta = cap.coloured(rng, 1, len(times), lambda f: bump(f, 6, 1))
        x += 12 * self.shift * zone * (rise * theta)
        ictal, seizure = self._seizure(times, onset, zone, cap)
        x[:, ictal] += seizure
        add_mimics(x, cap, self._random(3, round(start)), self.mimics)
        raw = self._in_montage(x, cap)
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
    mimics: float = 0.0,
    variety: float = 0.0,
    patients: int = 1,
) -> list[Recording]:
    """Simulated patients with eight channels, and a seizure every ``interval`` seconds.

    The last ``recorded`` seconds of each interval are in three files.

    For ``preictal`` seconds before each seizure, F7, T7 and P7 share a 6 Hz rhythm of a size set by ``shift``. Sixteen
    other shared rhythms wax and wane slowly, by ``drift``, with no regard to the seizures.

    There are ``mimics`` artefacts and rhythmic bursts an hour. With a ``variety`` of 1, the seizures differ in size,
    rate and length, and with 0 they are alike. Further ``patients`` have other onset zones and other montages.
    """
    check_count("data.simulate.seizures", seizures)
    if not (_FILES * (_SEIZURE + _AFTER) < recorded <= interval and preictal > 0 and sfreq > 110):
        raise InputError("The simulated patient needs over 900 s recorded, at most the interval, and over 110 Hz.")
    check_count("data.simulate.patients", patients)
    if mimics < 0 or variety < 0:
        raise InputError("data.simulate.mimics and data.simulate.variety are 0 or more.")
    seconds = recorded / _FILES
    recordings = []
    for number, seizure, part in itertools.product(range(patients), range(seizures), range(_FILES)):
        patient = _Patient(interval, preictal, shift, drift, sfreq, seed, mimics, variety, number)
        subject = f"simulated-{number + 1:02d}"
        start = seizure * interval + part * seconds
        onset = seizure * interval + recorded - _SEIZURE - _AFTER
        recording = Recording(
            name=f"{subject}_{_FILES * seizure + part + 1:02d}",
            subject=subject,
            read=functools.partial(patient.read, start, seconds, onset),
            columns={"start": str(start), "onset_zone": patient.onset_zone},
        )
        recordings.append(recording)
    return recordings
