"""Predicting a number."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.errors import InputError, listing
from eegdl.functional.support import divide
from eegdl.tasks import regression_scores
from eegdl.tasks.task import Array, Score, Seen, Task

if TYPE_CHECKING:
    from torchmetrics import Metric


def as_numbers(labels: pd.Series) -> pd.Series:
    """NaN for a label that is no finite number. A decimal comma is read as a point."""
    numbers = pd.to_numeric(labels.astype(str).str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    return numbers.astype(np.float64).where(np.isfinite(numbers))


class Regression(Task):
    """Targets and the one output are in the unit of the labels. The head and the loss work in standard deviations."""

    name = "regression"
    has_classes = False
    metric_titles = regression_scores.METRICS
    metrics_with_a_unit = ("mae", "rmse")
    headline = "r2"
    chance = 0.0
    report_sections = ("scatter", "by_subject")

    @classmethod
    def read_labels(cls, labels: pd.Series) -> pd.Series:
        numbers = as_numbers(labels)
        if numbers.isna().any():
            raise InputError(
                f"task=regression needs labels that are numbers, and these are not: "
                f"{listing(labels[numbers.isna()].unique(), 6)}. Name a column of numbers with data.label=, or give "
                "each marker one with 'data.events={MARKER:NUMBER}'."
            )
        return numbers

    @classmethod
    def from_labels(cls, labels: pd.Series, positive: str | None = None) -> Self:
        if positive is not None:
            raise InputError("task=regression has no positive class. Leave data.positive at null.")
        return cls(["value"])

    def targets(self, labels: pd.Series) -> NDArray[np.float64]:
        return labels.to_numpy(np.float64)

    def checked_targets(self, targets: Any) -> Tensor:
        try:
            values = torch.as_tensor(targets).double()
        except (TypeError, ValueError, RuntimeError):
            raise InputError("Targets are one number for each window, and not text.") from None
        if values.ndim != 1 or not values.isfinite().all():
            raise InputError(f"Targets are one finite number for each window. These have the shape {[*values.shape]}.")
        if len(values.unique()) < 2:
            raise InputError("All training windows have the same target, so there is nothing to learn.")
        return values

    def strata(self, targets: Tensor) -> Tensor:
        """The lower and the upper half."""
        median = targets.median()
        return (targets > median if median < targets.max() else targets >= median).long()

    def outputs(self, logits: Tensor) -> Tensor:
        return logits

    def losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        return (logits.reshape_as(targets) - targets).square()

    def class_weights(self, targets: Tensor, balanced: bool) -> Tensor:
        return torch.ones(1)

    def training_metrics(self) -> dict[str, "Metric"]:
        from torchmetrics.regression import MeanAbsoluteError  # Only training needs it.

        return {"mae": MeanAbsoluteError()}

    def calibration(self, logits: Tensor, targets: Tensor, balanced: bool) -> tuple[float, list[float]]:
        """Shrink towards the training mean, as far as least squares asks. Few windows cannot tell a better mean."""
        values = logits[:, 0].double()
        slope = values @ targets.double() / values.square().sum().clamp_min(1e-30)
        return float(slope.clamp(0.01, 1.5)), [0.0]

    def validation_loss(self, outputs: Array, targets: NDArray[Any]) -> float:
        return float(np.square(outputs[:, 0] - targets).mean())

    def agreement(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Its mean is the slope of the outputs over the targets."""
        deviations = targets - targets.mean()
        return (logits[:, 0] - logits.mean()) * divide(deviations, deviations.square().mean())

    def pooled(self, outputs: Array, groups: NDArray[np.intp]) -> Array:
        return pd.DataFrame(outputs).groupby(groups).mean().to_numpy()

    def prediction_columns(self, outputs: Array, thresholds: Array) -> dict[str, NDArray[Any]]:
        return {"predicted": outputs[:, 0]}

    def score(self, predictions: pd.DataFrame, seen: Seen) -> dict[str, Score]:
        return regression_scores.score(predictions, seen)

    def headline_score(self, predictions: pd.DataFrame) -> float:
        return regression_scores.r_squared(predictions)

    def fold_scores(self, predictions: pd.DataFrame) -> Array:
        return np.array([self.headline_score(fold) for _, fold in predictions.groupby(["repeat", "fold"])])

    def caption(self) -> str:
        return "All held-out predictions count together. Errors are in the unit of the labels."
