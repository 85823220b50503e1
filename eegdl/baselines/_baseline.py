"""A scikit-learn estimator behind the same kind of stages as a decoder."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import clone, is_classifier
from sklearn.model_selection import cross_val_predict

from eegdl._errors import InputError
from eegdl.baselines._calibration import as_logits, calibrate
from eegdl.nn._pipeline import Pipeline

_CALIBRATION_FOLDS = 3


@dataclass(frozen=True)
class Baseline:
    """A classic classifier to be run beside the decoder.

    Attributes:
        pipeline: Its stages. Fitted ones are fitted in each fold; trainable ones keep their starting values.
        estimator: A scikit-learn classifier. If it gives no probabilities, its scores are scaled into them by
            cross-validation inside the training windows.
        flatten: Whether it takes ``(windows, features)``, and not ``(windows, channels, time)``.
    """

    pipeline: Pipeline
    estimator: Any
    flatten: bool = True

    def __post_init__(self) -> None:
        if not hasattr(self.estimator, "__sklearn_tags__") or not is_classifier(self.estimator):
            raise InputError(f"{self.estimator!r} is not a scikit-learn classifier.")

    def fit_predict(
        self,
        train: NDArray[np.float32],
        labels: NDArray[np.int64],
        test: NDArray[np.float32],
        balanced: bool,
        seed: int,
    ) -> NDArray[np.float64]:
        """Class probabilities for the ``test`` features; if ``balanced``, as if all classes were equally common."""
        x, new = ((own.reshape(len(own), -1) if self.flatten else own).astype(np.float64) for own in (train, test))
        counts = np.bincount(labels)
        estimator = clone(self.estimator)
        unseeded = [
            name for name, value in estimator.get_params().items() if name.endswith("random_state") and value is None
        ]
        estimator.set_params(**dict.fromkeys(unseeded, seed))
        if hasattr(estimator, "predict_proba"):
            probabilities = estimator.fit(x, labels).predict_proba(new) / (counts if balanced else 1)
            return probabilities / probabilities.sum(1, keepdims=True)
        if balanced and estimator.get_params().get("class_weight", "") is None:
            estimator.set_params(class_weight="balanced")
        held_out = cross_val_predict(
            estimator, x, labels, cv=min(_CALIBRATION_FOLDS, counts.min()), method="decision_function"
        )
        slope, offsets = calibrate(
            as_logits(held_out), labels, 1 / counts[labels] if balanced else np.ones(len(labels))
        )
        return softmax(slope * as_logits(estimator.fit(x, labels).decision_function(new)) + offsets, 1)
