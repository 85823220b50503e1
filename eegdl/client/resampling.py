"""Windows at another rate than their signal's: which samples they draw on, and SciPy's resampler in NumPy."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np
from numpy.typing import NDArray

_KERNEL = 10  # Samples of the lower rate that SciPy's resampler reaches each way.
_KAISER = 5.0


@dataclass(frozen=True)
class Reach:
    """The samples of a recording that a window draws on, counted from its event.

    At another rate than the windows', that takes a few more for the resampler. Only they are ever read, so the spans
    that keep folds apart stay exact.
    """

    ratio: Fraction  # The windows' rate over the recording's.
    first: int
    last: int

    @classmethod
    def of(cls, tmin: float, n_times: int, window_sfreq: float, sfreq: float) -> Self:
        ratio = Fraction(window_sfreq / sfreq).limit_denominator(4096)
        first = round(tmin * window_sfreq)
        extra = 0 if ratio == 1 else math.ceil(_KERNEL / min(ratio, Fraction(1)))
        return cls(ratio, math.floor(first / ratio) - extra, math.ceil((first + n_times) / ratio) + extra)


class Resampler:
    """Takes the samples of a `Reach` to ``n_times`` from the ``first`` at the new rate, as ``resample_poly`` does."""

    def __init__(self, reach: Reach, first: int, n_times: int) -> None:
        up = reach.ratio.numerator
        down = reach.ratio.denominator
        half = _KERNEL * max(up, down)
        kernel = np.sinc(np.arange(-half, half + 1) / max(up, down)) * np.kaiser(2 * half + 1, _KAISER)
        kernel = np.append(kernel * up / kernel.sum(), np.zeros(up))
        # Positions count from the event, on the finest grid that holds both rates.
        outputs = down * np.arange(first, first + n_times)[:, None]
        inputs = -((half - outputs) // up) + np.arange(2 * half // up + 1)
        self._weights = kernel[inputs * up - outputs + half]
        self._inputs = np.minimum(inputs, reach.last - 1) - reach.first

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Resample ``(channels, samples)`` with no large offset, which the kernel would turn into a ripple."""
        return np.array([np.einsum("tk,tk->t", row[self._inputs], self._weights) for row in x])
