"""Splits by session, fixed test sets, and the pool of everyone's training windows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegdl import InputError
from eegdl.data.pools import subject_of, with_pools
from eegdl.data.reserve import beside_reserve, reserved
from eegdl.data.splits import Split, make_folds
from tests.data.test_splits import make_table, samples


def with_sessions(subjects=3, runs=6, seed=0):
    """Two recordings in each session, which are named 01, 02 and so on."""
    table = make_table(subjects, runs, seed=seed)
    return table.assign(session=[f"{int(name[-1]) // 2 + 1:02d}" for name in table["recording"]])


def sittings(table, rows):
    return set(table.iloc[rows][["subject", "session"]].itertuples(index=False, name=None))


def test_each_session_of_each_subject_is_tested_once_by_a_model_of_their_other_sessions():
    table = with_sessions()
    folds = make_folds(table, Split("by_session"), 0)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(table)))
    for fold in folds:
        ((subject, session),) = sittings(table, fold.test)
        assert sittings(table, fold.seen) == {(subject, other) for other in {"01", "02", "03"} - {session}}


@pytest.mark.parametrize(
    ("name", "test_on", "column", "expected", "n_folds"),
    [
        ("by_session", [2, 3], "session", {"02", "03"}, 3),
        ("by_session", "03", "session", {"03"}, 3),
        ("by_subject", ["s1"], "subject", {"s1"}, 1),
        ("by_recording", ["s0r1", "s2r0"], "recording", {"s0r1", "s2r0"}, 1),
    ],
)
def test_a_fixed_test_set_is_tested_on_whole_and_never_trained_on(name, test_on, column, expected, n_folds):
    table = with_sessions()
    folds = make_folds(table, Split(name, test_on=test_on), 0)
    named = np.flatnonzero(table[column].isin(expected))
    assert len(folds) == n_folds
    assert sorted(np.concatenate([fold.test for fold in folds])) == named.tolist()
    assert not any(np.isin(fold.seen, named).any() for fold in folds)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "by_session", "test_on": [7]}, "7"),
        ({"name": "by_session", "test_on": [1, 2, 3]}, "a session to train on"),
        ({"name": "by_subject", "test_on": ["s0", "s1", "s2"]}, "every subject"),
        ({"name": "within_subject", "test_on": [1]}, "Say what split.test_on names"),
        ({"name": "by_session", "test_on": [1], "folds": 2}, "one test set"),
    ],
)
def test_a_test_set_that_cannot_be_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make_folds(with_sessions(), Split(**settings), 0)


def test_a_subject_with_one_session_is_not_scored_but_joins_the_pool(caplog):
    table = with_sessions().query("subject != 's1' or session == '01'").reset_index(drop=True)
    split = Split("by_session")
    folds = with_pools(table, split, make_folds(table, split, 0))
    assert "Not scored" in caplog.text
    assert all(("s1", "01") in sittings(table, fold.pool.train) for fold in folds)
    for scored in (folds, reserved(table, split, 0.3, 0)[1]):
        assert {subject_of(table, fold) for fold in scored} == {"s0", "s2"}


@pytest.mark.parametrize(("runs", "name"), [(4, "within_subject"), (6, "by_session")])
def test_the_folds_beside_a_reserve_are_sessions_if_two_are_left(runs, name):
    table, split = with_sessions(runs=runs), Split("by_session", test_on=[2])
    rest = table.iloc[reserved(table, split, 0.2, 0)[0]]
    assert "02" not in set(rest["session"])
    assert beside_reserve(rest, split) == Split(name)


@pytest.mark.slow
@given(
    split=st.sampled_from([Split("by_session"), Split("by_session", test_on=[2]), Split("within_subject", 3)]),
    subjects=st.integers(2, 3),
    seed=st.integers(0, 999),
)
def test_a_pool_has_everyone_and_no_test_sample_of_any_model_that_starts_from_it(split, subjects, seed):
    table = with_sessions(subjects, 4, seed)
    for fold in with_pools(table, split, make_folds(table, split, seed)):
        assert table["subject"].iloc[fold.pool.train].nunique() == subjects
        assert not samples(table, fold.pool.seen) & samples(table, fold.test)
        assert not samples(table, fold.pool.train) & samples(table, fold.validation)
