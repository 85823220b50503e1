"""Random changes to a training batch of raw windows. No validation or test window gets any.

Each takes ``(windows, channels, time)`` in microvolts and the windows' targets, and draws from torch's generator.
"""

import functools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegdl.electrodes import is_site
from eegdl.errors import InputError, check_count, listing
from eegdl.nn import Signal

Targets = Tensor | tuple[Tensor, Tensor, Tensor]  # After mixup: those of both windows, and the share of the first.
Transform = Callable[[Tensor, Tensor], tuple[Tensor, Targets]]  # As braindecode's are.

_FADE = 0.05  # Seconds over which a cut is blended, as a step would ring in the decoder's filters.


@dataclass(frozen=True, kw_only=True)
class Augmentation:
    """Changes each window with some probability. A subclass gives `changed`."""

    probability: float = 0.5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, Real) and 0 <= float(value) <= (1 if name == "probability" else np.inf)):
                limits = "from 0 to 1" if name == "probability" else "of 0 or more"
                raise InputError(f"{type(self).__name__}: {name} is a number {limits}, not {value!r}.")

    def __call__(self, x: Tensor, y: Tensor, signal: Signal) -> tuple[Tensor, Targets]:
        return torch.where(_uniform(x) < self.probability, self.changed(x, y, signal), x), y

    def changed(self, x: Tensor, y: Tensor, signal: Signal) -> Tensor:
        raise NotImplementedError


def _uniform(x: Tensor) -> Tensor:
    """One number from 0 to 1 for each window."""
    return torch.rand_like(x[:, :1, :1])


def _times(x: Tensor, signal: Signal) -> Tensor:
    return signal.tmin + torch.arange(x.shape[-1], dtype=x.dtype, device=x.device) / signal.sfreq


def _after(times: Tensor, moment: Tensor | float) -> Tensor:
    """A ramp that rises from 0 to 1 around a moment."""
    return ((times - moment) / _FADE + 0.5).clamp(0, 1)


def _window_of(signal: Signal) -> tuple[float, float]:
    span = signal.span()
    return signal.tmin + span.start / signal.sfreq, signal.tmin + span.stop / signal.sfreq


@dataclass(frozen=True)
class Noise(Augmentation):
    """Add white Gaussian noise.

    Args:
        deviation: Its standard deviation in microvolts.
        probability: The chance that a window gets it.
    """

    deviation: float = 2.0

    def changed(self, x: Tensor, y: Tensor, signal: Signal) -> Tensor:
        return x + self.deviation * torch.randn_like(x)


@dataclass(frozen=True)
class Gain(Augmentation):
    """Multiply each channel by a factor of its own, as a change in an electrode's contact does.

    Args:
        deviation: The standard deviation of the factor's natural logarithm.
        probability: The chance that a window gets it.
    """

    deviation: float = 0.1

    def changed(self, x: Tensor, y: Tensor, signal: Signal) -> Tensor:
        return x * (self.deviation * torch.randn_like(x[..., :1])).exp()


@dataclass(frozen=True)
class TimeMask(Augmentation):
    """Flatten one stretch of all channels (Mohsenvand et al. 2020).

    Args:
        share: Its length, as a share of the window without its margins.
        probability: The chance that a window gets it.
    """

    share: float = 0.15

    def changed(self, x: Tensor, y: Tensor, signal: Signal) -> Tensor:
        start, stop = _window_of(signal)
        length = min(self.share, 1) * (stop - start)
        first = start + _uniform(x) * (stop - start - length)
        times = _times(x, signal)
        mask = _after(times, first) - _after(times, first + length)
        level = (x * mask).sum(-1, keepdim=True) / mask.sum(-1, keepdim=True).clamp_min(1e-6)
        return x.lerp(level, mask)


@dataclass(frozen=True)
class FrequencyMask(Augmentation):
    """Remove one band from all channels (Cheng et al. 2020).

    Args:
        width: That of the band, in Hz.
        low, high: It lies anywhere between these frequencies.
        probability: The chance that a window gets it.
    """

    width: float = 2.0
    low: float = 1.0
    high: float = 40.0

    def changed(self, x: Tensor, y: Tensor, signal: Signal) -> Tensor:
        length = x.shape[-1]
        first = self.low + _uniform(x) * max(0.0, min(self.high, signal.sfreq / 2) - self.low - self.width)
        frequencies = torch.fft.rfftfreq(length, 1 / signal.sfreq, dtype=x.dtype, device=x.device)
        kept = (frequencies < first) | (frequencies >= first + self.width)
        return torch.fft.irfft(torch.fft.rfft(x) * kept, length)


