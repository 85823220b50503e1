"""The means and covariances from which a linear head is solved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from eegdl.functional.support import gram
from eegdl.nn.class_means import ClassMeans


@dataclass(frozen=True)
class Moments:
    """The means and covariances of flattened features, in float64.

    Attributes:
        mean: That of all items.
        responses: ``(outputs, features)``: each class's mean less the mean of those; or for a regression, the features'
            covariance with the target.
        covariances: One for each part of the features: within the classes, or for a regression over all items.
        counts: The items of each class; or all.
        target_mean: Of a regression.
    """

    mean: Tensor
    responses: Tensor
    covariances: list[Tensor]
    counts: Tensor
    target_mean: float = 0.0

    def centre(self, responses: Tensor) -> Tensor:
        """The point from which these responses of the classes would give the mean."""
        return self.mean if len(responses) == 1 else self.mean - self.counts @ responses / self.counts.sum()

    def without(self, part: "Moments") -> "Moments | None":
        """The moments of the rest, given those of some of the items. ``None`` if either lacks a class."""
        if len(part.counts) != len(self.counts) or (part.counts >= self.counts).any():
            return None
        counts = self.counts - part.counts
        n_all, n_part, n_rest = self.counts.sum(), part.counts.sum(), counts.sum()
        # The scatter of all is that of the part, that of the rest, and that between their means.
        gaps = self._class_means - part._class_means
        weights = self.counts * part.counts / counts
        covariances = []
        of_parts = gaps.split([len(matrix) for matrix in self.covariances], 1)
        for whole, own, gap in zip(self.covariances, part.covariances, of_parts, strict=True):
            covariances.append((n_all * whole - n_part * own - gap.T * weights @ gap) / n_rest)
        means = self._class_means + gaps * (part.counts / counts)[:, None]
        mean = counts @ means / n_rest
        if len(counts) > 1:
            return Moments(mean, means - means.mean(0), covariances, counts)
        target_gap = self.target_mean - part.target_mean
        responses = (n_all * self.responses - n_part * part.responses - weights * target_gap * gaps) / n_rest
        return Moments(mean, responses, covariances, counts, self.target_mean + target_gap * float(n_part / n_rest))

    @property
    def _class_means(self) -> Tensor:
        return self.mean[None] if len(self.counts) == 1 else self.centre(self.responses) + self.responses

    @property
    def response_errors(self) -> Tensor:
        """The covariance of each response's error, as a multiple of the features' covariance."""
        n = len(self.counts)
        return 1 / self.counts if n == 1 else (1 - 2 / n) / self.counts + (1 / self.counts).sum() / n**2


def moments_of(batches: Iterable[tuple[Tensor, Tensor]], sizes: Sequence[int], has_classes: bool) -> Moments:
    """The `Moments` from one pass over the items. ``sizes`` are those of the parts of the features."""
    classes = ClassMeans()
    origin = None
    products: list[Tensor] = []
    with_target = target_sum = torch.zeros(())
    for x, y in batches:
        x = x.flatten(1).double()
        if origin is None:
            origin = x[0]  # So that offsets do not cancel, and what is constant is 0.
            products = [x.new_zeros(size, size) for size in sizes]
        shifted = x - origin
        classes.add(shifted, y if has_classes else torch.zeros_like(y, dtype=torch.long))
        for total, part in zip(products, shifted.split(list(sizes), 1), strict=True):
            total += gram(part.T)
        if not has_classes:
            with_target = with_target + y.double() @ shifted
            target_sum = target_sum + y.double().sum()
    assert origin is not None
    counts = origin.new_tensor(classes.counts)
    means = classes.means
    for total, part in zip(products, means.split(list(sizes), 1), strict=True):
        total.addmm_(part.T * counts, part, alpha=-1).div_(counts.sum())
    mean = origin + counts @ means / counts.sum()
    if has_classes:
        return Moments(mean, means - means.mean(0), products, counts)
    return Moments(mean, (with_target - target_sum * means) / counts, products, counts, float(target_sum / counts))


def stationary(matrix: Tensor, channels: int) -> Tensor:
    """A covariance of flattened ``(channels, time)``, averaged over the pairs of times that are equally far apart."""
    length = len(matrix) // channels
    times = torch.arange(length, device=matrix.device)
    lags = times[:, None] - times + length - 1
    pairs = matrix.view(channels, length, channels, length).transpose(1, 2).flatten(2)
    sums = matrix.new_zeros(channels, channels, 2 * length - 1).index_add_(2, lags.flatten(), pairs)
    return (sums / length)[:, :, lags].transpose(1, 2).reshape_as(matrix)
