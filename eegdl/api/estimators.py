"""Decoders as scikit-learn estimators."""

import copy
import functools
import inspect
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import mne
import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from eegdl.api.epochs import Epochs, LabelledEpochs, Reader
from eegdl.api.functions import as_recipe, recipe
from eegdl.api.nested import nested_parameters, with_parameter
from eegdl.api.running import taking_turn
from eegdl.client.aligner import Aligner, Running
from eegdl.data.continuous import windows_of
from eegdl.data.windows import Windows
from eegdl.errors import InputError
from eegdl.experiment.recipe import Recipe
from eegdl.experiment.single_fit import fit_one
from eegdl.export.torch_model import TorchModel
from eegdl.nn import Decoder, Head, Stage
from eegdl.nn.blueprint import built
from eegdl.tasks import Classification, Regression
from eegdl.tasks.task import Task
from eegdl.training.feature_cache import apply
from eegdl.training.optimizers import FULL_BATCH

_OF_TRAINING = ("max_epochs", "patience", "class_weights", "accelerator", "calibrate", "refit", "pool", "align")


@functools.cache
def _default_recipe() -> Recipe:
    return recipe("p300", "baselines=none")


class DecoderEstimator(BaseEstimator):
    """A decoder as a scikit-learn estimator of MNE epochs, or of ``(windows, channels, time)`` in microvolts.

    Each epoch is one window, whatever window the recipe would cut. An argument that is left at ``None`` is the
    recipe's. The settings of the head and the stages are parameters too, such as ``head__dropout`` and
    ``stages__0__high``.

    Args:
        stages: Unbuilt stages.
        head: An unbuilt head.
        recipe: A `eegdl.Recipe`, or an experiment's name. By default ``p300``, which suits event-related potentials.
        sfreq: For arrays, the sampling rate in Hz. It is never guessed.
        ch_names: For arrays, the channel names.
        tmin: For arrays, the time of the first sample in seconds.
        optimizer: ``adamw``, ``sgd``, ``rprop`` or ``lm``.
        optimizer_options: Its arguments, beside the recipe's.
        batch_size: For AdamW and SGD, the windows in a step; ``None`` for all, and ``auto`` for the recipe's.
        validation: The share of the windows that early stopping watches: whole subjects, or one consecutive stretch.
        max_epochs: With a head and no recipe, 100 by default.
        patience, class_weights, accelerator, calibrate, refit: As in the ``trainer`` config.
        pool: With labelled windows of the target person: train on everyone, and then tune on those.
        align: Whiten each window by the covariance of its subject's so far. The windows must then be in time order.
        random_state: The seed of the split, the starting weights and the order of the windows.

    Attributes:
        decoder_: The fitted `eegdl.nn.Decoder`.
    """

    _task: ClassVar[type[Task]]
    # MOABB hands an estimator only what it has asked for.
    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("subjects", "X_target_unlabeled", "X_target_labeled", "y_target_labeled"), True
    )

    def __init__(
        self,
        stages: Sequence[Stage] | None = None,
        head: Head | None = None,
        *,
        recipe: Recipe | str | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        tmin: float = 0.0,
        optimizer: str | None = None,
        optimizer_options: Mapping[str, Any] | None = None,
        batch_size: int | str | None = "auto",
        validation: float | None = None,
        max_epochs: int | None = None,
        patience: int | None = None,
        class_weights: bool | None = None,
        accelerator: str | None = None,
        calibrate: bool | None = None,
        refit: bool | None = None,
        pool: bool | None = None,
        align: bool | None = None,
        random_state: int | None = None,
    ) -> None:
        self.stages = stages
        self.head = head
        self.recipe = recipe
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.tmin = tmin
        self.optimizer = optimizer
        self.optimizer_options = optimizer_options
        self.batch_size = batch_size
        self.validation = validation
        self.max_epochs = max_epochs
        self.patience = patience
        self.class_weights = class_weights
        self.accelerator = accelerator
        self.calibrate = calibrate
        self.refit = refit
        self.pool = pool
        self.align = align
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. An older pickle has no recipe, pool or alignment, and holds the channels in place of a reader."""
        state = {"recipe": None, "pool": None, "align": None} | state
        if "_channels" in state:
            reader = Reader(state["sfreq"], state["ch_names"], state["tmin"], state.pop("_channels"))
            state |= {"_reader": reader, "_sitting": None}
        super().__setstate__(state)

    # Parameters

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters. With ``deep``, the settings of any stages and head that were given are among them."""
        parameters = super().get_params(deep=False)
        return parameters | nested_parameters({"stages": self.stages, "head": self.head}) if deep else parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters. A nested one makes a changed copy of the stages or the head, be they the recipe's."""
        super().set_params(**{name: value for name, value in parameters.items() if "__" not in name})
        for path, value in parameters.items():
            name, _, rest = path.partition("__")
            if not rest:
                continue
            if name not in ("stages", "head", "optimizer_options"):
                raise InputError(f"{path}: Only stages, head and optimizer_options have nested parameters.")
            current = getattr(self, name)
            if name == "optimizer_options":
                self.optimizer_options = {**(current or {}), rest: value}
                continue
            if current is None:
                base = self._recipe()
                current = built(getattr(base, name))
                if name == "head" and self.recipe is None:  # It is still the default head.
                    self.max_epochs = base.training.max_epochs
            setattr(self, name, with_parameter(current, rest, value, path))
        return self

    def _recipe(self) -> Recipe:
        """The recipe, with all that the other arguments change."""
        base = _default_recipe() if self.recipe is None else as_recipe(self.recipe)
        changes = {name: getattr(self, name) for name in _OF_TRAINING if getattr(self, name) is not None}
        if self.recipe is None and self.head is not None:
            changes.setdefault("max_epochs", 100)
        optimizer = self.optimizer or base.training.optimizer
        options = base.training.optimizer_options if optimizer == base.training.optimizer else {}
        batch_size = base.training.batch_size if self.batch_size == "auto" else self.batch_size
        training = replace(
            base.training,
            optimizer=optimizer,
            optimizer_options={**options, **(self.optimizer_options or {})},
            batch_size=None if optimizer in FULL_BATCH else batch_size,
            stack=False,  # There is only one network.
            **changes,
        )
        return replace(
            base,
            stages=base.stages if self.stages is None else list(self.stages),
            head=base.head if self.head is None else self.head,
            task=base.task if issubclass(base.task_type, self._task) else self._task,
            training=training,
            split=base.split if self.validation is None else replace(base.split, validation=self.validation),
            seed=base.seed if self.random_state is None else self.random_state,
            alarm=None,
            control=None,
        )

    # Fitting and predicting

    def fit(
        self,
        X: Epochs,
        y: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        *,
        subjects: ArrayLike | None = None,
        X_target_unlabeled: Epochs | None = None,
        X_target_labeled: Epochs | None = None,
        y_target_labeled: ArrayLike | None = None,
    ) -> Self:
        """Train a new decoder.

        Args:
            X: MNE epochs, a list of them, or an array.
            y: The labels. Epochs bring their event names if there are none.
            groups, subjects: Each window's subject, under scikit-learn's name or MOABB's.
            X_target_unlabeled: Earlier windows of the person who is to be decoded, from which alignment starts.
            X_target_labeled, y_target_labeled: Such windows with their labels, which are also trained on.
        """
        chosen = self._recipe()
        self._reader = Reader(self.sfreq, self.ch_names, self.tmin)
        inputs = [self._reader.labelled("X", X, y, groups if subjects is None else subjects)]
        if X_target_labeled is not None:
            inputs.append(self._reader.labelled("X_target_labeled", X_target_labeled, y_target_labeled))
        windows = self._reader.windows(inputs, chosen.task_type, self._label_names(inputs))
        target = None if X_target_labeled is None else LabelledEpochs.subject_of("X_target_labeled")
        self.decoder_ = self._trained(chosen, windows, target)
        self._sitting = self._sitting_after([one for one in (X_target_unlabeled, X_target_labeled) if one is not None])
        return self

    def _label_names(self, inputs: Sequence[LabelledEpochs]) -> dict[Any, str] | None:
        """The name of each class, in the order of the outputs."""
        return None

    @staticmethod
    def _trained(recipe: Recipe, windows: Windows, target: str | None = None) -> Decoder:
        with taking_turn(recipe.training.device):
            return fit_one(recipe, windows, target)

    def _samples(self, X: Epochs) -> NDArray[np.float64]:
        x = self._reader.samples(X, self.decoder_.signal)
        TorchModel(self.decoder_).check_scale(x)
        return x

    def _aligner(self) -> tuple[Aligner, NDArray[np.float64]]:
        """How the decoder's sessions are aligned, and the covariance from which they start."""
        stage = self.decoder_.alignment
        assert stage is not None
        return Aligner(self.decoder_.signal.sfreq, stage.band, stage.memory, stage.cuts), np.array(stage.covariance)

    def _sitting_after(self, earlier: Sequence[Epochs]) -> Running | None:
        """The state of the alignment, if there is any, after the target person's earlier windows."""
        if self.decoder_.alignment is None:
            return None
        aligner, start = self._aligner()
        sitting = aligner.running(start)
        for windows in earlier:
            aligner.for_decoder(sitting, start, self._samples(windows))
        return sitting

    def _outputs(self, X: Epochs) -> NDArray[np.float64]:
        """The decoder's outputs. With alignment, ``X`` is one sitting, which follows the target person's windows."""
        check_is_fitted(self)
        x = self._samples(X)
        if self._sitting is not None:
            aligner, start = self._aligner()
            x = aligner.for_decoder(copy.deepcopy(self._sitting), start, x)
        return apply(self.decoder_, x, torch.device("cpu")).double().numpy()


