import bct
import numpy as np
import pytest
import scipy.special
import torch

import eegdl.functional as F
from tests.helpers import DTYPES, assert_matches


def graphs(n, density, count=4, seed=0):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((count, n, n)) * (rng.random((count, n, n)) < density), 1)
    return upper + upper.mT


def distances(w):
    return bct.distance_wei(bct.invert(w))[0]


def path_length(w):
    return bct.charpath(distances(w), include_infinite=False)[0]


REFERENCES = {
    F.node_strength: bct.strengths_und,
    F.node_degree: bct.degrees_und,
    F.clustering_coefficient: bct.clustering_coef_wu,
    F.shortest_paths: distances,
    F.characteristic_path_length: path_length,
    F.global_efficiency: bct.efficiency_wei,
}


@DTYPES
@pytest.mark.parametrize(("n", "density"), [(2, 1.0), (23, 1.0), (17, 0.3), (17, 0.1)])
@pytest.mark.parametrize("function", REFERENCES)
def test_measures_equal_bctpy_whatever_the_self_loops(function, n, density, dtype):
    w = graphs(n, density)
    expected = np.array([REFERENCES[function](one) for one in w])
    scale = np.append(expected[np.isfinite(expected)], 1)
    assert_matches(function(torch.tensor(w + np.eye(n), dtype=dtype)), expected, scale)
    assert_matches(function(torch.tensor(w[0], dtype=dtype)), expected[0], scale)


def test_small_worldness_is_relative_to_the_seeded_random_graph():
    w, upper = graphs(12, 0.6), np.triu(np.random.default_rng(3).random((12, 12)), 1)
    ratios = np.array([bct.clustering_coef_wu(one).mean() / path_length(one) for one in [*w, upper + upper.T]])
    assert_matches(F.small_worldness(torch.tensor(w), seed=3), ratios[:-1] / ratios[-1], [1.0])


def test_unreachable_pairs_and_negative_weights():
    w = torch.tensor([[0, 0.5, -1], [0.5, 0, 0], [-1, 0, 0]])
    assert F.characteristic_path_length(w) == 2
    assert F.characteristic_path_length(w, "zero") == pytest.approx(2 / 3)
    assert F.characteristic_path_length(torch.zeros(3, 3)) == 0


def test_the_gradient_of_a_chain_counts_the_paths_over_each_edge():
    strengths = torch.linspace(0.2, 0.9, 32, dtype=torch.float64, requires_grad=True)
    F.shortest_paths(strengths.diag(1) + strengths.diag(-1)).sum().backward()
    left = torch.arange(1, 33)
    torch.testing.assert_close(strengths.grad, -2 * left * (33 - left) / strengths.detach() ** 2)


def test_gradients_on_a_broken_graph():
    w = torch.tensor(graphs(12, 0.15), requires_grad=True)
    present = w.detach() > 0
    assert F.shortest_paths(w).isinf().any()
    for function in (F.characteristic_path_length, F.global_efficiency, F.clustering_coefficient):
        assert torch.autograd.gradcheck(lambda w, function=function: function(w * present), w, fast_mode=True)


def test_gates():
    w = torch.tensor(graphs(6, 1.0))
    assert_matches(F.gate_edges(w, 0.4, 0.1), w * scipy.special.expit((w - 0.4) / 0.1), [1.0])
    assert_matches(F.gate_edges(w[0], 0.4, 0), bct.threshold_absolute(w[0].numpy(), 0.4), [1.0])
