import itertools

import numpy as np
import pytest
import scipy.stats
import skbio
import torch
from scipy.spatial.distance import pdist, squareform

from eegdl import InputError
from eegdl.functional.separability import standardised
from eegdl.stats import anosim, permanova
from eegdl.stats.groups import Multivariate, compare
from eegdl.stats.permutation import labellings

TESTS = pytest.mark.parametrize("test", [permanova, anosim])


def people(sizes, features=3, shift=0.0, seed=0):
    labels = np.repeat(list("abcd"[: len(sizes)]), sizes)
    return np.random.default_rng(seed).normal(size=(len(labels), features)) + shift * (labels == "a")[:, None], labels


@TESTS
@pytest.mark.parametrize("sizes", [(16, 30), (5, 9, 1, 7)])
@pytest.mark.parametrize("ties", [False, True])
def test_statistic_and_p_are_scikit_bios(test, sizes, ties):
    x, labels = people(sizes, shift=0.4)
    distances = squareform(pdist(x.round() if ties else x))
    expected = getattr(skbio.stats.distance, test.__name__)(
        skbio.DistanceMatrix(distances), labels, permutations=3999, seed=0
    )
    got = test(distances, labels, permutations=20000)
    assert got.statistic == pytest.approx(expected["test statistic"], abs=1e-9)
    assert got.pvalue == pytest.approx(expected["p-value"], abs=0.025)


@TESTS
def test_p_is_that_of_all_labellings_ties_included(test):
    x, labels = people((3, 3), shift=1.0)
    each = [test(pdist(x), np.isin(range(6), one), 0).statistic for one in itertools.combinations(range(6), 3)]
    exact = np.mean(np.array(each) >= each[0] - 1e-9)
    assert test(torch.tensor(squareform(pdist(x))), labels, 100_000).pvalue == pytest.approx(exact, abs=0.005)


def test_every_labelling_is_equally_likely():
    drawn = torch.cat(list(labellings(torch.tensor([1, 2, 2]), 30_000, 7000, 0)), 2).sum(1)
    counts = drawn.unique(dim=1, return_counts=True)[1]
    assert len(counts) == 30
    assert scipy.stats.chisquare(counts.numpy()).pvalue > 0.01


@TESTS
def test_p_is_uniform_under_the_null(test):
    draws = (people((8, 12), seed=seed) for seed in range(300))
    p = [test(pdist(x), labels, 199, seed=i).pvalue for i, (x, labels) in enumerate(draws)]
    assert scipy.stats.kstest(p, "uniform").pvalue > 0.01


def test_selecting_under_each_permutation_keeps_p_uniform_and_finds_an_effect():
    def p(seed, shift):
        x, labels = people((8, 12), 40, seed=seed)
        x[:8, :2] += shift
        rows = Multivariate(selections=49).selected(
            standardised(torch.tensor(x)), torch.tensor(labels == "a").long(), [2], seed
        )
        return [row[-1] for row in rows]

    for null in np.array([p(seed, 0) for seed in range(100)]).T:
        assert scipy.stats.kstest(null, "uniform").pvalue > 0.01
    assert max(p(0, 3)) < 0.05


def test_distances_are_scipys():
    z = standardised(torch.tensor(people((10, 10), 6)[0]))
    for name in ("mahalanobis", "euclidean", "cityblock", "chebyshev"):
        np.testing.assert_allclose(Multivariate(name, 0.0).distances(z), squareform(pdist(z, name)), atol=1e-8)


def test_single_features_have_scipys_tests_and_constant_ones_none():
    x, _ = people((16, 30), 12, shift=0.7)
    table = compare(*np.split(np.c_[x, np.ones(46)], [16]))
    p = scipy.stats.mannwhitneyu(x[:16], x[16:]).pvalue
    np.testing.assert_allclose(table["p_mw"][:12], p)
    np.testing.assert_allclose(table["q_mw"][:12], scipy.stats.false_discovery_control(p))
    np.testing.assert_allclose(table["p_ks"][:12], scipy.stats.ks_2samp(x[:16], x[16:]).pvalue)
    np.testing.assert_allclose(table["rank_biserial"][:12], np.sign(x[16:, None] - x[:16]).mean((0, 1)))
    assert table.iloc[12][["p_mw", "q_ks"]].isna().all()


@pytest.mark.parametrize(
    ("distances", "labels", "message"),
    [
        (1 - np.eye(4), "aaaa", "two or more groups"),
        (1 - np.eye(4), "abcd", "one with two members"),
        (1 - np.eye(4), "aab", "do not go with"),
        (np.zeros((4, 4)), "aabb", "constant"),
        (np.tri(4, k=-1), "aabb", "symmetric"),
        (np.full((4, 4), np.nan), "aabb", "finite"),
    ],
)
def test_bad_input_is_refused(distances, labels, message):
    with pytest.raises(InputError, match=message):
        permanova(distances, list(labels))
