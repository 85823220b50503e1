import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

from eegdl import InputError
from eegdl.data.reserve import reserved
from eegdl.data.splits import Split, final_fold, make_folds


def make_table(subjects=3, runs=2, windows=60, length=30, step=10, labels="window", seed=0):
    """Windows at uneven steps. The label goes with the window, a block of time, the recording or the subject."""
    rng, rows = np.random.default_rng(seed), []
    for subject, run in itertools.product(range(subjects), range(runs)):
        for i, start in enumerate(rng.integers(1, 2 * step + 1, windows).cumsum()):
            label = {
                "window": rng.random() < 0.3,
                "block": 2 * i >= windows,
                "recording": run % 2,
                "subject": subject % 2,
            }
            rows.append((f"s{subject}r{run}", f"s{subject}", start, start + length, "ab"[int(label[labels])], False))
    return pd.DataFrame(rows, columns=["recording", "subject", "start", "stop", "label", "artefact"])


def samples(table, rows):
    part = table.iloc[rows]
    return {(row.recording, sample) for row in part.itertuples() for sample in range(row.start, row.stop)}


@pytest.mark.slow
@pytest.mark.parametrize(
    "split",
    [
        *(Split(name) for name in ("auto", "within_subject", "by_recording", "by_subject")),
        *(Split("holdout", repeats=2, by=by) for by in ("auto", "time", "recording", "subject")),
    ],
    ids=lambda split: f"{split.name}-{split.by}",
)
@given(
    shape=st.tuples(st.integers(1, 6), st.integers(1, 3), st.integers(30, 70), st.integers(1, 40), st.integers(3, 20)),
    labels=st.sampled_from(["window", "block", "recording", "subject"]),
    seed=st.integers(0, 999),
)
def test_no_split_shares_a_raw_sample(split, shape, labels, seed):
    table = make_table(*shape, labels, seed)
    table["artefact"] = np.random.default_rng(seed).random(len(table)) < 0.05
    split = split.resolved(table)
    try:
        folds, final = make_folds(table, split, seed), final_fold(table, split, seed)
    except InputError:
        reject()
    for fold in [*folds[:3], folds[-1], final]:
        parts = fold.train, fold.validation, fold.test
        for a, b in itertools.combinations([samples(table, rows) for rows in parts], 2):
            assert not a & b
        assert not table["artefact"].iloc[np.concatenate(parts[:2])].any()
        if split.unit != "time":
            assert not set(table[split.unit].iloc[np.concatenate(parts[:2])]) & set(table[split.unit].iloc[fold.test])
    if split.name != "holdout":
        assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(table)))


def test_within_subject_tests_on_consecutive_windows_and_purges_no_more_than_it_must():
    table = make_table(subjects=2, runs=1, windows=200)
    folds = make_folds(table, Split("within_subject", validation=0), 0)
    assert [list(fold.test) for fold in folds] == np.arange(400).reshape(10, 40).tolist()
    for fold in folds:
        own = np.flatnonzero(table["subject"] == table["subject"][fold.test[0]])
        held = samples(table, fold.test)
        assert list(fold.train) == [row for row in own if not samples(table, [row]) & held]


def test_people_with_one_label_are_dealt_so_that_every_fold_has_both():
    table = make_table(subjects=14, runs=1, windows=1, labels="subject")
    folds = make_folds(table, Split("by_subject"), 0)
    assert [set(table["label"][fold.test]) for fold in folds] == [{"a", "b"}] * 5
    assert all(set(table["label"][fold.validation]) == {"a", "b"} for fold in folds)


def test_holdout_has_the_shares_asked_for():
    (fold,) = make_folds(make_table(windows=500, length=1), Split("holdout"), 0)
    assert [len(rows) / 3000 for rows in (fold.train, fold.validation, fold.test)] == pytest.approx(
        [0.7, 0.15, 0.15], abs=0.01
    )


@pytest.mark.parametrize(
    ("shape", "name"),
    [
        ({"windows": 200}, "within_subject"),
        ({"windows": 20}, "by_subject"),
        ({"windows": 200, "labels": "subject"}, "by_subject"),
        ({"subjects": 1}, "by_recording"),
        ({"subjects": 1, "runs": 1}, "within_subject"),
    ],
)
def test_the_chosen_split_suits_the_data_and_is_named(shape, name, caplog):
    caplog.set_level("INFO", "eegdl")
    assert Split().resolved(make_table(**shape)).name == name
    assert f"Chose split={name}" in caplog.text


@pytest.mark.parametrize(
    ("shape", "name", "message"),
    [
        ({"subjects": 1}, "by_subject", "at least 2 subjects"),
        ({"labels": "subject"}, "within_subject", "'s0, part 1' has no window of the class b"),
        ({"subjects": 1, "labels": "subject"}, "holdout", "Two or more"),
    ],
)
def test_a_split_that_cannot_be_made_is_refused(shape, name, message):
    with pytest.raises(InputError, match=message):
        make_folds(make_table(**shape), Split(name), 0)


@pytest.mark.parametrize("name", ["within_subject", "by_seizure", "chronological"])
def test_a_subjects_folds_reserve_and_seeds_do_not_depend_on_the_other_subjects(name):
    everyone = make_table(subjects=3, runs=5)
    if name == "by_seizure":
        everyone["block"] = everyone["recording"]

    def draws(table):
        last = np.flatnonzero(table["subject"] == "s2")[0]
        folds = [*make_folds(table, Split(name), 7), *reserved(table, Split(name), 0.2, 7)[1]]
        own = [fold for fold in folds if fold.test[0] >= last]
        return [(list(fold.validation - last), list(fold.test - last), fold.seed(7)) for fold in own]

    alone = draws(everyone.query("subject == 's2'").reset_index(drop=True))
    assert len(alone) >= 4
    assert draws(everyone) == alone
    assert len({seed for *_, seed in alone[:-1]}) == len(alone) - 1
