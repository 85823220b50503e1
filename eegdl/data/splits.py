"""Folds that share no raw sample, worked out from the table of windows alone."""

import functools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from eegdl.data.row_sets import (
    NO_ROWS,
    apart,
    consecutive_parts,
    equal_parts,
    for_splitting,
    group_parts,
    has_every_class,
    hold_out,
    named_rows,
    subsets,
)
from eegdl.data.windows import (
    REGRESSION_HINT,
    Rows,
    are_classes,
    constant_within,
    count_classes,
    label_carrier,
    look_like_values,
)
from eegdl.errors import InputError, check_choice, check_count, listing

log = logging.getLogger(__name__)

_UNITS = {"within_subject": "time", "by_recording": "recording", "by_subject": "subject", "by_session": "session"}
_UNITS["by_source"] = "source"
_MOST_FOLDS = 10  # Of subjects or recordings, where no split is named.
_ENOUGH = 50  # Windows of the rarest class from which a model of one person is worth training.


@dataclass(frozen=True)
class Fold:
    """Row numbers of the windows to train on, to stop on and to test on.

    Attributes:
        first_index: That of the first fold of its subject, if each subject has folds of their own.
        pool: Everyone's windows, on which the decoder is trained before it is tuned on this fold's.
    """

    repeat: int
    index: int
    name: str
    train: Rows
    validation: Rows
    test: Rows
    first_index: int = 0
    pool: "Fold | None" = None

    @functools.cached_property
    def seen(self) -> Rows:
        """The rows to train or to stop on."""
        return np.union1d(self.train, self.validation)

    def seed(self, run_seed: int) -> int:
        """A seed that depends on no other fold and no other subject, so folds can run in any order."""
        entropy = [run_seed, self.repeat, self.index - self.first_index]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0] >> 1)


@dataclass(frozen=True)
class Split:
    """How to cross-validate.

    Attributes:
        name: ``within_subject``, ``by_session``, ``by_recording``, ``by_subject``, ``by_source``, ``holdout``,
            ``by_seizure``, ``chronological``, or ``auto`` for one that suits.
        folds: How many. By default, 5 within a subject, else one per session, subject or recording.
        validation: The share of the training data that is set aside for early stopping. An experiment replaces
            ``auto`` by a share.
        test: For ``holdout``, the share of the data that is tested on.
        repeats: For ``holdout``, how many times it is drawn.
        by: For ``holdout``, what is held out: ``subject``, ``recording``, ``time``, or ``auto``.
        seeds: For ``holdout``, how many times the decoder is trained on each draw.
        shared_draws: Whether personal models take their validation windows, reserves and seeds from one sequence of
            random numbers, so that each depends on the subjects before it. Runs that do not store this key did.
        test_on: The sessions, subjects or recordings of one fixed test set, in place of each in turn.
    """

    name: str = "auto"
    folds: int | None = None
    validation: Any = 0.15
    test: float = 0.15
    repeats: int = 1
    by: str = "auto"
    seeds: int = 1
    shared_draws: bool = False
    test_on: Sequence[str | int] | str | int | None = None

    def __post_init__(self) -> None:
        check_choice("split", self.name, ["auto", *_UNITS, "holdout", "by_seizure", "chronological"])
        check_choice("split.by", self.by, ["auto", "time", "recording", "subject"])
        check_count("split.repeats", self.repeats)
        check_count("split.seeds", self.seeds)
        check_choice("split.shared_draws", self.shared_draws, [True, False])
        if self.folds is not None:
            check_count("split.folds", self.folds, least=2)
        validation = 0 if self.validation == "auto" else self.validation
        numbers = all(isinstance(share, Real) for share in (self.test, validation))
        if not (numbers and 0 < self.test < 1 and 0 <= validation < 1):
            raise InputError("split.test and split.validation are shares between 0 and 1, such as 0.2.")
        has_holdout_settings = (self.test, self.repeats, self.by, self.seeds) != (Split.test, 1, Split.by, 1)
        if self.name != "holdout" and has_holdout_settings:
            raise InputError("split.test, split.repeats, split.seeds and split.by belong to split=holdout.")
        if self.name == "holdout" and (self.folds is not None or self.test + validation >= 1):
            raise InputError("split=holdout takes repeats, not folds, and its test and validation must sum to under 1.")

        if self.test_on is not None and self.name not in ("by_session", "by_subject", "by_recording", "by_source"):
            raise InputError("Say what split.test_on names: split=by_session, by_subject, by_recording or by_source.")
        if self.test_on is not None and (self.folds is not None or not self.tested):
            raise InputError("split.test_on names one test set, such as [4,5]. Leave split.folds at null beside it.")

    @property
    def tested(self) -> list[object]:
        if self.test_on is None:
            return []
        return list(self.test_on) if isinstance(self.test_on, list | tuple) else [self.test_on]

    def resolved(self, table: pd.DataFrame) -> "Split":
        """This split with each ``auto`` replaced by the choice that suits the data."""
        if self.name == "auto":
            return self._chosen(table)
        if self.name == "by_source" and "source" not in table:
            raise InputError("split=by_source needs several data sets. Give each with +data.sources.NAME.path=.")
        if self.name == "by_seizure" and "block" not in table:
            raise InputError("split=by_seizure needs to know the seizures. Use data=seizures, or another split.")
        if self.name in ("by_seizure", "chronological") and self.folds is not None and "block" in table:
            raise InputError(f"split={self.name} makes one fold for each seizure. Leave split.folds at null.")
        if self.name == "holdout" and self.by == "auto":
            return replace(self, by=label_carrier(table) or "time")
        return self

    def _chosen(self, table: pd.DataFrame) -> "Split":
        name, reason = _choose(table)
        log.info(f"No split was named. Chose split={name}, as {reason}.")
        split = replace(self, name=name)
        if split.is_personal or self.folds or constant_within(table, split.unit):
            return split
        count = table[split.unit].nunique()
        if count <= _MOST_FOLDS:
            return split
        log.info(f"The {count:,} {split.unit}s are dealt into {_MOST_FOLDS} folds. split={name} has one for each.")
        return replace(split, folds=_MOST_FOLDS)

    @property
    def unit(self) -> str:
        """The unit that is held out whole, such as ``subject``."""
        return _UNITS.get(self.name, "block" if self.is_personal else self.by)

    @property
    def is_personal(self) -> bool:
        """Whether the split scores one model for each subject."""
        return self.name in ("within_subject", "by_session", "by_seizure", "chronological")


