"""Stages that filter signals. None of them delays the signal."""

from collections.abc import Sequence

import numpy as np
import scipy.signal
import torch
from torch import Tensor

from eegdl.descriptions import Signal, per_band
from eegdl.errors import InputError
from eegdl.functional import filter_bank, fir_filter, sosfiltfilt, tikhonov_smooth
from eegdl.functional.convolution import gain_of_taps, tikhonov_gain
from eegdl.functional.filter_design import Band, band_name, butterworth, check_band, filter_type, notch_sections
from eegdl.functional.filters import with_trained_edges
from eegdl.nn.parameters import Bands, BandStage, Positive, offsets
from eegdl.nn.stage import Stage


class Butterworth(BandStage):
    """A Butterworth (1930) filter, run forwards and backwards. It keeps the shape ``(channels, time)``.

    Args:
        low: The lower edge in Hz, or ``None`` for a low-pass.
        high: The upper edge in Hz, or ``None`` for a high-pass.
        order: That of the design, as in SciPy. The two passes double the slope.
        stop: Remove the band instead of keeping it.
        learnable: Train the edges. They stay in order and under the Nyquist frequency, so the filter stays stable.
    """

    linear = True

    def __init__(
        self,
        low: float | None = None,
        high: float | None = None,
        order: int = 4,
        stop: bool = False,
        learnable: bool = False,
    ) -> None:
        super().__init__()
        self.low = low
        self.high = high
        self.order = order
        self.stop = stop
        self.learnable = learnable

    def describe(self, signal: Signal) -> Signal:
        self.edges = Bands([(self.low, self.high)], signal.sfreq, self.order, self.learnable, self.stop)
        self._sos = butterworth((self.low, self.high), signal.sfreq, self.order, self.stop)
        return signal

    def transform(self, x: Tensor) -> Tensor:
        if not self.learnable:
            return sosfiltfilt(x, self._sos)
        kind = filter_type(self.low, self.high, self.stop)
        return with_trained_edges(x, self.input.sfreq, self.edges(), self.order, kind)[..., 0, :]


class FilterBank(BandStage):
    """A `Butterworth` filter for each band: ``(channels, time)`` to ``(channels × bands, time)``.

    Args:
        bands: Pairs of edges in Hz, ``None`` for an open end.
        order: That of the design, as in SciPy.
        learnable: Train the edges.
    """

    def __init__(self, bands: Sequence[Band], order: int = 4, learnable: bool = False) -> None:
        super().__init__()
        self.bands = bands
        self.order = order
        self.learnable = learnable

    def describe(self, signal: Signal) -> Signal:
        self.edges = Bands(self.bands, signal.sfreq, self.order, self.learnable)
        return per_band(self.edges.labels, signal)

    def transform(self, x: Tensor) -> Tensor:
        return filter_bank(x, self.input.sfreq, self.edges(), self.order).flatten(-3, -2)


class Notch(Stage):
    """Remove mains interference with a zero-phase notch. It keeps the shape ``(channels, time)``.

    Args:
        frequency: That of the mains, in Hz.
        quality: Each notch is ``frequency / quality`` Hz wide. The margin should last the inverse of that in seconds.
        harmonics: Also remove the multiples of the frequency, up to the Nyquist frequency.
    """

    linear = True

    def __init__(self, frequency: float = 50.0, quality: float = 30.0, harmonics: bool = False) -> None:
        super().__init__()
        self.frequency = frequency
        self.quality = quality
        self.harmonics = harmonics

    def describe(self, signal: Signal) -> Signal:
        check_band((self.frequency, None), signal.sfreq)
        under_nyquist = int(np.ceil(signal.sfreq / 2 / self.frequency)) - 1
        multiples = range(1, under_nyquist + 1) if self.harmonics else [1]
        sections = [notch_sections(k * self.frequency, signal.sfreq, k * self.quality) for k in multiples]
        self._sos = np.concatenate(sections)
        return signal

    def transform(self, x: Tensor) -> Tensor:
        return sosfiltfilt(x, self._sos)


class FIR(Stage):
    """A Hamming-windowed FIR filter with no delay. It keeps the shape ``(channels, time)``.

    Args:
        low: The lower edge in Hz, or ``None`` for a low-pass.
        high: The upper edge in Hz, or ``None`` for a high-pass.
        length: That of the filter, in seconds.
        learnable: Train the taps, which stay symmetric.
    """

    linear = True

    def __init__(
        self, low: float | None = None, high: float | None = None, length: float = 0.5, learnable: bool = False
    ) -> None:
        super().__init__()
        self.low = low
        self.high = high
        self.length = length
        self.learnable = learnable

    def describe(self, signal: Signal) -> Signal:
        edges = [edge for edge in check_band((self.low, self.high), signal.sfreq) if edge is not None]
        reach = round(self.length * signal.sfreq / 2)
        if reach < 1:
            raise InputError(f"A length of {self.length} s gives fewer than three taps.")
        kind = filter_type(self.low, self.high, stop=False)
        self._start = scipy.signal.firwin(2 * reach + 1, edges, pass_zero=kind, fs=signal.sfreq)
        if self.learnable:
            self.changes = offsets(reach + 1)
        return signal

    def _taps(self) -> Tensor:
        taps = torch.tensor(self._start)
        if not self.learnable:
            return taps
        # Divided by the number of taps, so that no step of the optimiser changes a gain by more than its own size.
        changes = torch.cat([self.changes[1:].flip(0), self.changes]) / len(taps)
        return taps.to(self.changes.device) + changes

    def transform(self, x: Tensor) -> Tensor:
        return fir_filter(x, self._taps())

    def _gains(self, frequencies: Tensor) -> dict[str, Tensor]:
        return {band_name((self.low, self.high)): gain_of_taps(self._taps(), frequencies / self.input.sfreq)}


class Tikhonov(Stage):
    """Smooth by penalising second differences (Tikhonov 1963; Eilers 2003). It keeps the shape ``(channels, time)``.

    Args:
        alpha: The penalty's weight is its square. The gain is ½ near ``sfreq / (2π √alpha)`` Hz.
        learnable: Train it.
    """

    linear = True

    def __init__(self, alpha: float = 1.0, learnable: bool = False) -> None:
        super().__init__()
        self.alpha = alpha
        self.learnable = learnable

    def describe(self, signal: Signal) -> Signal:
        self.strength = Positive("alpha", [self.alpha], self.learnable)
        return signal

    def transform(self, x: Tensor) -> Tensor:
        return tikhonov_smooth(x, self.strength())

    def learned(self) -> dict[str, float]:
        return {"alpha": self.strength().item()} if self.learnable else {}

    def _gains(self, frequencies: Tensor) -> dict[str, Tensor]:
        return {"smoothing": tikhonov_gain(frequencies / self.input.sfreq, self.strength())}
