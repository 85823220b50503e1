"""Learning from recordings with no labels, by telling which window comes next to which."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import normalize

from eegdl.errors import InputError
from eegdl.tasks.intervals import proportion_interval, units_of
from eegdl.tasks.regression import Regression
from eegdl.tasks.task import Array, Score, Seen, Task

if TYPE_CHECKING:
    from torchmetrics import Metric

_SIZE = 16  # Of an embedding.
_TEMPERATURE = 0.2
_FAR = 8  # Windows. From this far on, one of the same recording is compared with a neighbour.


class SelfSupervised(Regression):
    """Contrast in time: a window's embedding is to be nearer to its neighbours' than to any other in the batch.

    The loss is InfoNCE (van den Oord et al. 2018), and the pairs are those of relative positioning (Banville et al.
    2021). A window's target is its place in time, which jumps between recordings. The outputs are the embedding.
    """

    name = "self_supervised"
    kind = "embedding"
    names = tuple(f"z{i + 1}" for i in range(_SIZE))
    estimator_type = "none"
    usual_baselines = "none"
    has_labels = False
    run_length = 16
    loss_arguments = "(windows, 16) embeddings and (windows,) places in time"
    metric_titles: ClassVar = {"neighbour_accuracy": "Neighbour accuracy"}
    metrics_with_a_unit = ()
    headline = "neighbour_accuracy"
    chance = 0.5
    report_sections = ("by_subject",)

    @classmethod
    def read_labels(cls, labels: pd.Series) -> pd.Series:
        """Each window's place in time, from the name of its recording."""
        return (1 + 1000 * labels.ne(labels.shift())).cumsum().astype(np.float64)

    def outputs(self, logits: Tensor) -> Tensor:
        return normalize(logits, dim=-1)

    target_scale = Task.target_scale
    standardised = Task.standardised
    rescaled = Task.rescaled
    output_unit = Task.output_unit

    def losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        """Each window's contrastive loss. One with no neighbour in the batch has a loss of 0."""
        embeddings = self.outputs(logits)
        distances = (targets[:, None] - targets).abs()
        similarities = (embeddings @ embeddings.T / _TEMPERATURE).masked_fill(distances == 0, -1e4)
        is_neighbour = distances == 1
        return -(similarities.log_softmax(1) * is_neighbour).sum(1) / is_neighbour.sum(1).clamp_min(1)

    def stacked_losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        raise InputError("task=self_supervised compares the windows of a batch. Set trainer.stack=false.")

    def least_squares_values(self, logits: Tensor) -> Tensor:
        raise InputError("task=self_supervised has no values to fit. Use another optimizer than lm.")

    def training_metrics(self) -> dict[str, "Metric"]:
        return {}

    def calibration(self, logits: Tensor, targets: Tensor, balanced: bool) -> tuple[float, list[float]]:
        return 1.0, [0.0] * _SIZE

    def validation_loss(self, outputs: Array, targets: NDArray[Any]) -> float:
        parts = zip(torch.tensor(outputs).split(256), torch.tensor(targets).split(256), strict=True)
        return float(torch.cat([self.losses(*part) for part in parts]).mean())

    def prediction_columns(self, outputs: Array, thresholds: Array) -> dict[str, NDArray[Any]]:
        return dict(zip(self.names, outputs.T, strict=True))

    def _nearer(self, predictions: pd.DataFrame) -> Array:
        """For each window, whether the next is nearer than a far one of its recording; NaN if there is no such pair."""
        embeddings = predictions[list(self.names)].to_numpy()
        places = predictions["label"].to_numpy()
        nearer = np.full(len(predictions), np.nan)
        for rows in predictions.groupby(["repeat", "fold", "recording"]).indices.values():
            own = rows[:-1]
            far = np.roll(rows, -min(_FAR, len(rows) // 2))[:-1]
            to_next, to_far = ((embeddings[own] * embeddings[other]).sum(1) for other in (rows[1:], far))
            is_pair = (np.diff(places[rows]) == 1) & (np.abs(places[far] - places[own]) > 1)
            nearer[own[is_pair]] = (0.5 + 0.5 * np.sign(to_next - to_far))[is_pair]
        return nearer

    def score(self, predictions: pd.DataFrame, seen: Seen) -> dict[str, Score]:
        nearer = pd.Series(self._nearer(predictions))
        _, units = units_of(predictions)
        values = np.array([nearer[units != unit].mean() for unit in range(-1, units.max() + 1)])
        return {self.headline: proportion_interval(values, max(1, nearer.count()), 1.0)}

    def headline_score(self, predictions: pd.DataFrame) -> float:
        return float(pd.Series(self._nearer(predictions)).mean())

    def caption(self) -> str:
        return "How often a window's embedding is nearer to the next than to a far one of its recording. Chance is 0.5."
