"""Running a decoder and its baselines on the same folds."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from eegdl.data.splits import Fold
from eegdl.data.windows import Windows
from eegdl.evaluation.model_selection import Fitted, Model, fit_model
from eegdl.evaluation.relevance import Losses, losses_by_part
from eegdl.nn import Decoder
from eegdl.tasks.task import Score, Task
from eegdl.training.callbacks import History
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.observer import Observer
from eegdl.training.settings import Training

_STACKED = 1000  # Folds that are finished together where their networks train as one.


class Result(TypedDict):
    """What one model gave on one fold, as plain values. A regression's ``probabilities`` are its outputs."""

    probabilities: list[list[float]]
    threshold: float
    chosen: str
    selected: list[str]
    history: History
    seconds: float
    relevance: NotRequired[Losses]


Results = dict[str, Result]


@dataclass(frozen=True)
class Outcome:
    """Every model's result on every fold. ``predictions`` has the form of ``predictions.csv``, and its index gives
    each window's row."""

    predictions: pd.DataFrame
    results: Sequence[Results]

    def each(self, model: str, key: str) -> list[Any]:
        """One entry of a model's `Result`, for each fold."""
        return [results[model][key] for results in self.results]  # type: ignore[literal-required]


def groups_of(folds: Sequence[Fold], settings: Training) -> list[Sequence[Fold]]:
    """The folds in the portions in which they are run."""
    size = _STACKED if settings.stacks else 1
    return [folds[start : start + size] for start in range(0, len(folds), size)]


def run_folds(
    cache: FeatureCache,
    folds: Sequence[Fold],
    models: Mapping[str, Model],
    settings: Training,
    seed: int,
    observer: Observer,
    explained: Mapping[tuple[int, int], int] | None = None,
) -> list[Results]:
    """Fit every model afresh in each fold, and predict the fold's test windows.

    ``explained`` says on how many windows of each repeat and fold the decoder's relevance is measured.
    """

    def is_decoder(name: str) -> bool:
        return any(isinstance(candidate, Decoder) for candidate in models[name].values())

    results: dict[str, list[Result]] = {}
    # Baselines go first: one that cannot be fitted fails before any time is spent on training.
    for name in sorted(models, key=is_decoder):
        started = time.perf_counter()
        fits = fit_model(name, models[name], cache, folds, settings, seed, observer)
        seconds = (time.perf_counter() - started) / len(folds)
        results[name] = [
            result_of(fitted, cache.windows, fold, (explained or {}).get((fold.repeat, fold.index), 0), seed, seconds)
            for fitted, fold in zip(fits, folds, strict=True)
        ]
    by_fold = zip(*(results[name] for name in models), strict=True)
    return [dict(zip(models, of_fold, strict=True)) for of_fold in by_fold]


def result_of(fitted: Fitted, windows: Windows, fold: Fold, n_explained: int, seed: int, seconds: float = 0) -> Result:
    """Test a model whose fit took ``seconds``."""
    started = time.perf_counter()
    result = Result(
        probabilities=fitted.predict(fold.test).tolist(),
        threshold=fitted.threshold,
        chosen=fitted.chosen,
        selected=list(fitted.selected),
        history=fitted.history,
        seconds=seconds + time.perf_counter() - started,
    )
    if n_explained and fitted.logits is not None and len(fold.test) > 1:
        result["relevance"] = losses_by_part(fitted.logits, windows, fold.test, n_explained, fold.seed(seed))
    return result


def cross_validate(
    cache: FeatureCache, folds: Sequence[Fold], models: Mapping[str, Model], settings: Training, seed: int, per: str
) -> Outcome:
    """Run all folds at once, keeping and showing nothing on the way. See `gather` for ``per``."""
    results = []
    observer = Observer()
    for group in groups_of(folds, settings):
        results += run_folds(cache, group, models, settings, seed, observer)
    return gather(cache.windows, folds, results, per)


def gather(windows: Windows, folds: Sequence[Fold], results: Sequence[Results], per: str) -> Outcome:
    """The folds' results as one table, with a row ``per`` ``window``, or per ``subject`` in each fold."""
    test_rows = np.concatenate([fold.test for fold in folds])
    tested = windows.table[["recording", "subject", "onset", "label"]].iloc[test_rows]
    fold_of_window = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    units = np.arange(len(tested))
    if per == "subject":
        units = tested.groupby([fold_of_window, "subject"], sort=False).ngroup().to_numpy()
    _, first_windows = np.unique(units, return_index=True)
    fold_of_unit = fold_of_window[first_windows]
    description = {
        "repeat": np.array([fold.repeat for fold in folds])[fold_of_unit],
        "fold": np.array([fold.index for fold in folds])[fold_of_unit],
        **{column: tested[column].to_numpy()[first_windows] for column in tested},
    }
    frames = []
    for name in results[0]:
        outputs = np.concatenate([of_fold[name]["probabilities"] for of_fold in results])
        if len(first_windows) < len(outputs):
            outputs = windows.task.pooled(outputs, units)
        thresholds = np.array([of_fold[name]["threshold"] for of_fold in results])[fold_of_unit]
        columns = {"model": name, **description, **windows.task.prediction_columns(outputs, thresholds)}
        frames.append(pd.DataFrame(columns, index=tested.index[first_windows]))
    return Outcome(pd.concat(frames), results)


def score_predictions(task: Task, predictions: pd.DataFrame, folds: Sequence[Fold]) -> dict[str, Score]:
    """One model's metrics, with intervals that allow for what its folds share."""
    seen = {(fold.repeat, fold.index): (fold.pool or fold).seen for fold in folds}
    return task.score(predictions, seen)
