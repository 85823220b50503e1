"""Testing fitted models on their folds, and gathering what they predict."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from eegdl.data.splits import Fold
from eegdl.data.windows import Windows
from eegdl.evaluation.model_selection import Fitted
from eegdl.evaluation.own_metrics import Metrics, own_scores
from eegdl.evaluation.relevance import Losses, losses_by_part
from eegdl.tasks.task import Score, Seen, Task
from eegdl.training.callbacks import History


class FoldResult(TypedDict):
    """What one model gave on one fold, as plain values. A regression's ``probabilities`` are its outputs."""

    probabilities: list[list[float]]
    threshold: float
    chosen: str
    selected: list[str]
    history: History
    seconds: float
    relevance: NotRequired[Losses]
    smoothing: NotRequired[dict[str, float]]


FoldResults = dict[str, FoldResult]  # Those of each model on one fold.


@dataclass(frozen=True)
class Outcome:
    """Every model's result on every fold.

    ``predictions`` has the form of ``predictions.csv``, and its index gives each window's row.
    """

    predictions: pd.DataFrame
    results: Sequence[FoldResults]

    def each(self, model: str, key: str) -> list[Any]:
        """One entry of a model's `FoldResult`, for each fold."""
        return [results[model][key] for results in self.results]  # type: ignore[literal-required]


def held_out(
    fitted: Fitted, windows: Windows, fold: Fold, n_explained: int, seed: int, seconds: float = 0
) -> FoldResult:
    """Test a model whose fit took ``seconds``."""
    started = time.perf_counter()
    result = FoldResult(
        probabilities=fitted.predict(fold.test).tolist(),
        threshold=fitted.threshold,
        chosen=fitted.chosen,
        selected=list(fitted.selected),
        history=fitted.history,
        seconds=seconds + time.perf_counter() - started,
    )
    if fitted.smoothing:
        result["smoothing"] = dict(fitted.smoothing)
    if n_explained and fitted.logits is not None and len(fold.test) > 1:
        result["relevance"] = losses_by_part(fitted.logits, windows, fold.test, n_explained, fold.seed(seed))
    return result


def gather(windows: Windows, folds: Sequence[Fold], results: Sequence[FoldResults], per: str) -> Outcome:
    """The folds' results as one table, with a row ``per`` ``window``, or per ``subject`` in each fold."""
    test_rows = np.concatenate([fold.test for fold in folds])
    table = windows.table[["recording", "subject", "onset", "label"]].iloc[test_rows]
    fold_of_window = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
    units = np.arange(len(table))
    if per == "subject":
        units = table.groupby([fold_of_window, "subject"], sort=False).ngroup().to_numpy()
    _, first_windows = np.unique(units, return_index=True)
    fold_of_unit = fold_of_window[first_windows]
    description = {
        "repeat": np.array([fold.repeat for fold in folds])[fold_of_unit],
        "fold": np.array([fold.index for fold in folds])[fold_of_unit],
        **{column: table[column].to_numpy()[first_windows] for column in table},
    }
    frames = []
    for name in results[0]:
        outputs = np.concatenate([of_fold[name]["probabilities"] for of_fold in results])
        if len(first_windows) < len(outputs):
            outputs = windows.task.pooled(outputs, units)
        thresholds = np.array([of_fold[name]["threshold"] for of_fold in results])[fold_of_unit]
        columns = {"model": name, **description, **windows.task.prediction_columns(outputs, thresholds)}
        frames.append(pd.DataFrame(columns, index=table.index[first_windows]))
    return Outcome(pd.concat(frames), results)


def seen_in(folds: Sequence[Fold]) -> Seen:
    """The rows that each fold's models have learned from, with those of its pool."""
    return {(fold.repeat, fold.index): (fold.pool or fold).seen for fold in folds}


def score_predictions(
    task: Task, predictions: pd.DataFrame, folds: Sequence[Fold], own: Metrics | None = None
) -> dict[str, Score]:
    """One model's metrics, and the user's ``own``, with intervals that allow for what its folds share."""
    seen = seen_in(folds)
    return task.score(predictions, seen) | own_scores(own or {}, task, predictions, seen)
