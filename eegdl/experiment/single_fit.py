"""One final decoder of a recipe, with no cross-validation: what a scikit-learn estimator fits."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from eegdl.data.row_sets import NO_ROWS, has_every_class
from eegdl.data.splits import Fold, Split, cut_validation, validation_fold
from eegdl.data.windows import Windows
from eegdl.errors import InputError
from eegdl.experiment.cross_validation import Pools
from eegdl.experiment.executor import Executor
from eegdl.experiment.fits import FinalFit
from eegdl.experiment.models import models_of
from eegdl.experiment.preparing import validation_share, with_pretrained
from eegdl.experiment.recipe import Recipe
from eegdl.nn import Decoder
from eegdl.training.feature_cache import FeatureCache

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _OnlyFold(Fold):
    """A fold with no others to differ from, so that it takes the recipe's seed as it is."""

    def seed(self, run_seed: int) -> int:
        return run_seed


def fit_one(recipe: Recipe, windows: Windows, target: str | None = None) -> Decoder:
    """Train a recipe's decoder on all the windows. With a pool, it is then tuned on those of the ``target`` subject."""
    recipe = with_pretrained(replace(recipe, baselines={}))
    if recipe.training.distributed:
        raise InputError("An estimator trains in one process. For DDP, use eegdl.cross_validate.")
    share = validation_share(recipe)
    if target is not None and recipe.training.pool:
        fold = _personal_fold(windows, target, share, recipe.seed)
    else:
        fold = _everyones_fold(windows, target, share, recipe.seed)
    cache = FeatureCache(windows, recipe.training.device)
    candidates = models_of(recipe, windows)[recipe.name]
    for decoder in candidates.values():
        assert isinstance(decoder, Decoder)
        recipe.training.check(decoder, cache.y[(fold.pool or fold).train])
    fit = FinalFit("final", recipe.name, candidates, [_OnlyFold(**vars(fold))], recipe.training, recipe.seed)
    fit = Pools().given_to(fit)
    with Executor([fit], cache) as executor:
        (final,) = executor.result(fit)
    decoder = Decoder.from_stored(final["stored"])
    decoder.metadata["use"]["threshold"] = final["threshold"]
    return decoder


def _everyones_fold(windows: Windows, target: str | None, share: float, seed: int) -> Fold:
    """All the windows. Those of the ``target`` subject are trained on, and never set aside for validation."""
    is_target = (windows.table["subject"] == target).to_numpy()
    others = np.flatnonzero(~is_target)
    fold = validation_fold(windows.table.iloc[others].reset_index(drop=True), share, seed)
    train = np.union1d(others[fold.train], np.flatnonzero(is_target))
    return replace(fold, train=train, validation=others[fold.validation])


def _personal_fold(windows: Windows, target: str, share: float, seed: int) -> Fold:
    """The target subject's windows, with everyone's as their pool."""
    table = windows.table
    rows = np.flatnonzero(table["subject"] == target)
    everyone = _everyones_fold(windows, target, share, seed)
    if not has_every_class(table, rows):
        log.warning("The target subject's windows lack a class: they join the pool, but the decoder is not tuned.")
        return everyone
    train, validation = cut_validation(
        table, rows, Split("within_subject", validation=share), np.random.default_rng(seed)
    )
    if not (has_every_class(table, train) and has_every_class(table, validation)):
        train, validation = rows, NO_ROWS
    pool = replace(everyone, name="everyone", train=np.setdiff1d(everyone.train, np.setdiff1d(rows, train)))
    return Fold(0, 0, target, train, validation, NO_ROWS, pool=pool)
