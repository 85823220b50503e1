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
from eegdl.evaluation.metrics import Array, weighted_distance
from eegdl.nn import Decoder
from eegdl.training.feature_cache import Prepared, apply
from eegdl.training.fit import History, Observer, fit_decoder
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
    """

    predict: Callable[[Rows], Array]
    decoder: Callable[[], Decoder]
    selected: tuple[str, ...] = ()
    history: History = field(default_factory=list)
    chosen: str = ""
    threshold: float = 0.5


def fold_seed(seed: int, fold: Fold) -> int:
    """A seed that depends on no other fold, so folds can run in any order."""
    return int(np.random.SeedSequence([seed, fold.repeat, fold.index]).generate_state(1)[0] >> 1)


def _decoders(
    template: Decoder, data: Prepared, folds: Sequence[Fold], settings: Training, seed: int, observer: Observer
) -> Iterator[Fitted]:
    seeds = [fold_seed(seed, fold) for fold in folds]
    if settings.stack:
        for member in fit_stacked(template, data, folds, settings, seeds):
            yield Fitted(member.probabilities.__getitem__, member.decoder, member.selected, member.history)
        return
    for fold, own in zip(folds, seeds, strict=True):
        yield _trained(data, *fit_decoder(template, data, fold, settings, own, observer))


def _trained(data: Prepared, decoder: Decoder, history: History) -> Fitted:
    def predict(rows: Rows) -> Array:
        logits = apply(decoder.to(data.device).logits_of_prepared, data.by(decoder.pipeline), data.device, rows)
        return logits.double().softmax(1).numpy()

    return Fitted(predict, decoder.cpu, decoder.pipeline.selected(), history)


def _baseline(model: Baseline, data: Prepared, rows: Rows, settings: Training, seed: int) -> Fitted:
    pipeline = model.pipeline.fresh_copy().eval()
    data.fit(pipeline, rows)

    def features(own: Rows) -> Features:
        return apply(pipeline.finish, data.by(pipeline), torch.device("cpu"), own).numpy()

    classifier = model.fit(features(rows), data.y[rows].numpy(), settings.class_weights, seed)
    if not np.isfinite(classifier.predict(sample := features(evenly(rows, 64)))).all():
        raise ValueError("its probabilities are not finite")
    return Fitted(
        lambda own: classifier.predict(features(own)),
        lambda: classifier.behind(pipeline, data.windows.classes, sample),
        pipeline.selected(),
    )


def _baselines(
    model: Baseline, data: Prepared, folds: Sequence[Fold], settings: Training, seed: int, validated: bool
) -> Iterator[Fitted | ValueError]:
    """Baselines do not stop early. So unless something is chosen on validation, they are fitted on that too."""
    last: Rows | None = None
    fitted: Fitted | ValueError
    for fold in folds:
        if fold.train is not last:  # The seeds of one hold-out share their rows.
            last, rows = fold.train, fold.train if validated else np.union1d(fold.train, fold.validation)
            try:
                fitted = _baseline(model, data, rows, settings, fold_seed(seed, fold))
            except ValueError as error:
                fitted = error
        yield fitted


def validation_loss(fitted: Fitted, data: Prepared, fold: Fold) -> float:
    """Cross-entropy on the validation windows, with every class counting equally."""
    y = data.y.numpy()[fold.validation]
    losses = -np.log(fitted.predict(fold.validation)[np.arange(len(y)), y].clip(1e-12))
    return float(np.average(losses, weights=1 / np.bincount(y)[y]))


def _threshold(fitted: Fitted, data: Prepared, fold: Fold, weight: float) -> float:
    """The threshold with the least weighted distance on validation, midway between two windows' probabilities."""
    p = fitted.predict(fold.validation)[:, 1]
    false, true, cuts = roc_curve(data.y.numpy()[fold.validation], p, drop_intermediate=False)
    cuts = np.append(cuts.clip(max=1), 0)
    best = weighted_distance(true, 1 - false, weight).argmin()
    return float(cuts[best : best + 2].mean())


def fit_model(
    name: str,
    model: Model,
    data: Prepared,
    folds: Sequence[Fold],
    settings: Training,
    seed: int,
    observer: Observer,
) -> list[Fitted]:
    """Fit the model afresh on each fold. No test window is read."""
    validated = len(model) > 1 or settings.sensitivity_weight is not None
    if validated and not all(len(fold.validation) for fold in folds):
        raise InputError("Settings and thresholds are chosen on validation windows. Set split.validation above 0.")
    if settings.sensitivity_weight is not None and len(data.windows.classes) != 2:
        raise InputError("A threshold is for two classes. Set trainer.sensitivity_weight=null.")
    settings = replace(settings, refit=False) if validated else settings  # Or validation would judge what it trained.
    best: dict[int, tuple[float, Fitted]] = {}
    errors: dict[int, ValueError] = {}
    for label, candidate in model.items():
        if isinstance(candidate, Decoder):
            results: Iterator[Fitted | ValueError] = _decoders(candidate, data, folds, settings, seed, observer)
        else:
            results = _baselines(candidate, data, folds, settings, seed, validated)
        for i, result in enumerate(results):
            if isinstance(result, ValueError):  # Such as a ν that the classes' sizes do not allow.
                errors[i] = result
                continue
            loss = validation_loss(result, data, folds[i]) if len(model) > 1 else 0.0
            if i not in best or loss < best[i][0]:
                best[i] = loss, replace(result, chosen=label)
    for i in errors.keys() - best.keys():
        raise InputError(
            f"The baseline {name} fails on the fold '{folds[i].name}': {' '.join(str(errors[i]).split()).rstrip('.')}. "
            "Correct its settings, or leave it out with baselines=[...]."
        ) from errors[i]
    fitted = [best[i][1] for i in range(len(folds))]
    if (weight := settings.sensitivity_weight) is None:
        return fitted
    return [replace(one, threshold=_threshold(one, data, f, weight)) for one, f in zip(fitted, folds, strict=True)]
