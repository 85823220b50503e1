"""Fitting a model on folds: a decoder or a baseline, or whichever of its candidates does best on validation."""

import functools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from sklearn.metrics import roc_curve
from torch import Tensor

from eegdl.baselines.baseline import Baseline, FeatureArray
from eegdl.data.splits import Fold
from eegdl.data.windows import Rows
from eegdl.errors import InputError
from eegdl.evaluation.control import CHOSEN, ControlSettings
from eegdl.evaluation.rule_choice import ALARM, RuleChoice
from eegdl.nn import Decoder
from eegdl.nn.alignment import SessionAlignment
from eegdl.nn.examples import even_sample, evenly
from eegdl.tasks.classification_scores import weighted_distance
from eegdl.tasks.task import Array
from eegdl.training import distributed
from eegdl.training.callbacks import History
from eegdl.training.feature_cache import FeatureCache, apply
from eegdl.training.fit import fit_decoder, fit_pool, start_for
from eegdl.training.observer import Observer
from eegdl.training.pool_priors import other_people
from eegdl.training.prefetch import in_parts
from eegdl.training.settings import Training
from eegdl.training.stacked import fit_stacked

log = logging.getLogger(__name__)

_PREDICTED_AT_ONCE = 2048  # Windows, by a baseline.

Candidates = Mapping[str, Decoder | Baseline]  # Those of one model, by the settings in which they differ.
Rules = RuleChoice | ControlSettings  # What is chosen by how it serves on the validation windows.
PoolWeights = Mapping[tuple[str, str], Mapping[str, Tensor]]  # By the names of the pool and of the candidate.


@dataclass(frozen=True)
class Fitted:
    """A model that has seen a fold's training and validation windows.

    Attributes:
        predict: The outputs for any rows of its fold. Under DDP, all processes call a trained decoder's together.
        decoder: Gives it as a decoder. For a baseline that has no such form, raises ``NotImplementedError``.
        selected: The features that its stages kept, if any of them select.
        chosen: The candidate that it is.
        threshold: Of two classes, the second is predicted above this probability.
        smoothing: The settings of the alarm, or of the commands, that were chosen with it.
        n_trained: The number of windows that its weights were fitted on.
        logits: For a decoder, its logits for other samples in the place of these rows' own.
    """

    predict: Callable[[Rows], Array]
    decoder: Callable[[], Decoder]
    selected: tuple[str, ...] = ()
    history: History = field(default_factory=list)
    chosen: str = ""
    threshold: float = 0.5
    smoothing: Mapping[str, float] = field(default_factory=dict)
    n_trained: int = 0
    logits: Callable[[Tensor, Rows], Tensor] | None = None


def _fit_decoders(
    template: Decoder,
    cache: FeatureCache,
    folds: Sequence[Fold],
    settings: Training,
    seed: int,
    observer: Observer,
    candidate: str,
    pools: PoolWeights,
) -> Iterator[Fitted]:
    if settings.stacks and not any(fold.pool for fold in folds):
        members = fit_stacked(template, cache, folds, settings, [fold.seed(seed) for fold in folds])
        for fold, member in zip(folds, members, strict=True):
            fitted = Fitted(member.outputs.__getitem__, member.decoder, member.selected, member.history)
            yield replace(fitted, n_trained=len(fold.train), logits=_logits(member.decoder, cache))
        return
    for fold in folds:
        start = template
        if fold.pool is not None:
            start = template.fresh_copy()
            start.load_state_dict(pools[fold.pool.name, candidate])
            start.pretrained = True
        of_fold, alignment = _aligned(cache, fold, settings)
        start = start if fold.pool is not None else start_for(start, of_fold, fold)
        others = other_people(start, cache, fold, settings)
        decoder, history = fit_decoder(start, of_fold, fold, settings, fold.seed(seed), observer, candidate, others)
        n_trained = len(fold.train) + (len(fold.validation) if settings.refit else 0)
        fitted = _as_fitted(decoder, of_fold)
        predict = functools.partial(distributed.shared, fitted.predict)
        yield _prepend_alignment(alignment, replace(fitted, predict=predict, history=history, n_trained=n_trained))


