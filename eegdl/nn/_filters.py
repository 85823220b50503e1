"""Stages that filter signals."""

from torch import Tensor

from eegdl.functional import sosfiltfilt
from eegdl.functional._design import butterworth
from eegdl.nn._descriptions import Signal
from eegdl.nn._stage import Stage


class Butterworth(Stage):
    """A zero-phase Butterworth filter from ``low`` to ``high`` Hz; ``None`` leaves one end open.

    ``order`` is that of the design, as in SciPy. Running it forwards and backwards doubles the slope.
    """

    linear = True

    def __init__(self, low: float | None = None, high: float | None = None, order: int = 4) -> None:
        super().__init__()
        self.low, self.high, self.order = low, high, order

    def describe(self, signal: Signal) -> Signal:
        self._sos = butterworth((self.low, self.high), signal.sfreq, self.order)
        return signal

    def transform(self, x: Tensor) -> Tensor:
        return sosfiltfilt(x, self._sos)
