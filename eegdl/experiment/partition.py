"""Which rows of a data set each fit gets."""

import itertools
import logging
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegdl.data.pools import with_pools
from eegdl.data.reserve import beside_reserve, reserved
from eegdl.data.splits import Fold, Split, final_folds, make_folds
from eegdl.data.windows import Windows, check_one_group_each, label_carrier
from eegdl.errors import InputError
from eegdl.experiment.recipe import Recipe

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Partition:
    """A data set with its folds.

    Attributes:
        all_windows: The data set, with any reserve.
        windows: Those that the run may see, which the folds' rows count.
        finals: The rows of the final models: under ``None`` all, and each subject's if such models are scored.
    """

    all_windows: Windows
    windows: Windows
    split: Split
    folds: list[Fold]
    finals: dict[str | None, Fold]

    @classmethod
    def of(cls, recipe: Recipe, all_windows: Windows) -> Self:
        """The folds of a recipe that has been settled."""
        split = recipe.split
        reserve = recipe.reserve
        if recipe.score_by == "subject":
            check_one_group_each(all_windows.table, "Correct the labels, or set score_by=window")
            if split.unit not in ("subject", "source"):
                raise InputError("score_by=subject needs whole subjects held out. Use split=by_subject or holdout.")
        windows = all_windows
        if reserve.share:
            free_rows, folds = reserved(all_windows.table, split, reserve.share, recipe.seed)
            if not reserve.score:
                windows = all_windows.take(np.isin(np.arange(len(all_windows)), free_rows))
                split = beside_reserve(windows.table, split)
        if not reserve.score:
            folds = make_folds(windows.table, split, recipe.seed)
        finals = final_folds(windows.table, split, recipe.seed) if recipe.final else {}
        if recipe.pools:
            folds = with_pools(windows.table, split, folds)
        if recipe.pools and len(finals) > 1:
            everyone, *personal = finals.values()
            finals = dict(zip(finals, [everyone, *with_pools(windows.table, split, personal)], strict=True))
        _check_transfer(recipe, windows, split, folds)
        if recipe.training.trainer_arguments.get("fast_dev_run"):
            folds = folds[:1]
            finals = dict(itertools.islice(finals.items(), 2))  # That of all subjects, and any first subject's own.
        return cls(all_windows, windows, split, folds, finals)


def _check_transfer(recipe: Recipe, windows: Windows, split: Split, folds: list[Fold]) -> None:
    """Say where pooling, alignment and the learning curve cannot do what they are for."""
    if recipe.training.pool and not any(fold.pool for fold in folds):
        cause = "there is one subject" if split.is_personal else f"split={split.name} trains no personal models"
        log.info(f"pool=true has no effect, as {cause}.")
    carrier = label_carrier(windows.table)
    if recipe.training.align and carrier:
        log.warning(f"Each {carrier} has one label, and alignment takes out how they differ. Try align=false.")
    if recipe.learning_curve and not split.is_personal:
        raise InputError("learning_curve needs a model for each person. Use split=by_session or split=within_subject.")
