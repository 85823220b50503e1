"""The units of a run's work. Each has a key, can go to another process, and gives only tensors and plain values."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import pandas as pd

from eegdl.data.splits import Fold
from eegdl.errors import InputError
from eegdl.evaluation.audit import PeekingCache
from eegdl.evaluation.model_selection import Candidates, Fitted, PoolWeights, Rules, fit_model, fit_pools
from eegdl.evaluation.predictions import held_out
from eegdl.nn import Decoder
from eegdl.training import distributed
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.observer import Observer
from eegdl.training.settings import Training

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Fit:
    """One model, fitted and tested on a fold; or on many, where their networks train as one.

    Attributes:
        key: Unique in its run, and fit to be a file's name.
        model: The model's name.
        needs: The pools that it starts from.
        purpose: What it is for, such as ``Audit``. The run's own folds and final models have none.
        number: The number under which its first fold is logged, if it is.
        labels: Those that it takes in place of the windows' own.
        peeks: Whether its stages are fitted on all windows, as the audit has one protocol do.
        is_optional: Whether to give nothing where it would be refused.
        explained: On how many test windows of each repeat and fold the decoder's relevance is measured.
        rules: The rules for alarms or commands to choose among, if there are several.
        is_peer: Whether it is of a decoder that serves as a baseline.
    """

    key: str
    model: str
    candidates: Candidates
    folds: Sequence[Fold]
    training: Training
    seed: int
    _: KW_ONLY
    needs: Sequence["PoolFit"] = ()
    purpose: str = ""
    number: int | None = None
    labels: pd.Series | None = None
    peeks: bool = False
    is_optional: bool = False
    explained: Mapping[tuple[int, int], int] = field(default_factory=dict)
    rules: Rules | None = None
    is_peer: bool = False

    @property
    def is_decoder(self) -> bool:
        return any(isinstance(candidate, Decoder) for candidate in self.candidates.values())

    def among(self, peers: Mapping[str, Training]) -> Self:
        """The fit in a run whose baselines include these decoders. Each has its own training, and pools or not."""
        if not peers:
            return self
        training = peers.get(self.model, self.training)
        folds = self.folds if training.pool else [replace(fold, pool=None) for fold in self.folds]
        own: dict[str, Any] = {"is_peer": True, "number": None, "explained": {}} if self.model in peers else {}
        return replace(self, training=training, folds=folds, **own)

    def number_of(self, fold: Fold) -> int | None:
        """The number under which one of the fit's folds is logged, if it is."""
        places = [(own.repeat, own.index) for own in self.folds]
        return None if self.number is None else self.number + places.index((fold.repeat, fold.index))

    def folder_name(self, fold: Fold) -> str:
        """The name of the folder for the files that callbacks write on this fold."""
        return f"fold-{self.number_of(fold)}"

    def run(self, cache: FeatureCache, observer: Observer, pools: PoolWeights) -> Any:
        """Do the work, and return its result."""
        if self.labels is not None or self.peeks:
            windows = cache.windows if self.labels is None else cache.windows.with_labels(self.labels)
            cache = (PeekingCache if self.peeks else FeatureCache).sharing(cache, windows)
        try:
            return self._result(cache, observer, pools)
        except InputError:
            if not self.is_optional:
                raise
            return None

    def _fitted(self, cache: FeatureCache, observer: Observer, pools: PoolWeights) -> list[Fitted]:
        arguments = self.model, self.candidates, cache, self.folds, self.training, self.seed, observer, pools
        return fit_model(*arguments, self.rules)

    def _result(self, cache: FeatureCache, observer: Observer, pools: PoolWeights) -> Any:
        """A `FoldResult` for each fold."""
        started = time.perf_counter()
        models = self._fitted(cache, observer, pools)
        seconds = (time.perf_counter() - started) / len(self.folds)
        explained = self.explained if distributed.leads() else {}
        return [
            held_out(fitted, cache.windows, fold, explained.get((fold.repeat, fold.index), 0), self.seed, seconds)
            for fitted, fold in zip(models, self.folds, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class PoolFit(Fit):
    """The decoder, trained on everyone's windows for the personal folds that start from it."""

    def folder_name(self, fold: Fold) -> str:
        return fold.name.replace(",", "").replace(" ", "-")

    def _result(self, cache: FeatureCache, observer: Observer, pools: PoolWeights) -> PoolWeights:
        return fit_pools(self.candidates, cache, self.folds[0], self.training, self.seed, observer)


@dataclass(frozen=True, eq=False)
class FinalFit(Fit):
    """A model that is fitted on all the data, or on all of one ``subject``'s, and kept."""

    subject: str | None = None

    def folder_name(self, fold: Fold) -> str:
        return "final" if self.subject is None else f"final-{self.subject}"

    def _result(self, cache: FeatureCache, observer: Observer, pools: PoolWeights) -> list[dict[str, Any]]:
        """The content of the model's checkpoint, with some attributes of `Fitted`; or nothing, if it has none."""
        (fitted,) = self._fitted(cache, observer, pools)
        try:
            stored = fitted.decoder().stored()
        except NotImplementedError as error:
            log.warning(f"The baseline {self.model} is scored, but not saved for export: {error}.")
            return []
        kept = {name: getattr(fitted, name) for name in ("history", "chosen", "threshold", "n_trained")}
        return [{"stored": stored, "smoothing": dict(fitted.smoothing), **kept}]
