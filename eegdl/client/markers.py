"""The samples of an LSL marker stream as markers. Live streams and XDF files share it."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

_COUNTED = re.compile(r"mk\d+=\s*(.*)", re.IGNORECASE)  # BrainVision's connector numbers its markers.
_BRAINVISION_TYPES = {"S": "Stimulus", "R": "Response"}
_CLOCK_VALUE = 1e8  # A number above this, beside other channels, is a time stamp.
_DENSE = 0.02  # Seconds. Values that come closer together are one for each sample of a signal.
_LONGEST_DELAY = 60.0


def _number_as_text(number: float) -> str:
    if np.isnan(number):
        return ""
    return str(int(number)) if number.is_integer() else f"{number:.7g}"


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")  # As pyxdf does.
    if not isinstance(value, str):
        return _number_as_text(float(value))
    text = value.strip("\0")
    counted = _COUNTED.fullmatch(text)
    if counted is None:
        return text
    code = re.fullmatch(r"([SR])\s*\d+", counted[1])
    return f"{_BRAINVISION_TYPES[code[1]]}/{counted[1]}" if code else counted[1]


class MarkerDecoder:
    """Turns one stream's samples into markers, a chunk after another.

    - Several channels are joined, as in ``stim/2``. Those that hold a time are left out.
    - Emotiv's ``MarkerTime`` and ``CurrentTime`` say how long before its time stamp a marker was.
    - A stream that has a value for every sample, as OpenBCI's, has 0 for no marker, and a held value counts once.
    """

    def __init__(self, labels: Sequence[str], sfreq: float) -> None:
        self._labels = [label.lower() for label in labels]
        self._is_regular = sfreq > 0
        self._step = max(_DENSE, 1.5 / sfreq) if sfreq > 0 else _DENSE
        self._is_continuous = False
        self._last_text = ""
        self._last_stamp = -np.inf

    def _name(self, sample: Sequence[Any]) -> str:
        if "markervalue" in self._labels:
            return _text(sample[self._labels.index("markervalue")])
        values = [value for value in sample if isinstance(value, str | bytes) or not abs(value) > _CLOCK_VALUE]
        return "/".join(filter(None, map(_text, values or sample[:1])))

    def _delay(self, sample: Sequence[Any]) -> float:
        if not {"markertime", "currenttime"} <= set(self._labels):
            return 0.0
        delay = float(sample[self._labels.index("currenttime")]) - float(sample[self._labels.index("markertime")])
        return delay if 0 <= delay < _LONGEST_DELAY else 0.0

    def decode(self, samples: Sequence[Sequence[Any]], stamps: Sequence[float]) -> Iterator[tuple[float, str]]:
        """The time and name of each marker."""
        names = [self._name(sample) for sample in samples]
        is_none = np.array([set(name.split("/")) <= {"", "0"} for name in [self._last_text or "?", *names]])
        steps = np.diff([self._last_stamp, *stamps])
        if (is_none[1:] & is_none[:-1] & (steps < self._step)).any():
            self._is_continuous = True
        for sample, stamp, name, none, step in zip(samples, stamps, names, is_none[1:], steps, strict=True):
            is_sampled = self._is_regular and not isinstance(sample[0], str | bytes)
            is_held = name == self._last_text and (self._is_continuous or (is_sampled and step < _DENSE))
            is_empty = not name or (none and (self._is_continuous or is_sampled))
            self._last_text = name
            self._last_stamp = stamp
            if not is_held and not is_empty:
                yield float(stamp) - self._delay(sample), name
