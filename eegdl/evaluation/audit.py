"""What the same models would score under protocols that leak, and by chance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegdl.data.splits import Fold
from eegdl.data.windows import Rows
from eegdl.nn.examples import Examples
from eegdl.nn.pipeline import Pipeline
from eegdl.training.feature_cache import FeatureCache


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


class PeekingCache(FeatureCache):
    """Fits selection, scaling and the other fitted stages on all windows, whatever the fold."""

    def examples(self, pipeline: Pipeline, rows: Rows) -> Examples:
        return super().examples(pipeline, np.flatnonzero(~self.windows.table["artefact"]))


def at_random(fold: Fold, y: Rows, rng: np.random.Generator) -> Fold:
    """The fold's windows, dealt anew into parts with the same classes."""
    rows = np.concatenate([fold.train, fold.validation, fold.test])
    for label in np.unique(y):
        rows[y[rows] == label] = rng.permutation(rows[y[rows] == label])
    train, validation, test = map(np.sort, np.split(rows, np.cumsum([len(fold.train), len(fold.validation)])))
    return replace(fold, train=train, validation=validation, test=test)
