"""How well each electrode sits, from its last seconds."""

from typing import Any

import numpy as np

from eegdl.client.chunks import Header
from eegdl.client.stamps import Array

_SECONDS = 3.0
_EEG_BAND = (2.0, 30.0)  # Hz. Most of a blink lies below.
_MAINS = (50.0, 60.0)
_FLAT = 0.5  # µV, as the others: the root mean square in a band.
_NOISY = 40.0
_HUM = 30.0


def _grade(eeg: float, mains: float) -> str:
    if not np.isfinite(eeg):
        return "missing"
    if eeg < _FLAT:
        return "flat"
    if eeg > _NOISY:
        return "noisy"
    return "hum" if mains > _HUM else "good"


class Quality:
    def __init__(self, header: Header) -> None:
        self._picks = header.eeg()
        self._names = [header.channels[i] for i in self._picks]
        self._scales = header.scales(self._picks)
        self._sfreq = header.sfreq
        self._recent = np.empty((0, len(self._picks)))

    def take(self, samples: Array) -> None:
        recent = np.concatenate([self._recent, samples[:, self._picks] * self._scales])
        self._recent = recent[-round(_SECONDS * self._sfreq) :]

    def by_channel(self) -> list[dict[str, Any]]:
        """The ``name``, ``grade`` and ``microvolts`` of each; none in the first second."""
        length = len(self._recent)
        if length < self._sfreq:
            return []
        taper = np.hanning(length)[:, None]
        with np.errstate(invalid="ignore", over="ignore"):
            spectrum = np.fft.rfft((self._recent - self._recent.mean(0)) * taper, axis=0)
            powers = 2 * np.abs(spectrum) ** 2 / (length * np.square(taper).sum())
        frequencies = np.fft.rfftfreq(length, 1 / self._sfreq)
        eeg = np.sqrt(powers[(frequencies >= _EEG_BAND[0]) & (frequencies <= _EEG_BAND[1])].sum(0))
        mains = np.sqrt(powers[(np.abs(frequencies[:, None] - _MAINS) <= 2).any(1)].sum(0))
        return [
            {"name": name, "grade": _grade(size, hum), "microvolts": round(float(np.nan_to_num(size, posinf=0)), 1)}
            for name, size, hum in zip(self._names, eeg, mains, strict=True)
        ]
