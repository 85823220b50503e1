"""Everyone's training windows, from which personal models start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdl.data.row_sets import NO_ROWS
from eegdl.data.splits import Fold, Split


def subject_of(table: pd.DataFrame, fold: Fold) -> str:
    """Whose model a fold of a personal split trains."""
    return str(table["subject"].iloc[fold.train[0]])


def with_pools(table: pd.DataFrame, split: Split, folds: Sequence[Fold]) -> list[Fold]:
    """Give each fold of a personal split its pool, if there are other subjects.

    Every subject's first fold shares one pool, every second fold the next, and so on. A pool joins the training and the
    validation windows of those folds, so it has no test window of any of them. A subject with no fold adds all theirs.
    """
    if not split.is_personal or table["subject"].nunique() < 2:
        return list(folds)
    by_subject: dict[str, list[Fold]] = {}
    turns = []
    for fold in folds:
        of_subject = by_subject.setdefault(subject_of(table, fold), [])
        turns.append(len(of_subject))
        of_subject.append(fold)
    untested = np.flatnonzero(~table["subject"].isin(by_subject) & ~table["artefact"])
    purpose = "part" if len(folds[0].test) else "final"
    pools = []
    for turn in range(max(turns) + 1):
        members = [of_subject[turn % len(of_subject)] for of_subject in by_subject.values()]
        train = np.sort(np.concatenate([untested, *(fold.train for fold in members)]))
        validation = np.sort(np.concatenate([fold.validation for fold in members]))
        pools.append(Fold(0, turn, f"everyone, {purpose} {turn + 1}", train, validation, NO_ROWS))
    return [replace(fold, pool=pools[turn]) for fold, turn in zip(folds, turns, strict=True)]