def _choose(table: pd.DataFrame) -> tuple[str, str]:
    if "block" in table:
        return "by_seizure", "the windows lie around seizures"
    carrier = label_carrier(table)
    if carrier == "subject":
        return "by_subject", "each subject has one label"
    classes = table["label"] if are_classes(table["label"]) else pd.Series("any", table.index)
    if table["subject"].nunique() > 1:
        if carrier == "recording":
            return "by_subject", "each recording has one label and there are several subjects"
        if pd.crosstab(table["subject"], classes).to_numpy().min() < _ENOUGH:
            return "by_subject", f"some subjects have fewer than {_ENOUGH} windows of a class"
        return "within_subject", "every subject has enough windows for a model of their own"
    has_class = pd.crosstab(table["recording"], classes) > 0
    three_of_each_class = carrier == "recording" and has_class.sum().min() >= 3
    if len(has_class) > 1 and (has_class.all(axis=None) or three_of_each_class):
        return "by_recording", "there is one subject with several recordings"
    return "within_subject", "there is one subject, and no whole recording can be spared"


def _warn(table: pd.DataFrame, split: Split) -> None:
    several = table.groupby("subject")["recording"].nunique().max() > 1
    if split.unit not in ("subject", "source") and label_carrier(table) == "subject" and several:
        log.warning(
            "Each subject has one label, but is in both train and test. A model can score by knowing the person."
        )
    elif split.unit == "time" and label_carrier(table):
        log.warning("Each recording has one label, but is in both train and test. A model can score by knowing it.")


def make_folds(table: pd.DataFrame, split: Split, seed: int, quiet: bool = False) -> list[Fold]:
    """The folds of a split. Windows flagged as artefacts are tested on, but never trained or validated on."""
    classes = sorted(table["label"].unique())
    if len(classes) < 2:
        raise InputError(
            f"The windows have these classes: {listing(classes)}. Two or more are needed: see data.events."
        )
    split = split.resolved(table)
    table = for_splitting(table)
    if not quiet:
        _warn(table, split)
    is_named = np.isin(np.arange(len(table)), named_rows(table, split.unit, split.tested) if split.tested else [])
    folds = list[Fold]()
    for rows, rng in populations(table, split, [seed]):
        first_index = 0 if split.shared_draws else len(folds)
        for number, (name, usable, test) in enumerate(_test_sets(table, rows, rows[is_named[rows]], split, rng)):
            repeat, index = (number, 0) if split.name == "holdout" else (0, len(folds))
            train, validation = cut_validation(table, apart(table, usable, test), split, rng)
            fold = checked(table, Fold(repeat, index, name, train, validation, test, first_index), split)
            folds += [replace(fold, index=index + again) for again in range(split.seeds)]
    if split.name == "by_session":
        check_sessions(table, folds, quiet)
    check_tests(table, folds, split, quiet)
    return folds


