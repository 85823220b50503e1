"""Stages that reference, resample and cut signals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import torch
from torch import Tensor
from torch.nn.functional import pad

from eegdl.descriptions import Signal
from eegdl.errors import InputError, listing, need_torchaudio
from eegdl.nn.stage import Stage


class Rereference(Stage):
    """Subtract a reference from every channel. It keeps the shape ``(channels, time)``.

    Args:
        channels: Those whose mean is the reference. By default all, which is the common average reference.
    """

    def __init__(self, channels: Sequence[str] | None = None) -> None:
        super().__init__()
        self.channels = [channels] if isinstance(channels, str) else channels

    def describe(self, signal: Signal) -> Signal:
        chosen = signal.channels if self.channels is None else self.channels
        missing = [name for name in chosen if name not in signal.channels]
        if missing or not chosen:
            raise InputError(f"There is no channel {listing(missing)}. Choose among {listing(signal.channels)}.")
        if len(signal.channels) == 1:
            raise InputError("One channel referenced to itself is 0. Keep more channels, or drop this stage.")
        weights = torch.tensor([[name in chosen for name in signal.channels]], dtype=torch.float32)
        self.register_buffer("weights", weights, persistent=False)
        self._count = int(weights.sum())
        return signal

    def transform(self, x: Tensor) -> Tensor:
        return x - self.get_buffer("weights").to(x.dtype) @ x / self._count


class Resample(Stage):
    """Change the sampling rate with torchaudio's windowed sinc, which removes what would alias.

    Maps ``(channels, time)`` to ``(channels, new time)``. The kernel reaches 17 samples of the lower rate each way, and
    sees zeros past the margin.

    Args:
        sfreq: The new rate in Hz. The ratio of the rates is taken as a fraction with terms up to about a thousand, and
            the output's description has the rate that results.
    """

    linear = True

    def __init__(self, sfreq: float) -> None:
        super().__init__()
        self.sfreq = sfreq

    def describe(self, signal: Signal) -> Signal:
        need_torchaudio("Resample")
        self._ratio = Fraction(self.sfreq / signal.sfreq).limit_denominator(1024)
        if self._ratio <= 0:
            raise InputError(f"{signal.sfreq:g} Hz cannot be resampled to {self.sfreq} Hz. Choose a higher rate.")
        n_times = math.ceil(signal.n_times * self._ratio)
        return replace(signal, sfreq=float(Fraction(signal.sfreq) * self._ratio), n_times=n_times)

    def transform(self, x: Tensor) -> Tensor:
        import torchaudio.functional

        # torchaudio works out its length in float32, which can be a sample short: ask for more, then cut.
        rows = pad(x.reshape(-1, x.shape[-1]), (0, self._ratio.denominator))
        resampled = torchaudio.functional.resample(
            rows,
            self._ratio.denominator,
            self._ratio.numerator,
            lowpass_filter_width=16,
            rolloff=0.95,
            resampling_method="sinc_interp_kaiser",
            beta=8.6,
        )
        n_times = self.output.shape[-1]
        return resampled[:, :n_times].reshape(*x.shape[:-1], n_times)


class BaselineCorrect(Stage):
    """Subtract each channel's mean over a baseline interval. It keeps the shape ``(channels, time)``.

    Args:
        tmin, tmax: The interval, in seconds from the stimulus onset. It may lie in the margin.
    """

    linear = True

    def __init__(self, tmin: float = -0.1, tmax: float = 0.0) -> None:
        super().__init__()
        self.tmin = tmin
        self.tmax = tmax

    def describe(self, signal: Signal) -> Signal:
        self._span = signal.span(self.tmin, self.tmax)
        return signal

    def transform(self, x: Tensor) -> Tensor:
        return x - x[..., self._span].mean(-1, keepdim=True)


class Crop(Stage):
    """Keep an interval of the window: ``(channels, time)`` to ``(channels, less time)``.

    Args:
        tmin, tmax: From the first up to but not including the second, in seconds from the stimulus onset. By default
            the window without its margins.
    """

    linear = True

    def __init__(self, tmin: float | None = None, tmax: float | None = None) -> None:
        super().__init__()
        self.tmin = tmin
        self.tmax = tmax

    def describe(self, signal: Signal) -> Signal:
        span = signal.span(self.tmin, self.tmax)
        self._span = span
        return replace(signal, n_times=span.stop - span.start, tmin=signal.times[span.start], window=None)

    def transform(self, x: Tensor) -> Tensor:
        return x[..., self._span]


class Augment(Stage):
    """In training only, shift windows in time and drop channels. It keeps the shape ``(channels, time)``.

    Put it before `Crop`, so that what moves in comes from the margins.

    Args:
        shift: The most that a window moves either way, in seconds.
        drop: The chance that a channel is set to 0.
    """

    random = True

    def __init__(self, shift: float = 0.02, drop: float = 0.1) -> None:
        super().__init__()
        self.shift = shift
        self.drop = drop

    def describe(self, signal: Signal) -> Signal:
        if not (self.shift >= 0 and 0 <= self.drop < 1):
            raise InputError("It needs a shift of 0 s or more, and a drop from 0 to under 1.")
        return signal

    def transform(self, x: Tensor) -> Tensor:
        if not self.training:
            return x
        reach = round(self.shift * self.input.sfreq)
        length = x.shape[-1]
        moves = torch.randint(-reach, reach + 1, (*x.shape[:-2], 1, 1), device=x.device)
        samples = (torch.arange(length, device=x.device) + moves).clamp(0, length - 1)
        moved = x.gather(-1, samples.expand_as(x))
        return moved * torch.nn.functional.dropout(torch.ones_like(x[..., :1]), self.drop)
