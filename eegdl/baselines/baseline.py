"""A scikit-learn estimator behind the same kind of stages as a decoder."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import is_classifier, is_regressor
from sklearn.model_selection import StratifiedKFold

from eegdl.baselines.conversion import Step, steps_of
from eegdl.baselines.quick_forms import KERNEL_MACHINES, quick_form
from eegdl.baselines.shrinkage import parts_of
from eegdl.errors import InputError, check_count
from eegdl.functional.calibration import Array, as_logits, calibrate
from eegdl.nn import Decoder
from eegdl.nn.pipeline import Pipeline
from eegdl.nn.sklearn_head import Frozen
from eegdl.tasks import Classification, Regression
from eegdl.tasks.task import Task

_CALIBRATION_FOLDS = 3
_AGREEMENT = 1e-5
_MOST_VALUES = 1 << 27  # Of the training windows' features: 1 GB.
_MOST_FOR_KERNELS = 5000  # Windows. Time and memory grow with the square of their number.

FeatureArray = NDArray[np.float32]


def _shaped(x: FeatureArray, flatten: bool) -> Array:
    return (x.reshape(len(x), -1) if flatten else x).astype(np.float64)


@dataclass(frozen=True)
class Classifier:
    """A fitted estimator that gives class probabilities.

    They are ``softmax(slope * scores + offsets)``. With no ``slope``, the scores are the logarithms of its own.
    """

    estimator: Any
    flatten: bool
    slope: float | None
    offsets: Array

    def predict(self, features: FeatureArray) -> Array:
        x = _shaped(features, self.flatten)
        if self.slope is not None:
            return softmax(self.slope * as_logits(self.estimator.decision_function(x)) + self.offsets, 1)
        probabilities = self.estimator.predict_proba(x) * np.exp(self.offsets)
        return probabilities / probabilities.sum(1, keepdims=True)

    def behind(self, pipeline: Pipeline, classes: tuple[str, ...], features: FeatureArray) -> Decoder:
        """The estimator as a decoder, with the fitted ``pipeline``'s stages. It is checked on ``features``.

        Raises:
            NotImplementedError: If the estimator cannot be put in that form.
        """
        slope = 1.0 if self.slope is None else self.slope
        steps = [*steps_of(self.estimator), ("scale", slope, self.offsets)]
        decoder = _as_decoder(pipeline, Classification(classes), steps, self.flatten)
        _check_agreement(decoder, features, self.predict(features))
        return decoder


@dataclass(frozen=True)
class Regressor:
    """An estimator that was fitted to standardised ``targets``."""

    estimator: Any
    flatten: bool
    targets: Array

    def predict(self, features: FeatureArray) -> Array:
        return self.targets.mean() + self.targets.std(ddof=1) * self._standardised(features)

    def _standardised(self, features: FeatureArray) -> Array:
        return np.reshape(self.estimator.predict(_shaped(features, self.flatten)), (-1, 1))

    def behind(self, pipeline: Pipeline, classes: tuple[str, ...], features: FeatureArray) -> Decoder:
        """The estimator as a decoder, as `Classifier.behind` gives one."""
        decoder = _as_decoder(pipeline, Regression(classes), list(steps_of(self.estimator)), self.flatten)
        decoder.fit_target_scale(torch.tensor(self.targets))
        _check_agreement(decoder, features, self._standardised(features))
        return decoder


def _as_decoder(pipeline: Pipeline, task: Task, steps: list[Step], flatten: bool) -> Decoder:
    if flatten:
        steps = [("flatten",), *steps]
    head = Frozen([(name, list(map(np.shape, arrays))) for name, *arrays in steps])
    decoder = Decoder(pipeline.signal, task.output_names, pipeline.fresh_copy().built, head, task=task.name).eval()
    decoder.pipeline.load_state_dict(pipeline.state_dict())
    all_arrays = itertools.chain.from_iterable(arrays for _, *arrays in steps)
    head.fill([np.array(array, dtype=np.float64) for array in all_arrays])
    return decoder


def _check_agreement(decoder: Decoder, features: FeatureArray, expected: Array) -> None:
    got = decoder.task.outputs(decoder.head(torch.tensor(features, dtype=torch.float64))).numpy()
    if not np.abs(got - expected).max() <= _AGREEMENT:
        raise NotImplementedError("its settings give outputs that its stored form would not")


@dataclass(frozen=True)
class Baseline:
    """A classic model to be run beside the decoder.

    Attributes:
        pipeline: Its stages. Fitted ones are fitted in each fold; trainable ones keep their starting values.
        estimator: A scikit-learn classifier or regressor. If a classifier gives no probabilities, its scores are scaled
            into them by cross-validation inside the training windows.
        flatten: Whether it takes ``(windows, features)``, and not ``(windows, channels, time)``.
        most_windows: The most that it is fitted on. By default, as many as take a reasonable time and memory.
    """

    pipeline: Pipeline
    estimator: Any
    flatten: bool = True
    most_windows: int | None = None

    def __post_init__(self) -> None:
        if self.most_windows is not None:
            check_count("most_windows", self.most_windows, least=2)
        is_estimator = hasattr(self.estimator, "__sklearn_tags__")
        if not (is_estimator and (is_classifier(self.estimator) or is_regressor(self.estimator))):
            raise InputError(f"{self.estimator!r} is not a scikit-learn classifier or regressor.")

    @property
    def capacity(self) -> int:
        """The most windows that the estimator is fitted on."""
        in_memory = _MOST_VALUES // math.prod(self.pipeline.output.shape)
        has_kernel = any(isinstance(part, KERNEL_MACHINES) for part in parts_of(self.estimator))
        return self.most_windows or min(in_memory, _MOST_FOR_KERNELS if has_kernel else in_memory)

    def fit(self, features: FeatureArray, labels: NDArray[Any], balanced: bool, seed: int) -> Classifier | Regressor:
        """Fit the estimator. If ``balanced``, its probabilities are as if all classes were equally common."""
        x = _shaped(features, self.flatten)
        estimator = quick_form(self.estimator, x[0].size, 0 if is_regressor(self.estimator) else labels.max() + 1)
        gives_probabilities = hasattr(estimator, "predict_proba")
        defaults: dict[str, object] = {"random_state": seed}
        if balanced and is_classifier(estimator) and not gives_probabilities:
            defaults["class_weight"] = "balanced"
        for path, value in estimator.get_params().items():
            name = path.rpartition("__")[2]  # In a pipeline, the step's name comes first.
            if value is None and name in defaults:
                estimator.set_params(**{path: defaults[name]})
        if is_regressor(estimator):
            return Regressor(estimator.fit(x, (labels - labels.mean()) / labels.std(ddof=1)), self.flatten, labels)
        counts = np.bincount(labels)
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
