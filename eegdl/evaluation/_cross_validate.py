"""Running a decoder and its baselines on the same folds."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from eegdl._errors import InputError
from eegdl.baselines._baseline import Baseline
from eegdl.data._splits import Fold
from eegdl.data._windows import Windows
from eegdl.nn import Decoder
from eegdl.training._data import Prepared, apply
from eegdl.training._fit import History, fit_decoder
from eegdl.training._settings import Training


class Observer:
    """Hears how a cross-validation is going."""

    def epoch(self, number: int) -> None:
        """The decoder has finished an epoch."""

    def fold(self, number: int, history: History) -> None:
        """All models have finished a fold."""


@dataclass(frozen=True)
class Outcome:
    """Held-out predictions in the form of ``predictions.csv``, each fold's training curves, and each model's time."""

    predictions: pd.DataFrame
    histories: list[History]
    seconds: dict[str, float]


def fold_seed(seed: int, number: int) -> int:
    """A seed that depends on no other fold, so folds can run in any order."""
    return int(np.random.SeedSequence([seed, number]).generate_state(1)[0] >> 1)


def cross_validate(
    data: Prepared,
    folds: Sequence[Fold],
    models: Mapping[str, Decoder | Baseline],
    settings: Training,
    seed: int,
    observer: Observer | None = None,
) -> Outcome:
    """Fit every model afresh in every fold, and predict the fold's test windows.

    Baselines do not stop early, so they are fitted on the validation windows too.
    """
    observer = observer or Observer()
    frames: dict[str, list[pd.DataFrame]] = {name: [] for name in models}
    histories: list[History] = []
    seconds = dict.fromkeys(models, 0.0)
    for number, fold in enumerate(folds):
        history: History = []
        # Baselines go first: one that cannot be fitted fails before any time is spent on training.
        for name, model in sorted(models.items(), key=lambda item: isinstance(item[1], Decoder)):
            started = time.perf_counter()
            if isinstance(model, Decoder):
                decoder, history = fit_decoder(model, data, fold, settings, fold_seed(seed, number), observer.epoch)
                logits = apply(decoder.to(data.device)._logits, data.by(decoder._pipeline), data.device, fold.test)
                probabilities = logits.double().softmax(1).numpy()
            else:
                probabilities = _baseline(name, model, data, fold, settings, fold_seed(seed, number))
            seconds[name] += time.perf_counter() - started
            frames[name].append(_frame(name, fold, data.windows, probabilities))
        histories.append(history)
        observer.fold(number, history)
    predictions = pd.concat([frame for own in frames.values() for frame in own], ignore_index=True)
    return Outcome(predictions, histories, seconds)


def _baseline(
    name: str, model: Baseline, data: Prepared, fold: Fold, settings: Training, seed: int
) -> NDArray[np.float64]:
    pipeline, rows = model.pipeline.fresh().eval(), np.union1d(fold.train, fold.validation)
    data.fit(pipeline, rows)
    train, test = (
        apply(pipeline.finish, data.by(pipeline), torch.device("cpu"), own).numpy() for own in (rows, fold.test)
    )
    try:
        probabilities = model.fit_predict(train, data.y[rows].numpy(), test, settings.class_weights, seed)
        if not np.isfinite(probabilities).all():
            raise ValueError("its probabilities are not finite")
    except ValueError as error:
        raise InputError(
            f"The baseline {name} fails on the fold '{fold.name}': {' '.join(str(error).split()).rstrip('.')}. "
            "Correct its settings, or leave it out with baselines=[...]."
        ) from error
    return probabilities


def _frame(name: str, fold: Fold, windows: Windows, probabilities: NDArray[np.float64]) -> pd.DataFrame:
    tested = windows.table.iloc[fold.test]
    return pd.DataFrame(
        {
            "model": name,
            "repeat": fold.repeat,
            "fold": fold.index,
            **{column: tested[column].to_numpy() for column in ("recording", "subject", "onset", "label")},
            "predicted": np.array(windows.classes)[probabilities.argmax(1)],
            **{f"p_{label}": probabilities[:, i] for i, label in enumerate(windows.classes)},
        }
    )
