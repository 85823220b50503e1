"""Each class's mean over items that come a batch at a time."""

import torch
from torch import Tensor


class ClassMeans:
    """The mean of each class that occurs, in the order of their indices, added up in float64."""

    def __init__(self) -> None:
        self._sums: dict[int, Tensor] = {}
        self._counts: dict[int, int] = {}

    def add(self, x: Tensor, y: Tensor) -> None:
        for label in y.unique().tolist():
            members = x[y == label].double()
            self._sums[label] = self._sums.get(label, 0) + members.sum(0)
            self._counts[label] = self._counts.get(label, 0) + len(members)

    @property
    def counts(self) -> list[int]:
        return [self._counts[label] for label in sorted(self._counts)]

    @property
    def means(self) -> Tensor:
        """The means so far, ``(classes, ...)``."""
        return torch.stack([self._sums[label] / self._counts[label] for label in sorted(self._sums)])
