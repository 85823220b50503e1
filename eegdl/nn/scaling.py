"""Stages that bring values to a common scale."""

import numpy as np
import torch
from torch import Tensor

from eegdl.descriptions import Description, Features, Graphs, Signal
from eegdl.errors import InputError
from eegdl.functional.support import centre, divide, gram, is_plain_cpu, root
from eegdl.nn.stage import Stage

_MAD_TO_SD = 1.482602218505602  # For a normal distribution.


class ZScore(Stage):
    """Give each channel of each window mean 0 and standard deviation 1 over time.

    It keeps the shape ``(channels, time)``. A flat channel becomes 0.
    """

    def transform(self, x: Tensor) -> Tensor:
        x = centre(x)
        return x * divide(torch.ones_like(x[..., :1]), root(x.square().mean(-1, keepdim=True)))


class Scale(Stage):
    """Multiply by a constant, as for a network that was trained on µV / 100. It keeps the shape ``(channels, time)``.

    Args:
        factor: The constant.
    """

    linear = True

    def __init__(self, factor: float) -> None:
        super().__init__()
        self.factor = factor

    def transform(self, x: Tensor) -> Tensor:
        return x * self.factor


def _medians(rows: Tensor) -> Tensor:
    """Each row's median, the lower of an even number. On a CPU, NumPy finds it several times sooner than torch."""
    middle = (rows.shape[1] - 1) // 2
    if is_plain_cpu(rows):
        return torch.from_numpy(np.partition(rows.detach().numpy(), middle)[:, middle])
    return rows.sort().values[:, middle]


class Standardize(Stage):
    """Centre and scale each feature, or each channel of a signal, by its values in the training windows.

    It keeps the shape of its input. What is constant in training becomes 0.

    Args:
        robust: Use the median and the median absolute deviation, which artefacts hardly move.
        clip: Then squash values smoothly into ``±clip``, as ``clip * tanh(x / clip)``.
    """

    takes = (Signal, Features, Graphs)
    location: Tensor
    gain: Tensor

    def __init__(self, robust: bool = False, clip: float | None = None) -> None:
        super().__init__()
        self.robust = robust
        self.clip = clip

    def describe(self, description: Description) -> Description:
        if self.clip is not None and not self.clip > 0:
            raise InputError(f"clip must be above 0 or null, not {self.clip}.")
        shape = (len(description.channels), 1) if isinstance(description, Signal) else description.shape
        self.register_buffer("location", torch.zeros(shape))
        self.register_buffer("gain", torch.ones(shape))
        return description

    def fit(self, x: Tensor, y: Tensor) -> None:
        values = x.movedim(-2, 0).flatten(1) if isinstance(self.input, Signal) else x.flatten(1).T.contiguous()
        scale = values.new_zeros(len(values), dtype=torch.float64)
        if self.robust:
            location = _medians(values)
            scale = _MAD_TO_SD * _medians((values - location[:, None]).abs_()).double()
        else:
            location = values.mean(1, dtype=torch.float64)
        if not (self.robust and scale.all()):
            scale = torch.where(scale > 0, scale, centre(values.double()).square_().mean(1).sqrt())
        # A graph's diagonal, for one, varies by rounding alone.
        scale = scale.masked_fill(scale <= 8 * torch.finfo(x.dtype).eps * location.abs(), 0)
        self.location.copy_(location.view_as(self.location))
        self.gain.copy_(divide(torch.ones_like(scale), scale).view_as(self.gain))

    def transform(self, x: Tensor) -> Tensor:
        if self.clip is None:
            return (x - self.location).mul_(self.gain)
        return self.clip * (x - self.location).mul_(self.gain / self.clip).tanh_()


def whitening(matrix: Tensor, shrinkage: float) -> Tensor:
    """The inverse square root of a covariance that has been drawn towards a multiple of the identity."""
    variances, axes = torch.linalg.eigh(matrix)
    shrunk = (1 - shrinkage) * variances + shrinkage * variances.mean()
    return divide(axes, root(shrunk)) @ axes.T


class Whiten(Stage):
    """Decorrelate the channels by their covariance in the training windows (ZCA; Bell and Sejnowski 1997).

    It keeps the shape ``(channels, time)``, and each channel as close to what it was as whitening allows.

    Args:
        shrinkage: How far that covariance is drawn towards a multiple of the identity, from above 0 to 1. It keeps
            weak directions, such as that of an average reference, from being blown up.
    """

    matrix: Tensor

    def __init__(self, shrinkage: float = 0.2) -> None:
        super().__init__()
        self.shrinkage = shrinkage

    def describe(self, signal: Signal) -> Signal:
        if not 0 < self.shrinkage <= 1:
            raise InputError(f"shrinkage must be above 0 and at most 1, not {self.shrinkage}.")
        self.register_buffer("matrix", torch.eye(len(signal.channels)))
        return signal

    def fit(self, x: Tensor, y: Tensor) -> None:
        samples = x.transpose(0, 1).to(torch.float64, copy=True, memory_format=torch.contiguous_format).flatten(1)
        samples -= samples[:, :1].clone()  # As `centre` does, but with no second copy.
        samples -= samples.mean(1, keepdim=True)
        self.matrix.copy_(whitening(gram(samples) / samples.shape[1], self.shrinkage))

    def transform(self, x: Tensor) -> Tensor:
        return self.matrix.to(x.dtype) @ x
