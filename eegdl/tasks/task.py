"""The interface that training, evaluation and the report use in place of knowing the kind of target."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypedDict

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.errors import InputError, did_you_mean, listing

if TYPE_CHECKING:
    from torchmetrics import Metric

Array = NDArray[np.float64]
Loss = Callable[[Tensor, Tensor], Tensor]
Seen = Mapping[tuple[int, int], NDArray[np.intp]]  # The rows that each repeat and fold trained or validated on.

_KNOWN: dict[str, type["Task"]] = {}  # Those that the running program has defined. A checkpoint can name no others.


class Score(TypedDict):
    """A metric with its 95% interval. ``None`` where undefined, as is the precision of a model that never says yes."""

    value: float | None
    low: float | None
    high: float | None


class Task(ABC):
    """One kind of target.

    A window's *label* is its cell in the table of windows. Its *target* is the number that the loss gets. The head
    gives *logits*, and the decoder gives *outputs*.

    Args:
        output_names: A name for each output.

    Attributes:
        name: What a checkpoint calls the task. By default, the module and name of its class.
        kind: ``classification`` or ``regression``: how a client reads the outputs.
        estimator_type: That of the scikit-learn estimators which can be its baselines.
        usual_baselines: The value of ``baselines=`` that suits it.
        takes_numbers: Whether a marker that is a number is its own label.
        has_labels: Whether its targets come from labels. If not, windows slide through whole recordings.
        run_length: How many windows that follow each other in time are kept together in a batch.
        loss_arguments: What a user's loss is given, in words.
        metric_titles: The keys of `score`, each with its title in tables.
        metrics_with_a_unit: The keys of the metrics that are in the unit of the labels.
        headline: The key of the metric by which models are compared. Higher is better.
        chance: The headline metric of a model that knows nothing.
        agreement_unit, agreement_words: What the report calls `agreement`, on an axis and before its value.
        report_sections: The names of the report's sections on held-out predictions.
    """

    name: ClassVar[str]
    kind: ClassVar[str]
    estimator_type: ClassVar[str]
    usual_baselines: ClassVar[str]
    takes_numbers: ClassVar[bool]
    has_labels: ClassVar[bool] = True
    run_length: ClassVar[int] = 1
    loss_arguments: ClassVar[str]
    metric_titles: ClassVar[Mapping[str, str]]
    metrics_with_a_unit: ClassVar[tuple[str, ...]] = ()
    headline: ClassVar[str]
    chance: ClassVar[float]
    agreement_unit: ClassVar[str]
    agreement_words: ClassVar[str]
    report_sections: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):
            cls.name = f"{cls.__module__}.{cls.__qualname__}"
        if cls.name in _KNOWN and _KNOWN[cls.name].__module__.startswith("eegdl."):
            raise InputError(f"There is a task named {cls.name} already. Give {cls.__name__} another name.")
        _KNOWN[cls.name] = cls

    def __init__(self, output_names: Sequence[str]) -> None:
        self.output_names = tuple(output_names)

    @property
    def headline_title(self) -> str:
        return self.metric_titles[self.headline]

    @property
    def is_binary(self) -> bool:
        """Whether the outputs are the probabilities of two classes, as spellers, alarms and thresholds need."""
        return self.kind == "classification" and len(self.output_names) == 2

    # Labels

    @classmethod
    @abstractmethod
    def read_labels(cls, labels: pd.Series) -> pd.Series:
        """The column of the table of windows, from the labels as the recordings spell them."""

    @classmethod
    @abstractmethod
    def from_labels(cls, labels: pd.Series, positive: str | None = None) -> Self:
        """The task of a data set with these labels. ``positive`` is ``data.positive``."""

    @abstractmethod
    def targets(self, labels: pd.Series) -> NDArray[Any]:
        """Each label's target."""

    @abstractmethod
    def labels(self, targets: NDArray[Any]) -> NDArray[Any]:
        """Each target's label."""

    @abstractmethod
    def checked_targets(self, targets: Any) -> Tensor:
        """A user's training targets, ``(windows,)``, in the dtype of the loss. Refuses those that cannot be learned."""

    @abstractmethod
    def batch_targets(self, targets: Tensor) -> Tensor:
        """The targets of one batch of a user's loader, in the dtype and shape of the loss."""

    @abstractmethod
    def strata(self, targets: Tensor) -> Tensor:
        """The class indices that fitted stages get for these training targets."""

    # Outputs

    @property
    def n_logits(self) -> int:
        """The number of values that the head gives for a window."""
        return len(self.output_names)

    @abstractmethod
    def check_output_names(self) -> None:
        """Refuse outputs that no decoder could have."""

    @abstractmethod
    def outputs(self, logits: Tensor) -> Tensor:
        """The decoder's outputs, ``(..., outputs)``, from ``(..., logits)``."""

    def target_scale(self, targets: Tensor | None = None) -> Tensor:
        """The numbers that a decoder keeps of its training targets, or has before it has seen any. By default, none."""
        return torch.empty(0)

    def standardised(self, targets: Tensor, scale: Tensor) -> Tensor:
        """Targets in the units of the head."""
        return targets

    def rescaled(self, logits: Tensor, scale: Tensor) -> Tensor:
        """The head's logits in the units of the targets."""
        return logits

    def output_unit(self, scale: Tensor) -> float:
        """The size of a typical output."""
        return 1.0

    # Training

    @abstractmethod
    def losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        """The loss of each window, ``(windows,)``, from ``(windows, logits)`` and standardised targets."""

    def stacked_losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        """`losses` for many networks: ``(networks, windows)`` from ``(networks, logits, windows)``."""
        return self.losses(logits.mT.flatten(0, 1), targets.flatten()).view_as(targets)

    def batch_loss(
        self,
        logits: Tensor,
        targets: Tensor,
        loss: Loss | None = None,
        class_weights: Tensor | None = None,
        shares: Tensor | None = None,
    ) -> Tensor:
        """The mean over a batch of each window's loss, times the weight of its class and its share in a mixup.

        A user's ``loss`` takes the place of `losses`, and may give only its mean.
        """
        losses = (loss or self.losses)(logits, targets)
        weights = None if class_weights is None else self.window_weights(targets, class_weights)
        if shares is not None:
            weights = shares if weights is None else shares * weights
        if weights is None:
            return losses.mean()
        return (losses.reshape(len(targets), -1).mean(1) * weights).mean() if losses.ndim else losses * weights.mean()

    def class_weights(self, targets: Tensor, balanced: bool) -> Tensor:
        """The weight in the loss of a window of each class, ``(outputs,)``. Their mean over ``targets`` is 1."""
        return torch.ones(len(self.output_names))

    def window_weights(self, targets: Tensor, class_weights: Tensor) -> Tensor:
        """Each window's weight in the loss."""
        return class_weights.new_ones(len(targets))

    def priors(self, targets: Tensor, balanced: bool, weights: Tensor | None = None) -> list[float]:
        """The share of each class that a model assumes, whose loss was ``balanced`` or had ``weights`` of its own."""
        return [1 / len(self.output_names)] * len(self.output_names)

    @abstractmethod
    def least_squares_values(self, logits: Tensor) -> Tensor:
        """The values that Levenberg–Marquardt fits, ``(windows, values)``."""

    @abstractmethod
    def least_squares_targets(self, targets: Tensor) -> Tensor:
        """The values that `least_squares_values` should have."""

    @abstractmethod
    def training_metrics(self) -> dict[str, "Metric"]:
        """The metrics that are logged beside the validation loss. Each takes `metric_inputs` and targets."""

    def metric_inputs(self, outputs: Tensor) -> Tensor:
        """The part of the outputs that the training metrics take."""
        return outputs

    def calibration(self, logits: Tensor, targets: Tensor, balanced: bool) -> tuple[float, list[float]]:
        """The slope and offsets that give a head's logits the least loss on windows that it was not trained on."""
        log_slope = torch.zeros((), requires_grad=True)
        offsets = torch.zeros(self.n_logits, requires_grad=True)
        weights = self.class_weights(targets, balanced)
        optimizer = torch.optim.LBFGS([log_slope, offsets], max_iter=50, line_search_fn="strong_wolfe")

        def penalised_loss() -> Tensor:
            optimizer.zero_grad()
            loss = self.batch_loss(log_slope.exp() * logits + offsets, targets, class_weights=weights)
            # Few windows can be told apart perfectly, and would then ask for a slope without end.
            loss = loss + (log_slope.square() + offsets.square().sum()) / (2 * len(targets))
            loss.backward()
            return loss

        optimizer.step(penalised_loss)
        return float(log_slope.detach().exp()), offsets.tolist()

    # Held-out predictions

    @abstractmethod
    def validation_loss(self, outputs: Array, targets: NDArray[Any]) -> float:
        """The figure by which the candidates of a model are compared."""

    @abstractmethod
    def contrasts(self, logits: Tensor) -> Tensor:
        """The value that speaks for each output, ``(windows, outputs)``."""

    @abstractmethod
    def agreement(self, logits: Tensor, targets: Tensor) -> Tensor:
        """How far each window's `contrasts` lean towards its target. It is linear in them, and 0 by chance."""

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


def task_named(task: str | type[Task]) -> type[Task]:
    """The class of a task that is given by its name, or as a class."""
    if isinstance(task, type) and issubclass(task, Task):
        _KNOWN[task.name] = task  # A class that came from another process got its name after it was defined.
        return task
    if not isinstance(task, str) or task not in _KNOWN:
        raise InputError(
            f"Unknown task {task!r}.{did_you_mean(task, _KNOWN)} Choose among: {listing(_KNOWN)}. If it is your own, "
            "import its module first, which a command does with --import MODULE."
        )
    return _KNOWN[task]
