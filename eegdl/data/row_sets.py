"""Ways to divide rows of the table of windows, from which the splits are made."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from eegdl.data.windows import REGRESSION_HINT, Rows, are_classes, constant_within, look_like_values, overlaps
from eegdl.errors import InputError, listing
from eegdl.spellings import short

NO_ROWS: Rows = np.empty(0, dtype=np.intp)
_DRAWS = 20  # Tries at a random cut that leaves every class on both sides.


def has_every_class(table: pd.DataFrame, rows: Rows) -> bool:
    """Whether some rows have a window of every class. Where the labels are numbers, any window will do."""
    labels = table["label"]
    if not are_classes(labels):
        return len(rows) > 0
    coded = labels.array if isinstance(labels.dtype, pd.CategoricalDtype) else pd.Categorical(labels)
    return len(np.unique(coded.codes[rows])) == len(coded.categories)


def for_splitting(table: pd.DataFrame) -> pd.DataFrame:
    """The table `with_sessions` and with its classes known, so that the work on some rows does not grow with all."""
    table = with_sessions(table)
    return table.astype({"label": "category"}) if are_classes(table["label"]) else table


def with_sessions(table: pd.DataFrame) -> pd.DataFrame:
    """The table in which a recording that is in no named session is one of its own."""
    named = table["session"] if "session" in table else pd.Series("", table.index)
    return table.assign(session=named.where(named != "", table["recording"]))


def subsets(table: pd.DataFrame, rows: Rows, columns: list[str]) -> list[Rows]:
    """The rows of each value of these columns."""
    groups = table.iloc[rows].groupby(columns, sort=False, observed=True).indices
    return [rows[positions] for positions in groups.values()]


def apart(table: pd.DataFrame, rows: Rows, held: Rows) -> Rows:
    """The ``rows`` that share no raw sample with any of ``held``."""
    if not len(held):
        return rows
    both = np.concatenate([rows, held])
    spans = np.stack([table["start"].to_numpy()[both], table["stop"].to_numpy()[both]])
    # One axis for all recordings, laid end to end.
    spans += pd.factorize(table["recording"].array[both])[0] * (int(np.ptp(spans)) + 1)
    return rows[overlaps(*spans[:, : len(rows)], *spans[:, len(rows) :]) == 0]


def equal_parts(table: pd.DataFrame, rows: Rows, count: int) -> list[Rows]:
    """The rows in ``count`` equal stretches of time."""
    moments = _moments(table, rows)
    part_numbers = moments * count // (moments.max() + 1)
    return [rows[part_numbers == i] for i in range(count)]


def consecutive_parts(table: pd.DataFrame, rows: Rows, count: int) -> list[Rows]:
    """Cut a subject's time into equal parts or, if a part would then lack a class, cut each class's time."""
    parts = equal_parts(table, rows, count)
    if all(has_every_class(table, part) for part in parts):
        return parts
    by_class = [equal_parts(table, of_class, count) for of_class in subsets(table, rows, ["label"])]
    return [np.sort(np.concatenate(pieces)) for pieces in zip(*by_class, strict=True)]


def group_parts(table: pd.DataFrame, unit: str, folds: int | None, rng: np.random.Generator) -> list[list[str]]:
    """The names of the subjects or recordings that each fold tests on."""
    strata = _strata(table, unit)
    smallest = min(strata, key=len)
    fewest = len(smallest)
    count = folds or (min(5, fewest) if constant_within(table, unit) else fewest)
    if not 2 <= count <= fewest:
        each = " in each class" if len(strata) > 1 else ""
        there_are = "is 1" if fewest == 1 else f"are {fewest}"
        if len(strata) > 1 and look_like_values(table):
            raise InputError(f"The labels are too many different numbers to be classes. {REGRESSION_HINT}.")
        raise InputError(
            f"split=by_{unit} needs at least {max(count, 2)} {unit}s{each}, and there {there_are}: "
            f"{listing(smallest, 6)}. Add more, ask for fewer folds, or choose another split."
        )
    if len(strata) == 1 and count == fewest:
        return [[name] for name in strata[0]]
    dealt = []
    for stratum in strata:
        dealt += _shuffled(stratum, rng)
    return [sorted(dealt[i::count]) for i in range(count)]


def named_rows(table: pd.DataFrame, unit: str, wanted: Sequence[object]) -> Rows:
    """The rows of the sessions, subjects or recordings that a user names. ``4`` also names ``04`` and ``ses-04``."""
    names = list(table[unit].unique())
    recordings = set(table["recording"].unique())

    def loosely(name: object) -> str:
        text = Path(str(name)).stem if unit != "subject" and name in recordings else str(name)
        return short(re.sub(r"^(ses|sub)-", "", text))

    loose_names = {name: loosely(name) for name in names}
    chosen = []
    for name in wanted:
        found = [str(name)] if str(name) in names else [key for key in names if loose_names[key] == loosely(name)]
        if not found:
            raise InputError(f"split.test_on: There is no {unit} {name}. Choose among {listing(names)}.")
        chosen += found
    return np.flatnonzero(table[unit].isin(chosen))


def hold_out(table: pd.DataFrame, rows: Rows, share: float, unit: str, rng: np.random.Generator) -> Rows:
    """About ``share`` of ``rows``, at random: whole subjects or recordings, or one stretch of each subject's time."""
    for draw in range(_DRAWS):
        if unit == "time":
            columns = ["subject"] if draw < _DRAWS // 2 else ["subject", "label"]
            stretches = [_random_stretch(table, timeline, share, rng) for timeline in subsets(table, rows, columns)]
            held = np.sort(np.concatenate([NO_ROWS, *stretches]))
        else:
            held = _random_groups(table, rows, share, unit, rng)
        if has_every_class(table, held) and has_every_class(table, apart(table, rows, held)):
            break
    return held


def _moments(table: pd.DataFrame, rows: Rows) -> Rows:
    """Each row's place in time, from 0. Windows with one span have one place, and are never parted."""
    part = table.iloc[rows]
    recording = pd.factorize(part["recording"])[0]
    spans = np.column_stack([recording, part["start"], part["stop"]])
    _, moments = np.unique(spans, axis=0, return_inverse=True)
    return moments.ravel()


def _strata(table: pd.DataFrame, unit: str) -> list[list[str]]:
    """The subjects or recordings: one list for each class if each has one label, else one list of all."""
    if are_classes(table["label"]) and constant_within(table, unit):
        return [list(names.unique()) for _, names in table.groupby("label", observed=True)[unit]]
    return [list(table[unit].unique())]


def _shuffled(names: list[str], rng: np.random.Generator) -> list[str]:
    return [names[i] for i in rng.permutation(len(names))]


def _held_count(share: float, available: int) -> int:
    """The number of units in a share: at least one, and never all."""
    return min(max(1, round(share * available)), available - 1)


def _random_stretch(table: pd.DataFrame, rows: Rows, share: float, rng: np.random.Generator) -> Rows:
    moments = _moments(table, rows)
    length = _held_count(share, moments.max() + 1)
    first = rng.integers(moments.max() + 2 - length)
    return rows[(first <= moments) & (moments < first + length)]


def _random_groups(table: pd.DataFrame, rows: Rows, share: float, unit: str, rng: np.random.Generator) -> Rows:
    part = table.iloc[rows]
    names = []
    for stratum in _strata(part, unit):
        names += _shuffled(stratum, rng)[: _held_count(share, len(stratum))]
    return rows[part[unit].isin(names).to_numpy()]
