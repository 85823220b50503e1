"""The loss over all the batches of an epoch."""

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

    def update(self, loss: Tensor, weight: Tensor | float = 1.0) -> None:
        """Add a batch's summed loss, and the summed weight of its windows. By default, batches count equally."""
        self.total.add_(loss)
        self.weight.add_(weight)

    def compute(self) -> Tensor:
        return self.total / self.weight
