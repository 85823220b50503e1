"""A scikit-learn estimator behind the same kind of stages as a decoder."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import clone, is_classifier
from sklearn.model_selection import StratifiedKFold

from eegdl.baselines.conversion import steps_of
from eegdl.errors import InputError
from eegdl.functional.calibration import Array, as_logits, calibrate
from eegdl.nn import Decoder
from eegdl.nn.pipeline import Pipeline
from eegdl.nn.sklearn_head import Frozen

_CALIBRATION_FOLDS = 3
_AGREEMENT = 1e-5

Features = NDArray[np.float32]


def _shaped(x: Features, flatten: bool) -> Array:
    return (x.reshape(len(x), -1) if flatten else x).astype(np.float64)


@dataclass(frozen=True)
class Classifier:
    """A fitted estimator. Its probabilities are ``softmax(slope * scores + offsets)``; with no ``slope``, the scores
    are the logarithms of its own probabilities."""

    estimator: Any
    flatten: bool
    slope: float | None
    offsets: Array

    def predict(self, features: Features) -> Array:
        x = _shaped(features, self.flatten)
        if self.slope is not None:
            return softmax(self.slope * as_logits(self.estimator.decision_function(x)) + self.offsets, 1)
        probabilities = self.estimator.predict_proba(x) * np.exp(self.offsets)
        return probabilities / probabilities.sum(1, keepdims=True)

    def behind(self, pipeline: Pipeline, classes: tuple[str, ...], features: Features) -> Decoder:
        """The same as a decoder, with the fitted ``pipeline``'s stages. It is checked on ``features``.

        Raises:
            NotImplementedError: If the estimator cannot be put in that form.
        """
        slope = 1.0 if self.slope is None else self.slope
        steps = [*steps_of(self.estimator), ("scale", slope, self.offsets)]
        if self.flatten:
            steps.insert(0, ("flatten",))
        head = Frozen([(name, list(map(np.shape, arrays))) for name, *arrays in steps])
        fitted = pipeline.state_dict()
        decoder = Decoder(pipeline.signal, classes, pipeline.fresh_copy().built, head).eval()
        decoder.pipeline.load_state_dict(fitted)
        all_arrays = itertools.chain.from_iterable(arrays for _, *arrays in steps)
        head.fill([np.array(array, dtype=np.float64) for array in all_arrays])
        got = head(torch.tensor(features, dtype=torch.float64)).softmax(1).numpy()
        if not np.abs(got - self.predict(features)).max() <= _AGREEMENT:
            raise NotImplementedError("its settings give probabilities that its stored form would not")
        return decoder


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

    def fit(self, features: Features, labels: NDArray[np.int64], balanced: bool, seed: int) -> Classifier:
        """If ``balanced``, the probabilities are as if all classes were equally common."""
        x = _shaped(features, self.flatten)
        counts = np.bincount(labels)
        estimator = clone(self.estimator)
        gives_probabilities = hasattr(estimator, "predict_proba")
        defaults: dict[str, object] = {"random_state": seed}
        if balanced and not gives_probabilities:
            defaults["class_weight"] = "balanced"
        for path, value in estimator.get_params().items():
            name = path.rpartition("__")[2]  # In a pipeline, the step's name comes first.
            if value is None and name in defaults:
                estimator.set_params(**{path: defaults[name]})
        if gives_probabilities:
            return Classifier(estimator.fit(x, labels), self.flatten, None, -np.log(counts) * balanced)
        held_out = np.empty((len(x), len(counts)))
        folds = StratifiedKFold(min(_CALIBRATION_FOLDS, counts.min()))
        for fitted_on, scored in folds.split(x, labels):
            estimator.fit(x[fitted_on], labels[fitted_on])
            held_out[scored] = as_logits(estimator.decision_function(x[scored]))
        weights = 1 / counts[labels] if balanced else np.ones(len(labels))
        slope, offsets = calibrate(held_out, labels, weights)
        return Classifier(estimator.fit(x, labels), self.flatten, slope, offsets)
