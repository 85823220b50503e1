"""Running a decoder and its baselines on the same folds."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import pandas as pd
from scipy.special import softmax

from eegdl.data.splits import Fold
from eegdl.data.windows import Windows
from eegdl.evaluation.model_selection import Model, fit_model
from eegdl.nn import Decoder
from eegdl.training.feature_cache import Prepared
from eegdl.training.fit import History, Observer
from eegdl.training.settings import Training

_STACKED = 1000  # Folds that are finished together where their networks train as one.


class Result(TypedDict):
    """What one model gave on one fold, as plain values."""

    probabilities: list[list[float]]
    threshold: float
    chosen: str
    selected: list[str]
    history: History
    seconds: float


Results = dict[str, Result]


@dataclass(frozen=True)
class Outcome:
    """Every model's result on every fold. ``predictions`` has the form of ``predictions.csv``, and its index gives
    each window's row."""

    predictions: pd.DataFrame
    results: Sequence[Results]

    def each(self, model: str, key: str) -> list[Any]:
        return [own[model][key] for own in self.results]  # type: ignore[literal-required]


def groups_of(folds: Sequence[Fold], settings: Training) -> list[Sequence[Fold]]:
    """The folds in the portions in which they are run."""
    size = _STACKED if settings.stack else 1
    return [folds[start : start + size] for start in range(0, len(folds), size)]


def run_folds(
    data: Prepared,
    folds: Sequence[Fold],
    models: Mapping[str, Model],
    settings: Training,
    seed: int,
    observer: Observer,
) -> list[Results]:
    """Fit every model afresh in each fold, and predict the fold's test windows."""
    results: dict[str, list[Result]] = {}
    # Baselines go first: one that cannot be fitted fails before any time is spent on training.
    for name in sorted(models, key=lambda name: any(isinstance(one, Decoder) for one in models[name].values())):
        started = time.perf_counter()
        fitted = fit_model(name, models[name], data, folds, settings, seed, observer)
        tested = [one.predict(fold.test).tolist() for one, fold in zip(fitted, folds, strict=True)]
        seconds = (time.perf_counter() - started) / len(folds)
        results[name] = [
            Result(
                probabilities=probabilities,
                threshold=one.threshold,
                chosen=one.chosen,
                selected=list(one.selected),
                history=one.history,
                seconds=seconds,
            )
            for one, probabilities in zip(fitted, tested, strict=True)
        ]
    return [{name: results[name][i] for name in models} for i in range(len(folds))]


def cross_validate(
    data: Prepared, folds: Sequence[Fold], models: Mapping[str, Model], settings: Training, seed: int, per: str
) -> Outcome:
    groups = groups_of(folds, settings)
    results = [own for group in groups for own in run_folds(data, group, models, settings, seed, Observer())]
    return gather(data.windows, folds, results, per)


def gather(windows: Windows, folds: Sequence[Fold], results: Sequence[Results], per: str) -> Outcome:
    """With ``per="subject"``, a subject's windows in a fold give one prediction, from their mean log-probabilities."""
    return Outcome(pd.concat(list(_frames(windows, folds, results, per))), results)


def _frames(windows: Windows, folds: Sequence[Fold], results: Sequence[Results], per: str) -> Iterator[pd.DataFrame]:
    which = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    tested = windows.table[["recording", "subject", "onset", "label"]].iloc[np.concatenate([f.test for f in folds])]
    units = np.arange(len(which))
    if per == "subject":
        units = tested.groupby([which, "subject"], sort=False).ngroup().to_numpy()
    first = np.unique(units, return_index=True)[1]
    places = {"repeat": [fold.repeat for fold in folds], "fold": [fold.index for fold in folds]}
    for name in results[0]:
        p = np.concatenate([own[name]["probabilities"] for own in results])
        if len(first) < len(p):
            p = softmax(pd.DataFrame(np.log(p.clip(1e-12))).groupby(units).mean().to_numpy(), 1)
        thresholds = np.array([own[name]["threshold"] for own in results])[which[first]]
        predicted = (p[:, 1] > thresholds).astype(int) if p.shape[1] == 2 else p.argmax(1)
        columns = {
            "model": name,
            **{key: np.array(values)[which[first]] for key, values in places.items()},
            **{key: tested[key].to_numpy()[first] for key in tested},
            "predicted": np.array(windows.classes)[predicted],
            **{f"p_{label}": p[:, i] for i, label in enumerate(windows.classes)},
        }
        yield pd.DataFrame(columns, index=tested.index[first])
