"""How well each electrode sits, and whether the signal is EEG at all, from its last seconds."""

import itertools
from typing import Any

import numpy as np

from eegdl.client.chunks import Header
from eegdl.client.faults import EEG_BAND, FLAT, SMALLER_UNITS, Watch, cause_of, size_in, spectrum_of
from eegdl.client.stamps import Array

_SECONDS = 3.0
_MAINS = ((48.0, 52.0), (58.0, 62.0))  # Hz.
_NOISY = 40.0  # µV, as the next: the root mean square in a band.
_HUM = 30.0
_STEP = 0.25  # Seconds between two looks at the last second.
_PATIENCE = 1.5  # Seconds for which a fault must last, so that a blink or a twitch is none.


def _grade(eeg: float, mains: float) -> str:
    if not np.isfinite(eeg):
        return "missing"
    if eeg < FLAT:
        return "flat"
    if eeg > _NOISY:
        return "noisy"
    return "hum" if mains > _HUM else "good"


class Quality:
    """The signal quality of each channel of one stream.

    Attributes:
        by_channel: The ``name``, ``grade`` and ``microvolts`` of each; none in the first second.
        fault: Why the signal is no EEG, while it is not.
    """

    def __init__(self, header: Header) -> None:
        self.by_channel: list[dict[str, Any]] = []
        self.fault: str | None = None
        self._picks = header.eeg()
        self._names = [header.channels[i] for i in self._picks]
        self._scales = header.scales(self._picks)
        self._sfreq = header.sfreq
        self._recent = np.empty((0, len(self._picks)))
        self._watch = Watch(SMALLER_UNITS)
        self._unseen = 0.0  # Seconds since the last look,
        self._bad = _PATIENCE  # and since the last good one.

    def take(self, samples: Array) -> None:
        recent = np.concatenate([self._recent, samples[:, self._picks] * self._scales])
        self._recent = recent[-round(_SECONDS * self._sfreq) :]
        self._unseen += len(samples) / self._sfreq
        if self._unseen >= _STEP and len(self._recent) >= self._sfreq:
            self._grade_channels()
            self._look_for_fault()
            self._unseen = 0.0

    def _grade_channels(self) -> None:
        spectrum = spectrum_of(self._recent.T, self._sfreq)
        mains = np.hypot(*(size_in(band, *spectrum) for band in _MAINS))
        self.by_channel = [
            {"name": name, "grade": _grade(size, hum), "microvolts": round(float(np.nan_to_num(size, posinf=0)), 1)}
            for name, size, hum in zip(self._names, size_in(EEG_BAND, *spectrum), mains, strict=True)
        ]

    def _look_for_fault(self) -> None:
        fault = self._watch.fault(self._recent[-round(self._sfreq) :].T, self._sfreq)
        self._bad = self._bad + self._unseen if fault else 0.0
        if fault is None:
            self.fault = None
        elif self.fault is None and self._bad >= _PATIENCE:
            self.fault = cause_of(fault[0], list(itertools.compress(self._names, fault[1])))
