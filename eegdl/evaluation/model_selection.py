"""Fitting a model on folds: a decoder or a baseline, or whichever of its candidates does best on validation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from sklearn.metrics import roc_curve

from eegdl.baselines.baseline import Baseline, Features
from eegdl.data.splits import Fold
from eegdl.data.windows import Rows, evenly
from eegdl.errors import InputError
from eegdl.nn import Decoder
from eegdl.tasks.classification_scores import weighted_distance
from eegdl.tasks.task import Array
from eegdl.training.callbacks import History
from eegdl.training.feature_cache import FeatureCache, apply
from eegdl.training.fit import fit_decoder
from eegdl.training.observer import Observer
from eegdl.training.settings import Training
from eegdl.training.stacked import fit_stacked

Model = Mapping[str, Decoder | Baseline]  # Its candidates, by the settings in which they differ.


@dataclass(frozen=True)
class Fitted:
    """A model that has seen a fold's training and validation windows.

    Attributes:
        predict: The probabilities of any rows.
        decoder: Gives it as a decoder. For a baseline that has no such form, raises ``NotImplementedError``.
        selected: The features that its stages kept, if any of them select.
        chosen: The candidate that it is.
        threshold: Of two classes, the second is predicted above this probability.
        n_trained: The number of windows that its weights were fitted on.
    """

    predict: Callable[[Rows], Array]
    decoder: Callable[[], Decoder]
    selected: tuple[str, ...] = ()
    history: History = field(default_factory=list)
    chosen: str = ""
    threshold: float = 0.5
    n_trained: int = 0


def _fit_decoders(
    template: Decoder,
    cache: FeatureCache,
    folds: Sequence[Fold],
    settings: Training,
    seed: int,
    observer: Observer,
    candidate: str,
) -> Iterator[Fitted]:
    seeds = [fold.seed(seed) for fold in folds]
    if settings.stacks:
        for fold, member in zip(folds, fit_stacked(template, cache, folds, settings, seeds), strict=True):
            predict = member.probabilities.__getitem__
            yield Fitted(predict, member.decoder, member.selected, member.history, n_trained=len(fold.train))
        return
    for fold, seed_of_fold in zip(folds, seeds, strict=True):
        decoder, history = fit_decoder(template, cache, fold, settings, seed_of_fold, observer, candidate)
        n_trained = len(fold.train) + (len(fold.validation) if settings.refit else 0)
        yield replace(_as_fitted(decoder, history, cache), n_trained=n_trained)


def _as_fitted(decoder: Decoder, history: History, cache: FeatureCache) -> Fitted:
    def predict(rows: Rows) -> Array:
        features = cache.features(decoder.pipeline)
        logits = apply(decoder.to(cache.device).logits_of_prepared, features, cache.device, rows)
        return decoder.task.outputs(logits.double()).numpy()

    return Fitted(predict, decoder.cpu, decoder.pipeline.selected(), history)


def _fit_baseline(model: Baseline, cache: FeatureCache, rows: Rows, settings: Training, seed: int) -> Fitted:
    pipeline = model.pipeline.fresh_copy().eval()
    cache.fit(pipeline, rows)

    def features(rows: Rows) -> Features:
        return apply(pipeline.finish, cache.features(pipeline), torch.device("cpu"), rows).numpy()

    classifier = model.fit(features(rows), cache.y[rows].numpy(), settings.class_weights, seed)
    sample = features(evenly(rows, 64))
    if not np.isfinite(classifier.predict(sample)).all():
        raise ValueError("its probabilities are not finite")
    return Fitted(
        predict=lambda rows: classifier.predict(features(rows)),
        decoder=lambda: classifier.behind(pipeline, cache.windows.classes, sample),
        selected=pipeline.selected(),
        n_trained=len(rows),
    )


def _fit_baselines(
    model: Baseline, cache: FeatureCache, folds: Sequence[Fold], settings: Training, seed: int, validated: bool
) -> Iterator[Fitted | ValueError]:
    """Baselines do not stop early. So unless something is chosen on validation, they are fitted on that too."""
    fitted_rows: Rows | None = None
    fitted: Fitted | ValueError
    for fold in folds:
        if fold.train is not fitted_rows:  # The seeds of one hold-out share their rows.
            fitted_rows = fold.train
            rows = fold.train if validated else np.union1d(fold.train, fold.validation)
            try:
                fitted = _fit_baseline(model, cache, rows, settings, fold.seed(seed))
            except ValueError as error:
                fitted = error
        yield fitted


def validation_loss(fitted: Fitted, cache: FeatureCache, fold: Fold) -> float:
    """Cross-entropy on the validation windows, with every class counting equally."""
    y = cache.y.numpy()[fold.validation]
    losses = -np.log(fitted.predict(fold.validation)[np.arange(len(y)), y].clip(1e-12))
    return float(np.average(losses, weights=1 / np.bincount(y)[y]))


def _threshold(fitted: Fitted, cache: FeatureCache, fold: Fold, weight: float) -> float:
    """The threshold with the least weighted distance on validation, midway between two windows' probabilities."""
    probabilities = fitted.predict(fold.validation)[:, 1]
    y = cache.y.numpy()[fold.validation]
    false_positive_rates, sensitivities, thresholds = roc_curve(y, probabilities, drop_intermediate=False)
    thresholds = np.append(thresholds.clip(max=1), 0)
    best = weighted_distance(sensitivities, 1 - false_positive_rates, weight).argmin()
    return float(thresholds[best : best + 2].mean())


def fit_model(
    name: str,
    model: Model,
    cache: FeatureCache,
    folds: Sequence[Fold],
    settings: Training,
    seed: int,
    observer: Observer,
) -> list[Fitted]:
    """Fit the model afresh on each fold. No test window is read."""
    competing = len(model) > 1
    weight = settings.sensitivity_weight
    validated = competing or weight is not None
    if validated and not all(len(fold.validation) for fold in folds):
        raise InputError("Settings and thresholds are chosen on validation windows. Set split.validation above 0.")
    if weight is not None and len(cache.windows.classes) != 2:
        raise InputError("A threshold is for two classes. Set trainer.sensitivity_weight=null.")
    if validated:
        settings = replace(settings, refit=False)  # Or validation would judge what was trained on it.

    best: dict[int, Fitted] = {}
    best_losses: dict[int, float] = {}
    errors: dict[int, ValueError] = {}
    results: Iterator[Fitted | ValueError]
    for label, candidate in model.items():
        if isinstance(candidate, Decoder):
            results = _fit_decoders(candidate, cache, folds, settings, seed, observer, label if competing else "")
        else:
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
    if weight is None:
        return [best[i] for i in range(len(folds))]
    return [replace(best[i], threshold=_threshold(best[i], cache, fold, weight)) for i, fold in enumerate(folds)]
