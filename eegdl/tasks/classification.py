"""Telling two or more classes apart."""

import unicodedata
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import scipy.special
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import cross_entropy, one_hot

from eegdl.errors import InputError, listing
from eegdl.functional.calibration import calibrate
from eegdl.spellings import TARGET
from eegdl.tasks import classification_scores
from eegdl.tasks.task import Array, Loss, Score, Seen, Task

if TYPE_CHECKING:
    from torchmetrics import Metric


class Classification(Task):
    """Telling classes apart: targets are class indices, and outputs are probabilities.

    Subclass it for a task whose labels are classes, with another loss or other logits.

    Args:
        classes: The names of the classes. Of two, the second is positive.
    """

    name = "classification"
    kind = "classification"
    estimator_type = "classifier"
    usual_baselines = "features"
    takes_numbers = False
    loss_arguments = "(windows, classes) logits and (windows,) class indices"
    metric_titles = classification_scores.METRICS
    headline = "auc"
    chance = 0.5
    agreement_unit = "Logit"
    agreement_words = "the true class's logit lies above the mean of all by"
    report_sections = ("roc", "confusion", "by_subject", "class_signals")

    def __init__(self, classes: Sequence[str]) -> None:
        super().__init__(classes)
        self.classes = self.output_names

    @classmethod
    def read_labels(cls, labels: pd.Series) -> pd.Series:
        """The labels as classes. Spellings of one number, such as ``1`` and ``1.0``, become the shortest."""
        names = pd.Series(sorted(labels.unique(), key=lambda name: (len(str(name)), str(name))))
        numbers = pd.to_numeric(names.astype(str).str.replace(",", "."), errors="coerce")
        shortest = names.groupby(numbers).transform("first").fillna(names)
        return labels if shortest.equals(names) else labels.map(dict(zip(names, shortest, strict=True)))

    @classmethod
    def from_labels(cls, labels: pd.Series, positive: str | None = None) -> Self:
        """The task of these labels, with the classes in the alphabet's order, and ``positive`` or ``target`` last."""
        classes = sorted(labels.unique())
        _check_spellings(classes)
        if positive is not None and str(positive) not in classes:
            raise InputError(f"data.positive={positive} is not a class. The classes are {listing(classes)}.")
        last = TARGET if positive is None else str(positive)
        return cls(sorted(classes, key=lambda name: name == last))

    def targets(self, labels: pd.Series) -> NDArray[np.int64]:
        return np.asarray(pd.Index(self.classes).get_indexer(labels), dtype=np.int64)

    def labels(self, targets: NDArray[Any]) -> NDArray[np.str_]:
        return np.array(self.classes)[targets.astype(np.intp)]

    def checked_targets(self, targets: Any) -> Tensor:
        advice = f"Targets are one class index for each window, from 0 to {len(self.classes) - 1}"
        try:
            indices = torch.as_tensor(targets)
        except (TypeError, ValueError, RuntimeError):
            raise InputError(f"{advice}, and not the classes' names.") from None
        if indices.ndim != 1:
            raise InputError(f"{advice}. These have the shape {tuple(indices.shape)}.")
        present = indices.unique().tolist()
        strays = [value for value in present if value not in range(len(self.classes))]
        if strays:
            raise InputError(f"{advice}. These include {listing(strays, 6)}.")
        missing = [name for index, name in enumerate(self.classes) if index not in present]
        if missing:
            raise InputError(f"No training window has the class {listing(missing)}. Every class needs some.")
        return indices.long()

    def batch_targets(self, targets: Tensor) -> Tensor:
        return targets.long()

    def strata(self, targets: Tensor) -> Tensor:
        return targets

    def check_output_names(self) -> None:
        if not 2 <= len(set(self.classes)) == len(self.classes):
            raise InputError(f"A decoder needs two or more different classes, not {list(self.classes)}.")

    def outputs(self, logits: Tensor) -> Tensor:
        return logits.softmax(-1)

    def losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        return cross_entropy(logits, targets, reduction="none")

    def stacked_losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        if type(self).losses is not Classification.losses:
            return super().stacked_losses(logits, targets)
        return -logits.log_softmax(1).gather(1, targets[:, None])[:, 0]  # Far quicker with the windows last.

    def batch_loss(
        self,
        logits: Tensor,
        targets: Tensor,
        loss: Loss | None = None,
        class_weights: Tensor | None = None,
        shares: Tensor | None = None,
    ) -> Tensor:
        if loss is None or class_weights is None:
            return super().batch_loss(logits, targets, loss, class_weights, shares)

        def of_each_window(logits: Tensor, targets: Tensor) -> Tensor:
            """Each window's loss, which is the mean of its class if the user's gives only a mean."""
            losses = loss(logits, targets)
            if losses.ndim:
                return losses
            classes, places = targets.unique(return_inverse=True)
            return torch.stack([loss(logits[targets == one], targets[targets == one]) for one in classes])[places]

        return super().batch_loss(logits, targets, of_each_window, class_weights, shares)

    def class_weights(self, targets: Tensor, balanced: bool) -> Tensor:
        n_classes = len(self.classes)
        if not balanced:
            return torch.ones(n_classes)
        counts = torch.bincount(targets, minlength=n_classes)
        return counts.sum() / (n_classes * counts)

    def window_weights(self, targets: Tensor, class_weights: Tensor) -> Tensor:
        return class_weights[targets]

    def priors(self, targets: Tensor, balanced: bool, weights: Tensor | None = None) -> list[float]:
        if balanced:
            return super().priors(targets, balanced)
        totals = torch.bincount(targets, minlength=len(self.classes)).double() * (1 if weights is None else weights)
        return (totals / totals.sum()).tolist()

    def least_squares_values(self, logits: Tensor) -> Tensor:
        """The probabilities, of which one says it all if there are two."""
        return self.outputs(logits)[:, int(len(self.classes) == 2) :]

    def least_squares_targets(self, targets: Tensor) -> Tensor:
        return one_hot(targets, len(self.classes))[:, int(len(self.classes) == 2) :]

    def training_metrics(self) -> dict[str, "Metric"]:
        from torchmetrics.classification import MulticlassAccuracy, MulticlassAUROC  # Only training needs them.

        n_classes = len(self.classes)
        return {
            "auc": MulticlassAUROC(n_classes, validate_args=False),
            "balanced_accuracy": MulticlassAccuracy(n_classes, average="macro", validate_args=False),
        }

    def calibration(self, logits: Tensor, targets: Tensor, balanced: bool) -> tuple[float, list[float]]:
        if not self._is_softmax:
            return super().calibration(logits, targets, balanced)
        weights = self.class_weights(targets, balanced)[targets]
        slope, offsets = calibrate(logits.double().numpy(), targets.numpy(), weights.double().numpy())
        return slope, offsets.tolist()

    def validation_loss(self, outputs: Array, targets: NDArray[Any]) -> float:
        """Cross-entropy, with every class counting equally."""
        losses = -np.log(outputs[np.arange(len(targets)), targets].clip(1e-12))
        return float(np.average(losses, weights=1 / np.bincount(targets)[targets]))

    @property
    def _is_softmax(self) -> bool:
        return type(self).outputs is Classification.outputs

    def contrasts(self, logits: Tensor) -> Tensor:
        """The logarithm of each probability less the mean of all."""
        logarithms = logits if self._is_softmax else self.outputs(logits).clamp_min(1e-12).log()
        return logarithms - logarithms.mean(1, keepdim=True)

    def agreement(self, logits: Tensor, targets: Tensor) -> Tensor:
        """The contrast of the true class, weighted so that the classes count equally."""
        margins = self.contrasts(logits).gather(1, targets[:, None])[:, 0]
        return margins * self.class_weights(targets, balanced=True)[targets]

    def pooled(self, outputs: Array, groups: NDArray[np.intp]) -> Array:
        """The softmax of each group's mean log-probabilities."""
        log_probabilities = pd.DataFrame(np.log(outputs.clip(1e-12)))
        return scipy.special.softmax(log_probabilities.groupby(groups).mean().to_numpy(), 1)

    def prediction_columns(self, outputs: Array, thresholds: Array) -> dict[str, NDArray[Any]]:
        """Each probability, and the predicted class: of two, the second above the threshold; or else the likeliest."""
        predicted = (outputs[:, 1] > thresholds).astype(int) if len(self.classes) == 2 else outputs.argmax(1)
        probabilities = {f"p_{name}": outputs[:, i] for i, name in enumerate(self.classes)}
        return {"predicted": np.array(self.classes)[predicted], **probabilities}

    def score(self, predictions: pd.DataFrame, seen: Seen) -> dict[str, Score]:
        return classification_scores.score(predictions, self.classes, seen)

    def headline_score(self, predictions: pd.DataFrame) -> float:
        return classification_scores.mean_auc(predictions, self.classes)

    def fold_scores(self, predictions: pd.DataFrame) -> Array:
        return classification_scores.fold_aucs(predictions, self.classes)

    def caption(self) -> str:
        if len(self.classes) == 2:
            return f"Positive class: {self.classes[1]}."
        return "Each class against the rest, averaged."


def _check_spellings(classes: Sequence[str]) -> None:
    """Refuse two classes that differ only in case, in a final full stop or in their Unicode form."""
    first_spellings: dict[str, str] = {}
    for name in classes:
        normalised = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        twin = first_spellings.setdefault(normalised, name)
        if twin != name and len(name) > 1:  # Single letters may well be classes in both cases.
            raise InputError(f"The classes {twin!r} and {name!r} look like one. Spell it in one way, or rename one.")