def _about(kind: str) -> str:
    """The estimators' common docstring, indented as in the source on any version of Python."""
    text = inspect.cleandoc(str(DecoderEstimator.__doc__)).replace("estimator", kind, 1)
    return textwrap.indent(text, "    ").lstrip()


class DecoderClassifier(ClassifierMixin, DecoderEstimator):
    __doc__ = f"""{_about("classifier")}

    Example:
        >>> windows = eegdl.load_windows(None, "p300", simulate=dict(subjects=1, text="HI"))
        >>> classifier = eegdl.DecoderClassifier(sfreq=256, tmin=windows.signal.tmin, max_epochs=1)
        >>> classifier.fit(windows.x[:], windows.table["label"]).predict_proba(windows.x[:5]).shape
        (5, 2)
    """
    _task = Classification

    def _label_names(self, inputs: Sequence[LabelledEpochs]) -> dict[Any, str]:
        labels = np.concatenate([given.labels for given in inputs])
        if pd.isna(labels).any():
            raise InputError("Some labels are NaN or None. Leave those windows out.")
        self.classes_ = np.unique(labels)
        return {label: str(label) for label in self.classes_}

    def predict_proba(self, X: Epochs) -> NDArray[np.float64]:
        """Probabilities in the order of ``classes_``. The channels of epochs are matched by name."""
        probabilities = self._outputs(X)
        return probabilities / probabilities.sum(1, keepdims=True)

    def predict(self, X: Epochs) -> NDArray[Any]:
        """Each window's class: the likeliest, unless the recipe has a threshold chosen."""
        probabilities = self.predict_proba(X)
        if len(self.classes_) == 2:
            threshold = self.decoder_.metadata.get("use", {}).get("threshold", 0.5)
            return self.classes_[(probabilities[:, 1] > threshold).astype(int)]
        return self.classes_[probabilities.argmax(1)]


