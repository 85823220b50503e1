"""Some models on some folds, as fits. A run's scores, an audit, a grid and a learning curve are all made of these."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import pandas as pd

from eegdl.data.splits import Fold
from eegdl.data.store import digest_of
from eegdl.data.windows import Windows
from eegdl.evaluation.predictions import FoldResults, Outcome, gather
from eegdl.experiment.fits import Fit, PoolFit
from eegdl.experiment.models import Models
from eegdl.training.settings import Training

F = TypeVar("F", bound=Fit)

_STACKED = 1000  # Folds that make one fit, where their networks train as one.

ResultOf = Callable[[Fit], Any]  # An executor's way to a fit's result.
Portion = Sequence[Fit]  # Fits that go to the same job.


def key_of(*parts: object) -> str:
    """A fit's key, which is readable as far as its first part, and is a safe file name whatever the others hold."""
    return f"{parts[0]}-{digest_of(*parts)[:16]}"


@dataclass
class Pools:
    """The fits of the pools that the decoders' folds start from, each made once. ``scope`` sets their keys apart."""

    scope: str = ""
    _fits: dict[tuple[str, str], PoolFit] = field(default_factory=dict)

    def given_to(self, fit: F) -> F:
        """The fit with the pools that it needs. Baselines need none."""
        pools = {fold.pool.name: fold.pool for fold in fit.folds if fold.pool and fit.is_decoder}
        shared = {name: getattr(fit, name) for name in ("purpose", "labels", "peeks", "is_peer")}
        for name, pool in pools.items():
            if (fit.model, name) not in self._fits:
                key = key_of("pool", self.scope, name, *([fit.model] if fit.is_peer else []))
                arguments = key, fit.model, fit.candidates, [pool], fit.training, fit.seed
                self._fits[fit.model, name] = PoolFit(*arguments, **shared)
        return replace(fit, needs=[self._fits[fit.model, name] for name in pools])


@dataclass(frozen=True)
class CrossValidation:
    """Every model on every fold.

    Attributes:
        models: Their names, in the order of the results.
        portions: For each fold, or stack of folds, a fit of each model.
        per: ``window`` or ``subject``: what a prediction is of.
    """

    windows: Windows
    folds: Sequence[Fold]
    models: Sequence[str]
    portions: Sequence[Portion]
    per: str

    @classmethod
    def of(
        cls,
        scope: str,
        windows: Windows,
        folds: Sequence[Fold],
        models: Models,
        training: Training,
        seed: int,
        per: str,
        pools: Pools | None = None,
        peers: Mapping[str, Training] | None = None,
        **options: Any,
    ) -> Self:
        """Plan the fits. ``scope`` sets their keys apart, and ``options`` are further attributes of each.

        ``peers`` has the training of each decoder that is a baseline.
        """
        pools = pools or Pools(scope)
        size = _STACKED if training.stacks else 1
        portions = []
        for start in range(0, len(folds), size):
            part = folds[start : start + size]
            number = None if options.get("purpose") else start
            fits = [
                Fit(
                    key_of(f"{scope}-{start}", place),
                    name,
                    models[name],
                    part,
                    training,
                    seed,
                    number=number,
                    **options,
                ).among(peers or {})
                for place, name in enumerate(models)
            ]
            # Baselines go first: one that cannot be fitted fails before any time is spent on training.
            portions.append(sorted(map(pools.given_to, fits), key=lambda fit: fit.is_decoder))
        labels: pd.Series | None = options.get("labels")
        return cls(windows if labels is None else windows.with_labels(labels), folds, list(models), portions, per)

    def results(self, result_of: ResultOf) -> Iterator[list[FoldResults]]:
        """The results so far, after each portion. They end early if an optional fit gives nothing."""
        results: list[FoldResults] = []
        for portion in self.portions:
            by_model = {fit.model: result_of(fit) for fit in portion}
            if None in by_model.values():
                return
            by_fold = zip(*(by_model[name] for name in self.models), strict=True)
            results += [dict(zip(self.models, of_fold, strict=True)) for of_fold in by_fold]
            yield results

    def gathered(self, results: Sequence[FoldResults]) -> Outcome:
        """The predictions of the first folds, or of all."""
        return gather(self.windows, self.folds[: len(results)], results, self.per)

    def outcome(self, result_of: ResultOf) -> Outcome:
        *_, results = self.results(result_of)
        return self.gathered(results)