@dataclass(frozen=True)
class Recombine(Augmentation):
    """Take each segment of a window from some window of the same class in the batch (Lotte 2015).

    Args:
        segments: The equal parts of the window. The margins go with the first and the last.
        probability: The chance that a window gets it.
    """

    segments: int = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("Recombine: segments", self.segments, least=2)

    def changed(self, x: Tensor, y: Tensor, signal: Signal) -> Tensor:
        if y.is_floating_point():
            raise InputError("Recombine mixes the windows of a class, and a regression has none. Use Mixup.")
        same_class = y[:, None] == y
        times = _times(x, signal)
        starts = np.linspace(*_window_of(signal), self.segments + 1)[:-1].tolist()
        recombined = x
        for start in starts:
            donors = torch.rand(len(y), len(y), device=x.device).masked_fill(~same_class, -1).argmax(1)
            recombined = x[donors] if start == starts[0] else recombined.lerp(x[donors], _after(times, start))
        return recombined


@dataclass(frozen=True)
class Mixup(Augmentation):
    """Blend each window with another of the batch, and their losses in the same proportion (Zhang et al. 2018).

    Args:
        alpha: Both parameters of the beta distribution of the proportion. Near 0, little is mixed.
        probability: The chance that a batch gets it.
    """

    alpha: float = 0.2

    def __call__(self, x: Tensor, y: Tensor, signal: Signal) -> tuple[Tensor, Targets]:
        if not self.alpha or torch.rand(()) >= self.probability:
            return x, y
        share = float(torch.distributions.Beta(self.alpha, self.alpha).sample())
        partners = torch.randperm(len(y), device=x.device)
        return x[partners].lerp(x, share), (y, y[partners], x.new_full(y.shape, share))


@dataclass(frozen=True)
class Mirror(Augmentation):
    """Exchange the two sides of the head, and with them two classes, such as the left and the right hand.

    Args:
        probability: The chance that a window gets it.
    """

    def __call__(self, x: Tensor, y: Tensor, signal: Signal) -> tuple[Tensor, Targets]:
        if y.is_floating_point() or y.max() > 1:
            raise InputError("Mirror exchanges two classes, such as left and right. For others, set augment=none.")
        is_mirrored = _uniform(x) < self.probability
        opposite = torch.tensor(_opposite_channels(signal.channels), device=x.device)
        return torch.where(is_mirrored, x[:, opposite], x), torch.where(is_mirrored[:, 0, 0], 1 - y, y)


@functools.cache
def _opposite_channels(channels: Sequence[str]) -> list[int]:
    """The index of each channel's twin on the other side. Odd numbers are on the left, and the next on the right."""

    def twin(name: str) -> str:
        return re.sub(r"\d+", lambda match: str(int(match[0]) + 2 * (int(match[0]) % 2) - 1), name)

    alone = [name for name in channels if not is_site(name) or twin(name) not in channels]
    if alone:
        raise InputError(
            f"Mirror needs 10-05 channels with a twin on the other side, and {listing(alone, 8)} have none."
        )
    return [channels.index(twin(name)) for name in channels]


def augmented(
    transforms: Sequence[Augmentation | Transform], x: Tensor, y: Tensor, signal: Signal
) -> tuple[Tensor, Targets]:
    """Apply the transforms in turn. Each channel's offset comes off first."""
    x = (x - x.mean(-1, keepdim=True)).float()
    targets: Targets = y
    for transform in transforms:
        name = type(transform).__name__
        if isinstance(targets, tuple) and isinstance(transform, Recombine):
            raise InputError("Recombine needs windows of one class each. Put it before mixup.")
        result = transform(x, y, signal) if isinstance(transform, Augmentation) else transform(x, y)
        if not (isinstance(result, tuple) and len(result) == 2 and result[0].shape == x.shape):
            raise InputError(f"augment: {name} must map (windows, targets) to such a pair, of the same shapes.")
        x, changed = result
        if isinstance(targets, tuple) and isinstance(changed, tuple):
            raise InputError(f"augment: {name} mixes targets that are mixed already. Use one mixup.")
        if isinstance(changed, tuple):
            targets = changed
        elif not isinstance(targets, tuple):
            targets = y = changed
    return x, targets


def seed_transforms(transforms: Sequence[Any]) -> None:
    """Seed the generators of braindecode's transforms from torch's, so that they repeat with the run."""
    for transform in transforms:
        if isinstance(getattr(transform, "rng", None), np.random.RandomState):
            transform.rng = np.random.RandomState(int(torch.randint(1 << 31, ())))
        seed_transforms(getattr(transform, "transforms", []))