def fit_pools(
    candidates: Candidates, cache: FeatureCache, pool: Fold, settings: Training, seed: int, observer: Observer
) -> PoolWeights:
    """Train each candidate on a pool, for the folds that start from it."""
    of_pool, _ = _aligned(cache, pool, settings)
    weights = {}
    for label, candidate in candidates.items():
        assert isinstance(candidate, Decoder)
        name = label if len(candidates) > 1 else ""
        decoder = fit_pool(candidate, of_pool, pool, settings, pool.seed(seed), observer, name)
        weights[pool.name, name] = decoder.state_dict()
    return weights


def _aligned(cache: FeatureCache, fold: Fold, settings: Training) -> tuple[FeatureCache, SessionAlignment | None]:
    return cache.aligned(settings.alignment, fold) if settings.align else (cache, None)


def _prepend_alignment(alignment: SessionAlignment | None, fitted: Fitted) -> Fitted:
    """A model of aligned windows, with the alignment put first in its decoder, which then takes raw ones."""
    return fitted if alignment is None else replace(fitted, decoder=lambda: fitted.decoder().with_alignment(alignment))


def _logits(make_decoder: Callable[[], Decoder], cache: FeatureCache) -> Callable[[Tensor, Rows], Tensor]:
    decoder = functools.cache(make_decoder)
    return lambda x, rows: apply(decoder().to(cache.device).logits, cache.mixed(x, rows).numpy(), cache.device)


def _as_fitted(decoder: Decoder, cache: FeatureCache) -> Fitted:
    def predict(rows: Rows) -> Array:
        features = cache.features(decoder.pipeline)
        logits = apply(decoder.to(cache.device).logits_of_prepared, features, cache.device, rows)
        return decoder.task.outputs(logits.double()).numpy()

    return Fitted(predict, decoder.cpu, decoder.pipeline.selected(), logits=_logits(decoder.cpu, cache))


def stored_as_fitted(decoder: Decoder, cache: FeatureCache, rows: Rows) -> Fitted:
    """A finished decoder, as a client would use it on these rows."""
    use = decoder.metadata.get("use", {})
    smoothing = {CHOSEN: use["control"]["threshold"]} if use.get("control") else {}
    if decoder.alignment is not None:
        cache = cache.aligned_like(decoder.alignment, rows)
        decoder = decoder.with_alignment(None)
    return replace(_as_fitted(decoder, cache), threshold=use.get("threshold", 0.5), smoothing=smoothing, selected=())


def _fit_baseline(model: Baseline, cache: FeatureCache, rows: Rows, settings: Training, seed: int) -> Fitted:
    pipeline = cache.fitted(model.pipeline, rows)
    if len(rows) > model.capacity:
        rows = rows[even_sample(cache.windows.task.strata(cache.y[rows]), model.capacity)]

    def features(rows: Rows) -> FeatureArray:
        return apply(pipeline.finish, cache.features(pipeline), torch.device("cpu"), rows).numpy()

    def predict(rows: Rows) -> Array:
        parts = in_parts(rows, _PREDICTED_AT_ONCE)
        return np.concatenate([predictor.predict(features(part)) for part in parts])

    predictor = model.fit(features(rows), cache.y[rows].numpy(), settings.class_weights, seed)
    sample = features(evenly(rows, 64))
    if not np.isfinite(predictor.predict(sample)).all():
        raise ValueError("its outputs are not finite")
    return Fitted(
        predict=predict,
        decoder=lambda: predictor.behind(pipeline, cache.windows.classes, sample),
        selected=pipeline.selected(),
        n_trained=len(rows),
    )


def _fit_baselines(
    model: Baseline, cache: FeatureCache, folds: Sequence[Fold], settings: Training, seed: int, validated: bool
) -> Iterator[Fitted | ValueError]:
    """Fit a baseline on each fold, with the validation windows too unless something is chosen on those."""
    fitted_rows: Rows | None = None
    fitted: Fitted | ValueError
    for fold in folds:
        if fold.train is not fitted_rows:  # The seeds of one hold-out share their rows.
            fitted_rows = fold.train
            rows = fold.train if validated else fold.seen
            of_fold, alignment = _aligned(cache, fold, settings)
            try:
                fitted = _prepend_alignment(alignment, _fit_baseline(model, of_fold, rows, settings, fold.seed(seed)))
            except ValueError as error:
                fitted = error
        yield fitted


