"""Training from Python, on MNE objects or arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeAlias

import mne
import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from eegdl.data.continuous import windows_of
from eegdl.data.labels import Labeller
from eegdl.data.recordings import Recording
from eegdl.data.splits import validation_fold
from eegdl.data.windowing import Window, cut_windows
from eegdl.data.windows import Windows
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, from_epochs, from_mne_epochs
from eegdl.io.channels import canonical
from eegdl.io.tidy import tidy_channels
from eegdl.nn import (
    Align,
    Branches,
    Butterworth,
    Crop,
    Decoder,
    Discriminant,
    Head,
    Resample,
    Stage,
    Standardize,
    TangentSpace,
    Whiten,
    XdawnCovariance,
)
from eegdl.nn.stage import fresh_copy
from eegdl.training.feature_cache import FeatureCache, apply
from eegdl.training.fit import fit_decoder
from eegdl.training.optimizers import DEFAULT_OPTIONS, FULL_BATCH
from eegdl.training.settings import Training

Epochs: TypeAlias = mne.BaseEpochs | ArrayLike


def default_stages() -> list[Stage]:
    """The stages of ``model=xdawn_bank``."""

    def scaler() -> Stage:
        return Standardize(robust=True, clip=4.0)

    bands = [(None, 2.0), (2.0, 8.0), (8.0, None)]
    covariances = [
        [Butterworth(low, high, 2), Crop(), scaler(), XdawnCovariance(), TangentSpace("euclid")] for low, high in bands
    ]
    waveform = [scaler(), Whiten(0.2), Align(), Crop()]
    return [Butterworth(0.25, 16.0, 2), Resample(50.0), Branches([*covariances, waveform])]


class DecoderClassifier(ClassifierMixin, BaseEstimator):
    """A decoder as a scikit-learn classifier of MNE epochs, or of ``(windows, channels, time)`` in microvolts.

    Args:
        stages: Unbuilt stages. By default, those of ``model=xdawn_bank``, which suit event-related potentials.
        head: An unbuilt head. By default, that of ``model=xdawn_bank``.
        sfreq: For arrays, the sampling rate in Hz. It is never guessed.
        ch_names: For arrays, the channel names.
        tmin: For arrays, the time of the first sample in seconds.
        optimizer: ``adamw``, ``sgd``, ``rprop`` or ``lm``.
        optimizer_options: Its arguments. By default, AdamW has ``lr=0.001`` and ``weight_decay=5``.
        batch_size: For AdamW and SGD, the windows in a step.
        validation: The share of the windows, in one consecutive stretch, that early stopping watches.
        max_epochs: By default 10 with the default head, and otherwise 100.
        patience, class_weights, accelerator, calibrate, refit: As in the ``trainer`` config.
        random_state: The seed of the split, the starting weights and the order of the windows.

    Attributes:
        decoder_: The fitted `eegdl.nn.Decoder`.
    """

    def __init__(
        self,
        stages: Sequence[Stage] | None = None,
        head: Head | None = None,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        tmin: float = 0.0,
        optimizer: str = "adamw",
        optimizer_options: Mapping[str, Any] | None = None,
        batch_size: int | None = 64,
        validation: float = 0.15,
        max_epochs: int | None = None,
        patience: int = 10,
        class_weights: bool = True,
        accelerator: str = "auto",
        calibrate: bool = True,
        refit: bool = True,
        random_state: int = 0,
    ) -> None:
        self.stages = stages
        self.head = head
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
        self.random_state = random_state
        self.calibrate = calibrate
        self.refit = refit

    def fit(self, X: Epochs, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Self:
        """Train. Epochs bring their event names if there is no ``y``. ``groups`` are the subjects."""
        opened = self._open(X)
        epochs = opened.epochs
        assert epochs is not None
        if y is None and not isinstance(X, mne.BaseEpochs):
            raise InputError("An array of windows needs its labels, y.")
        labels = np.asarray(epochs["marker"] if y is None else y)
        subjects = np.zeros(len(epochs), dtype=int) if groups is None else np.asarray(groups)
        if not labels.shape == subjects.shape == (len(epochs),):
            raise InputError(f"y and groups need one value for each of the {len(epochs)} windows.")
        self.classes_, indices = np.unique(labels, return_inverse=True)
        # The markers are numbers, as a name such as Target would be taken for a marker's and respelled.
        labelled = Opened(opened.raw, epochs.assign(marker=indices.astype(str), subject=subjects.astype(str)))
        sfreq = opened.raw.info["sfreq"]
        first = epochs.iloc[0]
        window = Window((first["start"] - first["zero"]) / sfreq, (first["stop"] - first["zero"]) / sfreq)
        windows = cut_windows([Recording("X", "", lambda: labelled)], window, Labeller())
        classes = tuple(map(str, self.classes_))
        table = windows.table.assign(label=[classes[int(marker)] for marker in windows.table["label"]])
        self.decoder_ = self._train(replace(windows, table=table, classes=classes))
        return self

    def predict_proba(self, X: Epochs) -> NDArray[np.float64]:
        """Probabilities in the order of ``classes_``. The channels of epochs are matched by name."""
        check_is_fitted(self)
        x = self._samples_of_epochs(X) if isinstance(X, mne.BaseEpochs) else self._samples_of_array(X)
        if not np.isfinite(x).all():
            raise InputError("X holds NaN or infinite values.")
        probabilities = apply(self.decoder_, x, torch.device("cpu")).double()
        return (probabilities / probabilities.sum(1, keepdim=True)).numpy()

    def predict(self, X: Epochs) -> NDArray[Any]:
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(1)]

    def _samples_of_epochs(self, epochs: mne.BaseEpochs) -> NDArray[np.float64]:
        signal = self.decoder_.signal
        indices = {canonical(name): i for i, name in enumerate(epochs.ch_names)}
        indices |= {name: i for i, name in enumerate(epochs.ch_names)}
        missing = [name for name in signal.channels if name not in indices]
        if missing:
            raise InputError(f"The epochs have no channel {listing(missing)}.")
        if epochs.info["sfreq"] != signal.sfreq or abs(epochs.tmin - signal.tmin) > 0.5 / signal.sfreq:
            raise InputError(f"The decoder takes epochs at {signal.sfreq:g} Hz from {signal.tmin:g} s.")
        return 1e6 * epochs.get_data([indices[name] for name in signal.channels], verbose="error")

    def _samples_of_array(self, array: ArrayLike) -> NDArray[np.float64]:
        x = np.asarray(array, dtype=np.float64)
        if x.ndim != 3 or x.shape[1] != len(self._channels):
            raise InputError(f"X must be (windows, {len(self._channels)} channels, time), not {x.shape}.")
        return x[:, [self._channels.index(name) for name in self.decoder_.signal.channels]]

    def _open(self, X: Epochs) -> Opened:
        if isinstance(X, mne.BaseEpochs):
            opened = from_mne_epochs(X)
        elif np.ndim(X) != 3 or self.sfreq is None:
            raise InputError("Give MNE epochs, or an array of (windows, channels, time) and its sfreq.")
        else:
            opened = from_epochs(np.asarray(X), self.sfreq, self.ch_names, "uV", self.tmin, pd.DataFrame())
        tidy_channels(opened.raw)
        self._channels = list(opened.raw.ch_names)
        return opened

    def _train(self, windows: Windows) -> Decoder:
        default_epochs = 10 if self.head is None else 100
        settings = Training(
            self.optimizer,
            {**DEFAULT_OPTIONS.get(self.optimizer, {}), **(self.optimizer_options or {})},
            batch_size=None if self.optimizer in FULL_BATCH else self.batch_size,
            max_epochs=default_epochs if self.max_epochs is None else self.max_epochs,
            patience=self.patience,
            class_weights=self.class_weights,
            accelerator=self.accelerator,
            calibrate=self.calibrate,
            refit=self.refit,
        )
        stages = default_stages() if self.stages is None else [fresh_copy(stage) for stage in self.stages]
        head = Discriminant() if self.head is None else fresh_copy(self.head)
        fold = validation_fold(windows.table, self.validation, self.random_state)
        with torch.random.fork_rng():
            template = Decoder(windows.signal, windows.classes, stages, head)
            settings.check(template, torch.tensor(windows.y[fold.train]))
            cache = FeatureCache(windows, settings.device)
            decoder, _ = fit_decoder(template, cache, fold, settings, self.random_state)
        return decoder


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
    return DecoderClassifier(**settings)._train(windows)
