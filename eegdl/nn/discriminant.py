"""A linear head that starts from a closed form."""

import math
from collections.abc import Iterable
from typing import Self

import torch
from torch import Tensor, nn

from eegdl.errors import InputError
from eegdl.functional.support import divide, root
from eegdl.nn.class_means import ClassMeans
from eegdl.nn.descriptions import Description, Features, Signal
from eegdl.nn.stage import Batches, Head

_MOST_FEATURES = 8192  # Of one part, whose covariance is inverted.
_WORTH = 15  # In fine-tuning, the old weights count for this many windows of the rarest class.
_CAUTION = 0.65  # Classes lie further apart among the windows that a discriminant is fitted on than among new ones.


def _stationary(matrix: Tensor, channels: int) -> Tensor:
    """A covariance of flattened ``(channels, time)``, averaged over the pairs of times that are equally far apart."""
    length = len(matrix) // channels
    times = torch.arange(length, device=matrix.device)
    lags = times[:, None] - times + length - 1
    pairs = matrix.view(channels, length, channels, length).transpose(1, 2).flatten(2)
    sums = matrix.new_zeros(channels, channels, 2 * length - 1).index_add_(2, lags.flatten(), pairs)
    return (sums / length)[:, :, lags].transpose(1, 2).reshape_as(matrix)


class Discriminant(Head):
    """A linear head that starts as shrinkage LDA (Blankertz et al. 2011), and is trained from there.

    On few windows that is a far better start than chance. Behind `Branches`, it starts as the mean of one discriminant
    for each. A branch that gives a signal has its noise taken as stationary, so that its covariance is block-Toeplitz
    (Sosulski and Tangermann 2022), which leaves far fewer values to estimate.

    Maps any input, flattened, to ``(classes,)`` logits.

    Args:
        shrinkage: How far each covariance is drawn towards a multiple of the identity, from above 0 to 1.
        dropout: The share of the features that is dropped in training.
    """

    start: Tensor
    start_bias: Tensor
    gain: Tensor
    location: Tensor

    def __init__(self, shrinkage: float = 0.75, dropout: float = 0.0) -> None:
        super().__init__()
        self.shrinkage = shrinkage
        self.dropout = dropout

    def build(self, description: Description, n_classes: int) -> Self:
        if not (0 < self.shrinkage <= 1 and 0 <= self.dropout < 1):
            raise InputError("Discriminant needs a shrinkage above 0 and up to 1, and a dropout from 0 to under 1.")
        parts = description.parts if isinstance(description, Features) else ()
        self._parts = parts or (description,)
        self._sizes = [math.prod(part.shape) for part in self._parts]
        if max(self._sizes) > _MOST_FEATURES:
            raise InputError(
                f"Discriminant takes up to {_MOST_FEATURES:,} features from a branch, not {max(self._sizes):,}. Use "
                "fewer channels, a shorter window or a lower model.sfreq; or model=mlp."
            )
        self.register_buffer("start", torch.zeros(n_classes, sum(self._sizes)))
        self.register_buffer("location", torch.zeros(sum(self._sizes)))
        self.register_buffer("gain", torch.ones(sum(self._sizes)))
        self.register_buffer("start_bias", torch.zeros(n_classes))
        # Weight decay draws these to 0, and so the head back to its start.
        self.weight = nn.Parameter(torch.zeros_like(self.start))
        self.bias = nn.Parameter(torch.zeros(n_classes))
        self.drop = nn.Dropout(self.dropout)
        return self

    def _weights(self) -> Tensor:
        return self.start + self.weight / self.start.shape[1] ** 0.5

    def fit(self, x: Tensor, y: Tensor) -> None:
        self._solve([(x, y)], adapt=False)

    def _fit_on_all(self, x: Tensor, y: Tensor, batches: Batches) -> None:
        if type(self).fit is Discriminant.fit:
            self._solve(batches(), adapt=False)
        else:  # A user's subclass has a fit of its own.
            self.fit(x, y)

    def _adapt(self, batches: Batches) -> None:
        self._solve(batches(), adapt=True)

    def _moments(self, batches: Iterable[tuple[Tensor, Tensor]]) -> tuple[Tensor, list[Tensor], list[int]]:
        """The classes' means, each part's covariance within the classes, and the classes' sizes."""
        classes = ClassMeans()
        origin = None
        products = [self.start.new_zeros(size, size, dtype=torch.float64) for size in self._sizes]
        for x, y in batches:
            x = x.flatten(1).double()
            origin = x[0] if origin is None else origin  # So that offsets do not cancel, and what is constant is 0.
            shifted = x - origin
            classes.add(shifted, y)
            for total, part in zip(products, shifted.split(self._sizes, 1), strict=True):
                total.addmm_(part.T, part)
        assert origin is not None
        counts = origin.new_tensor(classes.counts)
        for total, means in zip(products, classes.means.split(self._sizes, 1), strict=True):
            total.addmm_(means.T * counts, means, alpha=-1).div_(counts.sum())
        return classes.means + origin, products, classes.counts

    @torch.no_grad()
    def _solve(self, batches: Iterable[tuple[Tensor, Tensor]], adapt: bool) -> None:
        """Start from the discriminants of these items. To ``adapt`` is to keep a share of the weights that it has."""
        means, covariances, counts = self._moments(batches)
        kept = _WORTH / (_WORTH + min(counts)) if adapt else 0.0
        centred = means - means.mean(0)
        weights = []
        gains = []
        for part, matrix, signal in zip(self._parts, covariances, centred.split(self._sizes, 1), strict=True):
            matrix = _stationary(matrix, len(part.channels)) if isinstance(part, Signal) else matrix
            variance = matrix.diagonal().mean()
            part_gain = divide(torch.ones_like(variance), root(variance))
            matrix = (1 - self.shrinkage) * matrix * part_gain**2
            matrix.diagonal().add_(self.shrinkage)
            discriminants = torch.linalg.solve(matrix, (signal * part_gain).T).T
            weights.append(discriminants * _CAUTION / len(self._parts))
            gains.append(part_gain.expand(len(matrix)))
        gain = torch.cat(gains)
        start = (1 - kept) * torch.cat(weights, 1) + kept * divide(self._weights() * self.gain, gain)
        self.location.copy_(means.mean(0))
        self.gain.copy_(gain)
        self.start.copy_(start)
        self.start_bias.copy_(-(start * centred * gain).sum(1) / 2)
        self.weight.zero_()
        self.bias.zero_()

    def forward(self, x: Tensor) -> Tensor:
        x = self.drop((x.flatten(1) - self.location) * self.gain)
        return nn.functional.linear(x, self._weights(), self.start_bias + self.bias)
