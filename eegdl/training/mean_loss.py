"""The loss over all the batches of a held-out set."""

import torch
from torch import Tensor
from torchmetrics import Metric


class MeanLoss(Metric):
    """The weighted mean of the batches' losses, which is NaN if any of them is.

    torchmetrics' ``MeanMetric`` either drops a NaN, which hides a diverged fit, or ignores the weights.
    """

    total: Tensor
    weight: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("total", torch.zeros(()), dist_reduce_fx="sum")
        self.add_state("weight", torch.zeros(()), dist_reduce_fx="sum")

    def update(self, loss: Tensor, weights: Tensor) -> None:
        """Add a batch: the mean of its windows' weighted losses, and each window's weight."""
        self.total += loss * len(weights)
        self.weight += weights.sum()

    def compute(self) -> Tensor:
        return self.total / self.weight