def validation_loss(fitted: Fitted, cache: FeatureCache, fold: Fold) -> float:
    return cache.windows.task.validation_loss(fitted.predict(fold.validation), cache.y.numpy()[fold.validation])


def _threshold(fitted: Fitted, cache: FeatureCache, fold: Fold, weight: float) -> float:
    """The threshold with the least weighted distance on validation, midway between two windows' probabilities."""
    probabilities = fitted.predict(fold.validation)[:, 1]
    y = cache.y.numpy()[fold.validation]
    false_positive_rates, sensitivities, thresholds = roc_curve(y, probabilities, drop_intermediate=False)
    thresholds = np.append(thresholds.clip(max=1), 0)
    best = weighted_distance(sensitivities, 1 - false_positive_rates, weight).argmin()
    return float(thresholds[best : best + 2].mean())


def _with_rule(fitted: Fitted, cache: FeatureCache, fold: Fold, rules: Rules) -> Fitted:
    values = rules.best(cache.windows, fold.validation, fitted.predict(fold.validation), fitted.threshold)
    if isinstance(rules, ControlSettings):
        return replace(fitted, smoothing=values)
    labels = [fitted.chosen, *(f"{ALARM}.{key}={value}" for key, value in values.items())]
    threshold = float(values.pop("threshold", fitted.threshold))
    return replace(fitted, chosen=", ".join(filter(None, labels)), threshold=threshold, smoothing=values)


def fit_model(
    name: str,
    candidates: Candidates,
    cache: FeatureCache,
    folds: Sequence[Fold],
    settings: Training,
    seed: int,
    observer: Observer,
    pools: PoolWeights,
    rules: Rules | None = None,
) -> list[Fitted]:
    """Fit a model afresh on each fold, and keep its best candidate. No test window is read."""
    competing = len(candidates) > 1
    weight = settings.sensitivity_weight
    validated = competing or weight is not None or rules is not None
    if validated and not all(len(fold.validation) for fold in folds):
        raise InputError("Settings and thresholds are chosen on validation windows. Set split.validation above 0.")
    if weight is not None and not cache.windows.task.is_binary:
        raise InputError("A threshold is for two classes. Set trainer.sensitivity_weight=null.")
    if validated:
        settings = replace(settings, refit=False)  # Or validation would judge what was trained on it.

    best: dict[int, Fitted] = {}
    best_losses: dict[int, float] = {}
    errors: dict[int, ValueError] = {}
    results: Iterator[Fitted | ValueError]
    for label, candidate in candidates.items():
        if isinstance(candidate, Decoder):
            results = _fit_decoders(
                candidate, cache, folds, settings, seed, observer, label if competing else "", pools
            )
        else:
            if any(len(fold.train if validated else fold.seen) > candidate.capacity for fold in folds):
                log.warning(
                    f"The baseline {name} is fitted on an even sample of {candidate.capacity:,} windows, which bounds "
                    f"its time and memory. +baselines.{name}.most_windows= sets that number."
                )
            results = _fit_baselines(candidate, cache, folds, settings, seed, validated)
        for i, result in enumerate(results):
            if isinstance(result, ValueError):  # Such as a ν that the classes' sizes do not allow.
                errors[i] = result
                continue
            loss = validation_loss(result, cache, folds[i]) if competing else 0.0
            if i not in best or loss < best_losses[i]:
                best[i] = replace(result, chosen=label)
                best_losses[i] = loss

    for i in errors.keys() - best.keys():
        cause = " ".join(str(errors[i]).split()).rstrip(".")
        raise InputError(
            f"The baseline {name} fails on the fold '{folds[i].name}': {cause}. "
            "Correct its settings, or leave it out with baselines=[...]."
        ) from errors[i]
    for i, fold in enumerate(folds):
        if weight is not None:
            best[i] = replace(best[i], threshold=_threshold(best[i], cache, fold, weight))
        if rules is not None:
            best[i] = _with_rule(best[i], cache, fold, rules)
    return [best[i] for i in range(len(folds))]