class DecoderRegressor(RegressorMixin, DecoderEstimator):
    __doc__ = f"""{_about("regressor")}

    Example:
        >>> import numpy as np
        >>> from eegdl import nn
        >>> sizes = np.linspace(5, 20, 60)
        >>> x = sizes[:, None, None] * np.random.default_rng(0).normal(size=(60, 2, 128))
        >>> regressor = eegdl.DecoderRegressor([nn.Variance()], nn.Discriminant(), sfreq=128, max_epochs=2)
        >>> bool(regressor.fit(x, sizes).score(x, sizes) > 0.8)
        True
    """
    _task = Regression

    def predict(self, X: Epochs) -> NDArray[np.float64]:
        """Each window's number, in the unit of the labels."""
        return self._outputs(X)[:, 0]


def fit_recordings(
    recordings: mne.io.BaseRaw | Sequence[mne.io.BaseRaw],
    events: Mapping[object, object] | None = None,
    *,
    tmin: float = 0.0,
    tmax: float = 0.8,
    margin: float = 0.5,
    step: float | None = None,
    channels: Sequence[str] | None = None,
    **settings: Any,
) -> Decoder:
    """Train a decoder on continuous MNE recordings, which are left unchanged.

    Args:
        recordings: One or several. With three or more, whole ones are set aside for early stopping.
        events: Marker to class. Markers named ``target`` and ``nontarget`` need none.
        tmin, tmax, margin: The window around each marker, in seconds.
        step: Slide windows of that length by this much through the annotations instead.
        channels: By default, the good EEG channels that all have.
        **settings: Arguments of `DecoderClassifier`, such as ``stages`` and ``head``.
    """
    windows = windows_of(recordings, events, tmin, tmax, margin, step, channels)
    return DecoderEstimator._trained(DecoderClassifier(**settings)._recipe(), windows)
