"""The reserve: windows that are set aside before any fold is made, and scored once."""

import logging
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from eegdl.data.row_sets import apart, for_splitting, hold_out, named_rows, with_sessions
from eegdl.data.splits import (
    Fold,
    Split,
    check_sessions,
    check_tests,
    checked,
    cut_validation,
    make_folds,
    parts_in_order,
    populations,
)
from eegdl.data.windows import Rows
from eegdl.errors import InputError

log = logging.getLogger(__name__)


def reserved(table: pd.DataFrame, split: Split, share: float, seed: int) -> tuple[Rows, list[Fold]]:
    """Set a ``share`` of the windows aside, in the unit that a resolved split holds out.

    Returns the rows that share no sample with it, and the folds that train on those and test on it: one, or one for
    each subject.

    A split's fixed test set is its reserve, whatever the share.
    """
    if not (isinstance(share, Real) and 0 < share < 1):
        raise InputError(f"reserve.share is a share between 0 and 1, such as 0.2, not {share!r}.")
    if split.tested:
        folds = make_folds(table, split, seed)
        return apart(table, np.arange(len(table)), named_rows(with_sessions(table), split.unit, split.tested)), folds
    table = for_splitting(table)
    folds = list[Fold]()
    for rows, rng in populations(table, split, [seed, 1]):
        name = table["subject"].iloc[rows[0]] if split.is_personal else "all"
        if split.name == "chronological":
            parts = list(parts_in_order(table, rows, split, name).values())
            n_reserved = max(1, round(share * len(parts)))
            test = np.concatenate(parts[-n_reserved:])
        elif split.name == "by_session" and table["session"].iloc[rows].nunique() < 2:
            continue
        else:
            test = hold_out(table, rows, share, split.unit, rng)
        train, validation = cut_validation(table, apart(table, rows, test), split, np.random.default_rng(seed))
        first_index = 0 if split.shared_draws else len(folds)
        fold = Fold(0, len(folds), f"reserve, {name}", train, validation, test, first_index)
        folds.append(checked(table, fold, split))
    if split.name == "by_session":
        check_sessions(table, folds, quiet=False)
    check_tests(table, folds, split, quiet=False)
    return apart(table, np.arange(len(table)), np.concatenate([fold.test for fold in folds])), folds


def beside_reserve(table: pd.DataFrame, split: Split) -> Split:
    """How to cross-validate on the windows that a reserve leaves. Any fixed test set has gone into the reserve."""
    split = replace(split, test_on=None)
    if split.name == "by_session" and with_sessions(table).groupby("subject")["session"].nunique().max() < 2:
        log.info("Beside the reserve no subject has two sessions, so the folds there are those of within_subject.")
        return replace(split, name="within_subject")
    return split
