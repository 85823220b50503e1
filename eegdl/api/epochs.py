"""From what scikit-learn hands an estimator, epochs or arrays, to windows."""

import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from eegdl.data.labels import Labeller
from eegdl.data.placing import Window
from eegdl.data.recordings import Recording
from eegdl.data.windowing import cut_windows
from eegdl.data.windows import Windows
from eegdl.electrodes import canonical
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, from_epochs, from_mne_epochs
from eegdl.io.tidy import tidy_channels
from eegdl.nn import Signal
from eegdl.tasks.task import Task

log = logging.getLogger(__name__)

Epochs: TypeAlias = mne.BaseEpochs | Sequence[mne.BaseEpochs] | ArrayLike


def _parts_of(X: Epochs) -> list[mne.BaseEpochs]:
    """MNE's epochs as a list, which is what scikit-learn makes of them when it takes some rows. An array has none."""
    parts = list(X) if isinstance(X, list | tuple) else [X]
    return parts if all(isinstance(part, mne.BaseEpochs) for part in parts) else []


@dataclass(frozen=True)
class LabelledEpochs:
    """The epochs of one argument of ``fit``, laid end to end, with each one's label and subject."""

    name: str
    opened: Opened
    labels: NDArray[Any]
    subjects: NDArray[np.str_]

    @staticmethod
    def subject_of(name: str) -> str:
        """The name of the person whose epochs come in this argument of ``fit`` with no subjects."""
        return f"the person of {name}"


@dataclass
class Reader:
    """Reads an estimator's input. ``sfreq``, ``ch_names`` and ``tmin`` describe arrays.

    Attributes:
        channels: Those of the first epochs that it has read, which later arrays are taken to have.
    """

    sfreq: float | None
    ch_names: Sequence[str] | None
    tmin: float
    channels: list[str] = field(default_factory=list)

    def labelled(self, name: str, X: Epochs, y: ArrayLike | None, subjects: ArrayLike | None = None) -> LabelledEpochs:
        parts = _parts_of(X)
        if parts:
            opened = from_mne_epochs(parts)
        elif np.ndim(X) != 3 or self.sfreq is None:
            raise InputError("Give MNE epochs, or an array of (windows, channels, time) and its sfreq.")
        elif y is None:
            raise InputError(f"An array of windows needs its labels, {name.replace('X', 'y')}.")
        else:
            opened = from_epochs(np.asarray(X), self.sfreq, self.ch_names, "uV", self.tmin, pd.DataFrame())
        tidy_channels(opened.raw)
        self.channels = self.channels or list(opened.raw.ch_names)
        assert opened.epochs is not None
        count = len(opened.epochs)
        labels = np.asarray(opened.epochs["marker"] if y is None else y)
        people = (
            np.full(count, LabelledEpochs.subject_of(name)) if subjects is None else np.asarray(subjects).astype(str)
        )
        if not labels.shape == people.shape == (count,):
            raise InputError(f"The labels and the subjects need one value for each of the {count} windows of {name}.")
        return LabelledEpochs(name, opened, labels, people)

    def windows(self, inputs: Sequence[LabelledEpochs], task: type[Task], classes: Mapping[Any, str] | None) -> Windows:
        """Each epoch as a window. ``classes`` has the name of each label, unless the labels are numbers."""
        epochs = inputs[0].opened.epochs
        assert epochs is not None
        sfreq = inputs[0].opened.raw.info["sfreq"]
        first = epochs.iloc[0]
        window = Window((first["start"] - first["zero"]) / sfreq, (first["stop"] - first["zero"]) / sfreq)
        starts = np.cumsum([0, *(len(given.labels) for given in inputs)])
        recordings = [
            Recording(given.name, "", functools.partial(_numbered, given, start))
            for given, start in zip(inputs, starts, strict=False)
        ]
        windows = cut_windows(recordings, window, Labeller())
        labels = np.concatenate([given.labels for given in inputs])[windows.table["label"].astype(int)]
        if classes is None:
            numbers = task.read_labels(pd.Series(labels))
            return replace(windows.with_labels(numbers), classes=task.from_labels(numbers).output_names, task_type=task)
        named = windows.with_labels([classes[label] for label in labels])
        return replace(named, classes=tuple(classes.values()), task_type=task)

    def samples(self, X: Epochs, signal: Signal) -> NDArray[np.float64]:
        """Windows to predict for, in microvolts and with the channels of a decoder's ``signal``."""
        parts = _parts_of(X)
        if parts:
            x = np.concatenate([_samples_of(part, signal) for part in parts])
        else:
            x = np.asarray(X, dtype=np.float64)
            if x.ndim != 3 or x.shape[1] != len(self.channels):
                raise InputError(f"X must be (windows, {len(self.channels)} channels, time), not {x.shape}.")
            x = x[:, [self.channels.index(name) for name in signal.channels]]
        if not np.isfinite(x).all():
            raise InputError("X holds NaN or infinite values.")
        return x


def _numbered(given: LabelledEpochs, start: int) -> Opened:
    """The epochs with their row numbers as markers. A label such as Target would be respelled as a marker."""
    epochs = given.opened.epochs
    assert epochs is not None
    numbers = (start + np.arange(len(epochs))).astype(str)
    return Opened(given.opened.raw, epochs.assign(marker=numbers, subject=given.subjects))


def _samples_of(epochs: mne.BaseEpochs, signal: Signal) -> NDArray[np.float64]:
    indices = {canonical(name): i for i, name in enumerate(epochs.ch_names)}
    indices |= {name: i for i, name in enumerate(epochs.ch_names)}
    missing = [name for name in signal.channels if name not in indices]
    if missing:
        raise InputError(f"The epochs have no channel {listing(missing)}.")
    bad = [name for name in signal.channels if epochs.ch_names[indices[name]] in epochs.info["bads"]]
    if bad:
        log.warning(f"The decoder uses {listing(bad)}, which the epochs mark as bad.")
    if epochs.info["sfreq"] != signal.sfreq or abs(epochs.tmin - signal.tmin) > 0.5 / signal.sfreq:
        raise InputError(f"The decoder takes epochs at {signal.sfreq:g} Hz from {signal.tmin:g} s.")
    return 1e6 * epochs.get_data([indices[name] for name in signal.channels], verbose="error")
