"""The interface that training, evaluation and the report use in place of knowing the kind of target."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from torch import Tensor

if TYPE_CHECKING:
    from torchmetrics import Metric

Array = NDArray[np.float64]
Seen = Mapping[tuple[int, int], NDArray[np.intp]]  # The rows that each repeat and fold trained or validated on.


class Score(TypedDict):
    """A metric with its 95% interval. ``None`` where undefined, as is the precision of a model that never says yes."""

    value: float | None
    low: float | None
    high: float | None


class Task(ABC):
    """One kind of target.

    A window's *label* is its cell in the table of windows. Its *target* is the number that the loss gets. The head
    gives *logits*, and the decoder gives *outputs*.

    Attributes:
        name: Its value of ``task=``.
        has_classes: Whether the targets are class indices.
        output_names: A name for each logit.
        metric_titles: The keys of `score`, each with its title in tables.
        metrics_with_a_unit: Those that are in the unit of the labels.
        headline: The key of the metric by which models are compared. Higher is better.
        chance: The headline metric of a model that knows nothing.
        report_sections: The names of the report's sections on held-out predictions.
    """

    name: ClassVar[str]
    has_classes: ClassVar[bool]
    output_names: tuple[str, ...]
    metric_titles: ClassVar[Mapping[str, str]]
    metrics_with_a_unit: ClassVar[tuple[str, ...]] = ()
    headline: ClassVar[str]
    chance: ClassVar[float]
    report_sections: ClassVar[tuple[str, ...]]

    def __init__(self, output_names: Sequence[str]) -> None:
        self.output_names = tuple(output_names)

    @property
    def headline_title(self) -> str:
        return self.metric_titles[self.headline]

    # Labels

    @classmethod
    @abstractmethod
    def read_labels(cls, labels: pd.Series) -> pd.Series:
        """From the labels as the recordings spell them to the column of the table of windows."""

    @classmethod
    @abstractmethod
    def from_labels(cls, labels: pd.Series, positive: str | None = None) -> Self:
        """The task of a data set with these labels. ``positive`` is ``data.positive``."""

    @abstractmethod
    def targets(self, labels: pd.Series) -> NDArray[Any]:
        """Each label's target."""

    @abstractmethod
    def checked_targets(self, targets: Any) -> Tensor:
        """A user's training targets, ``(windows,)``, in the dtype of the loss. Refuses those that cannot be learned."""

    @abstractmethod
    def strata(self, targets: Tensor) -> Tensor:
        """The class indices that fitted stages get for these training targets."""

    # Training

    @abstractmethod
    def outputs(self, logits: Tensor) -> Tensor:
        """What the decoder returns for ``(..., outputs)`` logits."""

    @abstractmethod
    def losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        """The default loss of each window, ``(windows,)``."""

    @abstractmethod
    def class_weights(self, targets: Tensor, balanced: bool) -> Tensor:
        """``(outputs,)``: the weight in the loss of a window of each class. Their mean over ``targets`` is 1."""

    @abstractmethod
    def training_metrics(self) -> dict[str, "Metric"]:
        """The metrics that are logged beside the validation loss. Each takes outputs and targets."""

    @abstractmethod
    def calibration(self, logits: Tensor, targets: Tensor, balanced: bool) -> tuple[float, list[float]]:
        """The slope and offsets that make a head's logits suit the targets of windows that it was not trained on."""

    # Held-out predictions

    @abstractmethod
    def validation_loss(self, outputs: Array, targets: NDArray[Any]) -> float:
        """What the candidates of a model are compared by."""

    @abstractmethod
    def agreement(self, logits: Tensor, targets: Tensor) -> Tensor:
        """How far each window's logits lean towards its target. It is linear in them, and averages 0 by chance."""

    @abstractmethod
    def pooled(self, outputs: Array, groups: NDArray[np.intp]) -> Array:
        """One row of outputs for each group of windows, such as a person's."""

    @abstractmethod
    def prediction_columns(self, outputs: Array, thresholds: Array) -> dict[str, NDArray[Any]]:
        """The columns of ``predictions.csv`` from ``predicted`` on."""

    @abstractmethod
    def score(self, predictions: pd.DataFrame, seen: Seen) -> dict[str, Score]:
        """Every metric of one model's predictions, whose index gives each window's row."""

    @abstractmethod
    def headline_score(self, predictions: pd.DataFrame) -> float:
        """The headline metric alone, with no interval."""

    @abstractmethod
    def fold_scores(self, predictions: pd.DataFrame) -> Array:
        """The headline metric in each fold."""

    @abstractmethod
    def caption(self) -> str:
        """A sentence on how the scores are to be read."""
