"""What the same models would score under protocols that leak, and by chance."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eegdl.data.pools import with_pools
from eegdl.data.splits import Fold, Split, make_folds
from eegdl.data.transforms import permuted
from eegdl.data.windows import Rows
from eegdl.errors import InputError
from eegdl.evaluation.cross_validation import Outcome, cross_validate
from eegdl.evaluation.model_selection import Model
from eegdl.nn.examples import Examples
from eegdl.nn.pipeline import Pipeline
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.settings import Training

_MOST_HOLD_OUTS = 10


@dataclass(frozen=True)
class Audit:
    """Each model's headline score under the ``honest`` protocol and the ``leaky`` ones, and the decoder's by chance."""

    honest: dict[str, float]
    leaky: dict[str, dict[str, float]]
    permuted: list[float]
    n_folds: int

    @property
    def p(self) -> float:
        return permutation_p(next(iter(self.honest.values())), self.permuted)


def permutation_p(real: float, permuted: Sequence[float]) -> float:
    return (1 + sum(auc >= real - 1e-12 for auc in permuted)) / (1 + len(permuted))


class _Peeking(FeatureCache):
    """Fits selection, scaling and the other fitted stages on all windows, whatever the fold."""

    def examples(self, pipeline: Pipeline, rows: Rows) -> Examples:
        return super().examples(pipeline, np.flatnonzero(~self.windows.table["artefact"]))


def _at_random(fold: Fold, y: Rows, rng: np.random.Generator) -> Fold:
    """The fold's windows, dealt anew into parts with the same classes."""
    rows = np.concatenate([fold.train, fold.validation, fold.test])
    for label in np.unique(y):
        rows[y[rows] == label] = rng.permutation(rows[y[rows] == label])
    train, validation, test = map(np.sort, np.split(rows, np.cumsum([len(fold.train), len(fold.validation)])))
    return replace(fold, train=train, validation=validation, test=test)


def _folds(table: pd.DataFrame, split: Split, settings: Training, seed: int) -> list[Fold]:
    folds = make_folds(table, split, seed, quiet=True)
    return with_pools(table, split, folds) if settings.pool else folds


def audit(
    data: FeatureCache,
    split: Split,
    models: Mapping[str, Model],
    settings: Training,
    seed: int,
    per: str,
    outcome: Outcome,
    permutations: int,
    announce: Callable[[str], None],
) -> Audit:
    """``outcome`` is the honest one of a resolved ``split``. Of many hold-outs, the first few are used."""
    windows = data.windows
    rng = np.random.default_rng(seed)
    split = replace(split, repeats=min(split.repeats, _MOST_HOLD_OUTS), seeds=1)
    folds = _folds(windows.table, split, settings, seed)

    def aucs(outcome: Outcome) -> dict[str, float]:
        by_model = outcome.predictions.groupby("model", sort=False)
        return {name: windows.task.headline_score(predictions) for name, predictions in by_model}

    def run(name: str, data: FeatureCache, folds: Sequence[Fold]) -> dict[str, float]:
        announce(name)
        return aucs(cross_validate(data, folds, models, settings, seed, per))

    honest = aucs(outcome) if len(folds) == len(outcome.results) else run("honest", data, folds)
    strata = windows.task.strata(data.y).numpy()
    protocols = {
        "select_first": (_Peeking.sharing(data, windows), folds),
        "random_windows": (data, [_at_random(fold, strata, rng) for fold in folds]),
        "training_data": (data, [replace(fold, test=fold.train) for fold in folds]),
    }
    leaky = {name: run(name, *protocol) for name, protocol in protocols.items()}
    if permutations:
        announce("permutations")
    chance = permuted_aucs(data, split, next(iter(models.values())), settings, seed, per, permutations, rng)
    return Audit(honest, leaky, chance, len(folds))


def permuted_aucs(
    data: FeatureCache,
    split: Split,
    model: Model,
    settings: Training,
    seed: int,
    per: str,
    permutations: int,
    rng: np.random.Generator,
) -> list[float]:
    """The headline score of the model, trained anew under each permutation of the labels."""
    aucs = []
    for _ in range(permutations):
        shuffled = FeatureCache.sharing(data, permuted(data.windows, rng))
        with contextlib.suppress(InputError):  # A draw can leave a fold without one of the classes.
            folds = _folds(shuffled.windows.table, split, settings, seed)
            outcome = cross_validate(shuffled, folds, {"decoder": model}, settings, seed, per)
            aucs.append(data.windows.task.headline_score(outcome.predictions))
    return aucs
