"""The size of a model's training signal, against which other signal is checked for a wrong unit."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

USUAL = 15.0  # µV: stands in for the amplitude of a model that has stored none.
_MOST_WINDOWS = 32
_UNITS = {-2: "volts", -1: "millivolts", 1: "nanovolts"}  # By the power of a thousand by which the numbers are off.


def some_rows(count: int) -> NDArray[np.intp]:
    """Enough of so many windows to judge their amplitude, spread over all."""
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_WINDOWS)).astype(np.intp))


def amplitude_of(windows: NDArray[Any]) -> float:
    """The median standard deviation of the channels of ``(windows, channels, time)`` that are not flat, or else 0."""
    spreads = (windows - windows[..., :1]).std(-1, dtype=np.float64)
    live = spreads[(spreads > 0) & np.isfinite(spreads)]
    return float(np.median(live)) if live.size else 0.0


@dataclass(frozen=True)
class Mismatch:
    """Signal whose amplitude is far from that of the training windows, both in what is taken for microvolts.

    Attributes:
        trained: ``None`` for a model that has not stored its own.
    """

    amplitude: float
    trained: float | None

    @property
    def ratio(self) -> float:
        return self.amplitude / (self.trained or USUAL)

    @property
    def factor(self) -> float:
        """How many times too large or too small the signal is."""
        return max(self.ratio, 1 / self.ratio)

    @property
    def is_notable(self) -> bool:
        """Whether the mismatch is more than headsets, filters and people differ by."""
        return self.factor > (30 if self.trained else 10_000)

    @property
    def is_other_unit(self) -> bool:
        return self.trained is not None and self.factor > 200

    def __str__(self) -> str:
        unit = _UNITS.get(round(math.log(self.ratio, 1000))) if 0.2 <= (self.trained or USUAL) <= 250 else None
        expected = f"the model was trained on {self.trained:.3g} µV" if self.trained else "EEG has about 15 µV"
        guess = f" It may be in {unit}." if unit else ""
        return f"The signal has an amplitude of {self.amplitude:.3g} µV, and {expected}.{guess}"
