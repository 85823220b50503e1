"""Predicting a number."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.errors import InputError, listing
from eegdl.functional.support import divide
from eegdl.numerals import as_numbers
from eegdl.tasks import regression_scores
from eegdl.tasks.task import Array, Loss, Score, Seen, Task

if TYPE_CHECKING:
    from torchmetrics import Metric


class Regression(Task):
    """Predicting a number: outputs are in the unit of the labels, and the head and loss in standard deviations.

    Subclass it for a task whose labels are numbers, with another loss or further outputs.

    Args:
        output_names: A name for each output. The first output is the prediction.

    Attributes:
        names: The names that the outputs have in a run.
    """

    name = "regression"
    kind = "regression"
    names: ClassVar[tuple[str, ...]] = ("value",)
    estimator_type = "regressor"
    usual_baselines = "regression"
    takes_numbers = True
    loss_arguments = "(windows,) outputs and targets"
    metric_titles = regression_scores.METRICS
    metrics_with_a_unit: ClassVar[tuple[str, ...]] = ("mae", "rmse")
    headline = "r2"
    chance = 0.0
    agreement_unit = "Slope"
    agreement_words = "the outputs follow the labels with a slope of"
    report_sections: ClassVar[tuple[str, ...]] = ("scatter", "by_subject")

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
        return cls(cls.names)

    def targets(self, labels: pd.Series) -> NDArray[np.float64]:
        return labels.to_numpy(np.float64)

    def labels(self, targets: NDArray[Any]) -> NDArray[np.float64]:
        return targets.astype(np.float64)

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

    def batch_targets(self, targets: Tensor) -> Tensor:
        return targets.reshape(len(targets))

    def strata(self, targets: Tensor) -> Tensor:
        """Two strata: 0 for the lower half of the targets, and 1 for the upper."""
        median = targets.median()
        return (targets > median if median < targets.max() else targets >= median).long()

    def check_output_names(self) -> None:
        if len(self.output_names) != len(self.names):
            wanted = "one output, such as ['age']" if len(self.names) == 1 else f"the outputs {list(self.names)}"
            raise InputError(f"A regression has {wanted}, not {list(self.output_names)}.")

    def outputs(self, logits: Tensor) -> Tensor:
        return logits

    def target_scale(self, targets: Tensor | None = None) -> Tensor:
        """The mean and the standard deviation of the targets."""
        return torch.tensor([0.0, 1.0]) if targets is None else torch.stack([targets.mean(), targets.std()])

    def standardised(self, targets: Tensor, scale: Tensor) -> Tensor:
        mean, deviation = scale.to(targets.device)
        return ((targets - mean) / deviation).to(scale.dtype)

    def rescaled(self, logits: Tensor, scale: Tensor) -> Tensor:
        return scale[0] + scale[1] * logits

    def output_unit(self, scale: Tensor) -> float:
        return float(scale[1])

    def losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        return (logits.reshape(len(targets), -1)[:, 0] - targets).square()

    def batch_loss(
        self,
        logits: Tensor,
        targets: Tensor,
        loss: Loss | None = None,
        class_weights: Tensor | None = None,
        shares: Tensor | None = None,
    ) -> Tensor:
        """The mean loss of a batch. A user's loss gets a single logit in the shape of the targets."""
        return super().batch_loss(logits if loss is None else logits.squeeze(1), targets, loss, None, shares)

    def least_squares_values(self, logits: Tensor) -> Tensor:
        return self.outputs(logits)[:, :1]

    def least_squares_targets(self, targets: Tensor) -> Tensor:
        return targets[:, None]

    def training_metrics(self) -> dict[str, "Metric"]:
        from torchmetrics.regression import MeanAbsoluteError  # Only training needs it.

        return {"mae": MeanAbsoluteError()}

    def metric_inputs(self, outputs: Tensor) -> Tensor:
        return outputs[:, 0]

    def calibration(self, logits: Tensor, targets: Tensor, balanced: bool) -> tuple[float, list[float]]:
        """Shrink towards the training mean, as far as least squares asks. Few windows cannot tell a better mean."""
        if type(self).losses is not Regression.losses:
            return super().calibration(logits, targets, balanced)
        values = logits[:, 0].double()
        slope = values @ targets.double() / values.square().sum().clamp_min(1e-30)
        return float(slope.clamp(0.01, 1.5)), [0.0]

    def validation_loss(self, outputs: Array, targets: NDArray[Any]) -> float:
        return float(np.square(outputs[:, 0] - targets).mean())

    def contrasts(self, logits: Tensor) -> Tensor:
        return self.outputs(logits)[:, :1]

    def agreement(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Each window's share in the slope of the predictions over the targets."""
        predicted = self.contrasts(logits)[:, 0]
        deviations = targets - targets.mean()
        return (predicted - predicted.mean()) * divide(deviations, deviations.square().mean())

    def pooled(self, outputs: Array, groups: NDArray[np.intp]) -> Array:
        return pd.DataFrame(outputs).groupby(groups).mean().to_numpy()

    def prediction_columns(self, outputs: Array, thresholds: Array) -> dict[str, NDArray[Any]]:
        return dict(zip(["predicted", *self.output_names[1:]], outputs.T, strict=True))

    def score(self, predictions: pd.DataFrame, seen: Seen) -> dict[str, Score]:
        return regression_scores.score(predictions, seen)

    def headline_score(self, predictions: pd.DataFrame) -> float:
        return float(regression_scores.metrics_of(predictions)["r2"])

    def fold_scores(self, predictions: pd.DataFrame) -> Array:
        return np.array([self.headline_score(fold) for _, fold in predictions.groupby(["repeat", "fold"])])

    def caption(self) -> str:
        return "All held-out predictions count together. Errors are in the unit of the labels."
