"""The score against the length of a person's calibration, alone and with other people's windows."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdl.data.pools import subject_of, with_pools
from eegdl.data.row_sets import NO_ROWS, apart, has_every_class
from eegdl.data.splits import Fold, Split, cut_validation

log = logging.getLogger(__name__)

ALONE = "alone"
WITH_OTHERS = "with others"


def interval_of(table: pd.DataFrame) -> float:
    """The usual seconds from one window to the next."""
    steps = table.groupby(["recording", "subject"])["onset"].diff()
    return float(steps[steps > 0].median())


def _shortened(table: pd.DataFrame, split: Split, fold: Fold, count: int, seed: int) -> Fold | None:
    """The fold with only the first ``count`` windows that it may train on, if it has so many, of every class."""
    usable = apart(table, np.flatnonzero((table["subject"] == subject_of(table, fold)) & ~table["artefact"]), fold.test)
    rows = usable[usable <= fold.seen.max()][:count] if split.name == "chronological" else usable[:count]
    if len(rows) < count or not has_every_class(table, rows) or table["label"].iloc[rows].nunique() < 2:
        return None
    train, validation = cut_validation(
        table, rows, Split("within_subject", validation=split.validation), np.random.default_rng(seed)
    )
    if not (has_every_class(table, train) and has_every_class(table, validation)):
        train, validation = rows, NO_ROWS
    return replace(fold, train=train, validation=validation)


def _with_others(table: pd.DataFrame, fold: Fold) -> Fold:
    """The fold with its person taken out of its pool, which has all their training windows."""
    assert fold.pool is not None
    subject = subject_of(table, fold)
    is_other = (table["subject"] != subject).to_numpy()
    train, validation = (rows[is_other[rows]] for rows in (fold.pool.train, fold.pool.validation))
    return replace(
        fold, pool=replace(fold.pool, name=f"{fold.pool.name}, without {subject}", train=train, validation=validation)
    )


def shortened_folds(
    table: pd.DataFrame, split: Split, folds: Sequence[Fold], seed: int, lengths: Sequence[float]
) -> tuple[list[Fold], pd.DataFrame]:
    """A fold for each length in seconds, kind of training and fold of a personal split; and a row that describes each.

    Every length is tested on the same windows. A length that some fold cannot give is left out.
    """
    interval = interval_of(table)
    folds = with_pools(table, split, folds)
    shortened: list[Fold] = []
    described = []
    for seconds in sorted(set(lengths)):
        count = round(seconds / interval)
        cut = [_shortened(table, split, fold, count, seed) for fold in folds]
        if any(fold is None for fold in cut):
            log.warning(
                f"The learning curve has no point at {seconds:g} s: some fold has under {count:,} windows to train on, "
                "or lacks a class among its first."
            )
            continue
        for fold in filter(None, cut):
            for training, variant in _variants(table, fold):
                shortened.append(variant)
                described.append((seconds, count, training, subject_of(table, fold), fold.index))
    curve = pd.DataFrame(described, columns=["seconds", "windows", "training", "subject", "fold"])
    # Each is scored on its own, and keeps the seed of its fold.
    numbered = [
        replace(fold, index=i, first_index=i - fold.index + fold.first_index) for i, fold in enumerate(shortened)
    ]
    return numbered, curve


def _variants(table: pd.DataFrame, fold: Fold) -> Iterator[tuple[str, Fold]]:
    yield ALONE, replace(fold, pool=None)
    if fold.pool is not None:
        yield WITH_OTHERS, _with_others(table, fold)
