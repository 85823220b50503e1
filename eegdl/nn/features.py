"""Stages that describe each channel by a few numbers. All leave the margins out."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from eegdl.descriptions import Features, Signal, per_channel
from eegdl.errors import InputError, check_count
from eegdl.functional import band_power, erp_features, welch
from eegdl.functional.erp import ERP_FEATURES, late_span
from eegdl.functional.filter_design import Band, band_name, check_bands
from eegdl.functional.spectra import band_bins
from eegdl.functional.support import centre
from eegdl.nn.stage import Stage


def _log(power: Tensor, wanted: bool) -> Tensor:
    """The natural logarithm, if wanted. A flat channel gives a finite -69."""
    return torch.log(power.clamp_min(1e-30)) if wanted else power


def _segment(signal: Signal, seconds: float) -> int:
    span = signal.span()
    length = min(round(seconds * signal.sfreq), span.stop - span.start)
    if length < 2:
        raise InputError(f"A segment of {seconds} s has fewer than two samples.")
    return length


class Variance(Stage):
    """Each channel's variance over time: its power, behind a `FilterBank`. ``(channels, time)`` to ``(channels, 1)``.

    Args:
        log: Take the natural logarithm.
        segments: Give it for this many equal parts of the window in turn, as ``(channels, segments)``.
    """

    _optional: ClassVar = {"segments": 1}

    def __init__(self, log: bool = True, segments: int = 1) -> None:
        super().__init__()
        self.log = log
        self.segments = segments

    def describe(self, signal: Signal) -> Features:
        check_count("segments", self.segments)
        span = signal.span()
        length = (span.stop - span.start) // self.segments
        if self.segments > 1 and length < 2:
            raise InputError(f"Each of {self.segments} segments has fewer than two samples.")
        self._span = slice(span.start, span.start + self.segments * length)
        labels = [f"variance{i + 1}" for i in range(self.segments)] if self.segments > 1 else ["variance"]
        return per_channel(labels, signal.channels)

    def transform(self, x: Tensor) -> Tensor:
        segments = x[..., self._span].unflatten(-1, (self.segments, -1))
        return _log(centre(segments).square().mean(-1), self.log)


class Spectrum(Stage):
    """The power spectral density (Welch 1967): ``(channels, time)`` to ``(channels, frequencies)``.

    Args:
        low: The lowest frequency in Hz.
        high: The frequencies stay under this one. By default they go up to the Nyquist frequency.
        segment: The length of Welch's segments in seconds. The frequencies are its inverse apart.
        log: Take the natural logarithm.
    """

    def __init__(self, low: float = 1.0, high: float | None = None, segment: float = 1.0, log: bool = True) -> None:
        super().__init__()
        self.low = low
        self.high = high
        self.segment = segment
        self.log = log

    def describe(self, signal: Signal) -> Features:
        self._length = _segment(signal, self.segment)
        bins = np.flatnonzero(band_bins([(self.low, self.high)], signal.sfreq, self._length))
        self._bins = slice(int(bins[0]), int(bins[-1]) + 1)
        return per_channel([f"psd:{i * signal.sfreq / self._length:g}Hz" for i in bins], signal.channels)

    def transform(self, x: Tensor) -> Tensor:
        _, density = welch(x[..., self.input.span()], self.input.sfreq, self._length)
        return _log(density[..., self._bins], self.log)


class BandPower(Stage):
    """The power in each band, by the method of Welch (1967): ``(channels, time)`` to ``(channels, bands)``.

    Args:
        bands: Pairs of edges in Hz, ``None`` for an open end.
        segment: The length of Welch's segments in seconds.
        relative: Give it as a share of the power at all frequencies.
        log: Take the natural logarithm.
    """

    def __init__(self, bands: Sequence[Band], segment: float = 1.0, relative: bool = False, log: bool = True) -> None:
        super().__init__()
        self.bands = bands
        self.segment = segment
        self.relative = relative
        self.log = log

    def describe(self, signal: Signal) -> Features:
        check_bands(self.bands, signal.sfreq)
        self._length = _segment(signal, self.segment)
        band_bins(self.bands, signal.sfreq, self._length)
        return per_channel([f"power:{band_name(band)}" for band in self.bands], signal.channels)

    def transform(self, x: Tensor) -> Tensor:
        powers = band_power(x[..., self.input.span()], self.input.sfreq, self.bands, self._length, self.relative)
        return _log(powers, self.log)


class ChannelQuantiles(Stage):
    """Each feature's quantiles over the channels, so that it no longer matters on which channel something shows.

    Maps ``(channels, features)``, as `BandPower` gives them, to ``(quantiles, features)``.

    Args:
        quantiles: From 0 for the least value to 1 for the greatest. Each is the value of the channel nearest in rank.
    """

    takes = (Features,)
    ranks: Tensor

    def __init__(self, quantiles: Sequence[float] = (0.0, 0.5, 0.85, 1.0)) -> None:
        super().__init__()
        self.quantiles = quantiles

    def describe(self, features: Features) -> Features:
        if len(features.shape) != 2 or not all("@" in name for name in features.names):
            raise InputError("It takes the same features of each channel, as BandPower gives them.")
        are_shares = isinstance(self.quantiles, Sequence) and all(0 <= one <= 1 for one in self.quantiles)
        if not (are_shares and self.quantiles):
            raise InputError("quantiles is a list of numbers from 0 to 1, such as [0.5, 1].")
        n_channels, n_features = features.shape
        ranks = [round(quantile * (n_channels - 1)) for quantile in self.quantiles]
        self.register_buffer("ranks", torch.tensor(ranks), persistent=False)
        labels = [name.rpartition("@")[0] for name in features.names[:n_features]]
        names = tuple(f"{label}:q{100 * quantile:g}" for quantile in self.quantiles for label in labels)
        return Features((len(ranks), n_features), names)

    def transform(self, x: Tensor) -> Tensor:
        return x.sort(-2).values.index_select(-2, self.ranks)


class ERPFeatures(Stage):
    """The twenty `eegdl.functional.erp_features`, named like ``pse@P4``: ``(channels, time)`` to ``(channels, 20)``."""

    def describe(self, signal: Signal) -> Features:
        span = signal.span()
        self._span = span
        self._tmin = float(signal.times[span.start])
        late_span(span.stop - span.start, signal.sfreq, self._tmin)
        return per_channel(ERP_FEATURES, signal.channels)

    def transform(self, x: Tensor) -> Tensor:
        return erp_features(x[..., self._span], self.input.sfreq, self._tmin)