def check_tests(table: pd.DataFrame, folds: Sequence[Fold], split: Split, quiet: bool) -> None:
    """A test set may lack a class, as a night may lack a sleep stage, if the folds together can be scored."""
    if not are_classes(table["label"]):
        return
    codes, classes = pd.factorize(table["label"])
    present = np.array([np.bincount(codes[fold.test], minlength=len(classes)) > 0 for fold in folds])
    lacking = [(fold, listing(sorted(classes[~has]))) for fold, has in zip(folds, present, strict=True) if not all(has)]
    if not lacking:
        return
    if not present.any(0).all() or present.sum(1).max() < 2 or look_like_values(table):
        _refuse(table, lacking[0][0], split, "test", lacking[0][0].test)
    if not quiet:
        names = listing(dict.fromkeys(f"{fold.name} ({missing})" for fold, missing in lacking), 6)
        log.warning(
            f"The test sets of some folds lack a class: {names}. All their windows are scored. Such a fold's AUC is "
            "over the classes that it has, and with one class it has none."
        )


def check_sessions(table: pd.DataFrame, folds: Sequence[Fold], quiet: bool) -> None:
    if not folds:
        raise InputError(
            "split=by_session needs a subject with a session to train on and another to test on. Name the sessions in "
            "a table of recordings or with ses-01 in the path, or use split=within_subject."
        )
    untested = sorted(set(table["subject"]) - {table["subject"].iloc[fold.test[0]] for fold in folds})
    if untested and not quiet:
        log.warning(f"Not scored, as they lack a session to train on or one to test on: {listing(untested)}.")


def final_fold(table: pd.DataFrame, split: Split, seed: int, own: Rows | None = None) -> Fold:
    """All the windows, or a subject's ``own``, cut into training and validation by the rule of a resolved split."""
    rows = np.arange(len(table)) if own is None else own
    train, validation = cut_validation(table, rows, split, np.random.default_rng(seed))
    name = "final" if own is None else f"final, {table['subject'].iloc[own[0]]}"
    return checked(table, Fold(0, 0, name, train, validation, NO_ROWS), split)


def validation_fold(table: pd.DataFrame, share: float, seed: int) -> Fold:
    """All the windows, with a ``share`` set aside for validation in the largest unit of which there are several."""
    units = [unit for unit in ("subject", "recording") if table[unit].nunique() > 1]
    split = Split(f"by_{units[0]}" if units else "within_subject", validation=share)
    return final_fold(table, split, seed)


def final_folds(table: pd.DataFrame, split: Split, seed: int) -> dict[str | None, Fold]:
    """The folds of the final models: all subjects' under ``None``, and each one's if the split is personal."""
    table = for_splitting(table)
    subjects = table.groupby("subject", sort=False).indices
    personal = subjects if split.is_personal and len(subjects) > 1 else {}
    return {subject: final_fold(table, split, seed, own) for subject, own in {None: None, **personal}.items()}


def populations(table: pd.DataFrame, split: Split, seed: list[int]) -> Iterator[tuple[Rows, np.random.Generator]]:
    """The rows that are split on their own, all or each subject's, with the random numbers for that.

    Every subject gets the same numbers. If they went by name, renaming a file would move its reserve.
    """
    everything = np.arange(len(table))
    shared = np.random.default_rng(seed)
    for rows in subsets(table, everything, ["subject"]) if split.is_personal else [everything]:
        yield rows, shared if split.shared_draws else np.random.default_rng(seed)


def _test_sets(
    table: pd.DataFrame, rows: Rows, named: Rows, split: Split, rng: np.random.Generator
) -> Iterator[tuple[str, Rows, Rows]]:
    """For each fold of these ``rows``, its name, the rows that it may use, and those that it tests on.

    ``named`` are those of them that are in a fixed test set.
    """
    subject = table["subject"].iloc[rows[0]]
    if split.tested:
        if not split.is_personal and len(named) == len(rows):
            raise InputError(f"split.test_on names every {split.unit}, which leaves none to train on.")
        if 0 < len(named) < len(rows):
            names = listing(table[split.unit].iloc[named].unique(), 3)
            yield f"{subject}, session {names}" if split.is_personal else names, rows, named
    elif split.name == "by_session":
        sessions = table["session"].iloc[rows]
        for group in group_parts(table.iloc[rows], "session", split.folds, rng) if sessions.nunique() > 1 else []:
            yield f"{subject}, session {listing(group, 3)}", rows, rows[sessions.isin(group).to_numpy()]
    elif split.name == "holdout":
        for repeat in range(split.repeats):
            yield f"hold-out {repeat + 1}", rows, hold_out(table, rows, split.test, split.by, rng)
    elif split.name == "within_subject":
        for i, test in enumerate(consecutive_parts(table, rows, split.folds or 5)):
            yield f"{subject}, part {i + 1}", rows, test
    elif split.is_personal:
        parts_needed = 2 if split.validation else 1  # Before the first that can be tested on.
        parts = parts_in_order(table, rows, split, subject)
        for i, (name, test) in enumerate(parts.items()):
            if split.name == "by_seizure":
                yield name, rows, test
            elif i >= parts_needed:
                yield name, np.concatenate(list(parts.values())[: i + 1]), test
    else:
        for group in group_parts(table, split.unit, split.folds, rng):
            yield listing(group, 3), rows, np.flatnonzero(table[split.unit].isin(group))


def parts_in_order(table: pd.DataFrame, rows: Rows, split: Split, subject: str) -> dict[str, Rows]:
    """A subject's seizures, each with the windows that go with it; or else equal stretches of their time."""
    if "block" in table:
        blocks = table.iloc[rows].groupby("block", sort=False).indices
        parts = {name: rows[positions] for name, positions in blocks.items()}
    else:
        stretches = equal_parts(table, rows, split.folds or 5)
        parts = {f"{subject}, part {i + 1}": stretch for i, stretch in enumerate(stretches)}
    parts_needed = 3 if split.validation else 2
    if len(parts) < parts_needed:
        what = "seizure(s) with windows of both classes" if "block" in table else "parts"
        purposes = "to train, to validate, and to test on" if split.validation else "to train, and to test on"
        raise InputError(
            f"{subject} has {len(parts)} {what}, and split={split.name} needs {parts_needed}: {purposes}. Add "
            "recordings, leave the subject out with data.subjects=, or lower data.seizures.lead."
        )
    return parts


def cut_validation(table: pd.DataFrame, rows: Rows, split: Split, rng: np.random.Generator) -> tuple[Rows, Rows]:
    rows = rows[~table["artefact"].to_numpy()[rows]]
    if not split.validation or not has_every_class(table, rows):
        return rows, NO_ROWS
    part = table.iloc[rows]
    unit = split.unit
    if unit == "source":  # Of a few data sets, a whole one is too much to spare.
        unit = "subject"
    if unit == "session":  # Of a person's few sessions, a whole one is too much to spare.
        unit = "recording" if constant_within(part, "recording") else "time"
    if split.name == "chronological":  # The latest part validates.
        latest = []
        for of_subject in subsets(table, rows, ["subject"]):
            parts = parts_in_order(table, of_subject, replace(split, validation=0), "")
            latest.append(list(parts.values())[-1])
        validation = np.concatenate(latest)
        return apart(table, rows, validation), validation
    # Of two subjects or recordings, a whole one is too much to spare, unless the label goes with it.
    if unit not in ("time", "block") and part[unit].nunique() < 3 and not constant_within(part, unit):
        unit = "time"
    share = split.validation / (1 - split.test) if split.name == "holdout" else split.validation
    validation = hold_out(table, rows, share, unit, rng)
    train = apart(table, rows, validation)
    lacks_a_class = not (has_every_class(table, train) and has_every_class(table, validation))
    if lacks_a_class and unit in ("subject", "recording") and not constant_within(part, unit):
        validation = hold_out(table, rows, share, "time", rng)  # A class is too rare to spare a whole one.
        train = apart(table, rows, validation)
    return train, validation


def checked(table: pd.DataFrame, fold: Fold, split: Split) -> Fold:
    parts = {"training": fold.train} if fold.test is NO_ROWS else {"test": fold.test, "training": fold.train}
    if split.validation:
        parts["validation"] = fold.validation
    for part, rows in parts.items():
        if not (len(rows) if part == "test" else has_every_class(table, rows)):
            _refuse(table, fold, split, part, rows)
    return fold


def _refuse(table: pd.DataFrame, fold: Fold, split: Split, part: str, rows: Rows) -> NoReturn:
    missing = sorted(set(table["label"]) - set(table["label"].iloc[rows]))
    of_class = f" of the class {listing(missing)}" if are_classes(table["label"]) else ""
    advice = {
        "test": "Add data, or use fewer folds or another split",
        "training": "Add data, or use another split, a shorter window or margin, or a higher data.reject",
        "validation": "Add data, or train without early stopping with split.validation=0",
    }[part]
    if are_classes(table["label"]) and look_like_values(table):
        advice = REGRESSION_HINT
    elif split.unit == "subject" and label_carrier(table) == "subject":
        people = count_classes(table.groupby("subject")["label"].first())
        advice = f"There are too few people for it ({people}). {advice}"
    raise InputError(
        f"With split={split.name}, the {part} set of the fold '{fold.name}' has no window{of_class}. {advice}."
    )
