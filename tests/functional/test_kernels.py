"""Each compiled kernel against the torch form, in float64, that it stands in for."""

import subprocess
import sys

import numpy as np
import pytest
import pywt
import scipy.linalg
import scipy.spatial.distance
import torch

import eegdl.functional as F
from eegdl import stats
from eegdl.functional.kernels import cpu_eigen, cpu_tridiagonal, dispatch, threads
from tests.helpers import eeg_like

pytestmark = pytest.mark.slow


def graphs(n, count):
    """Some edges are missing, and the last node has none."""
    upper = torch.rand(count, n, n, generator=torch.Generator().manual_seed(0), dtype=torch.float64).triu(1)
    upper[:, :, -1] = 0
    return torch.threshold(upper + upper.mT, 0.3, 0)


def signals(channels, length):
    """The last channel is flat, and the first two are equal."""
    x = eeg_like(dispatch.FEWEST_VALUES // (channels * length) + 1, channels, length)
    x[:, 1], x[:, -1] = x[:, 0], 0
    return x


def covariances(n):
    return F.covariance(eeg_like(dispatch.FEWEST_VALUES // n**2 + 3, n, 8 * n))


CASES = {
    "distances 64": (lambda w: F.shortest_paths(w).nan_to_num(posinf=-1.0), lambda: graphs(64, 17)),
    "distances 37": (F.characteristic_path_length, lambda: graphs(37, 50)),
    "distances 11": (F.global_efficiency, lambda: graphs(11, 600)),
    "lag_sums": (F.wpli, lambda: signals(7, 301)),
    "lag_sums long": (F.wpli, lambda: signals(6, 2500)),
    "synchrony long": (F.plv, lambda: signals(9, 4500)),
    "wavelets": (lambda x: torch.cat(F.wavedec(x, "db3", 4), -1).tanh(), lambda: eeg_like(700, 5, 301) / 100),
    "lag_signs": (F.pli, lambda: signals(5, 2000)),
    "synchrony plv": (F.plv, lambda: signals(7, 301)),
    "synchrony envelope": (F.envelope_correlation, lambda: signals(7, 301)),
    "eigen 16": (F.tangent_space, lambda: covariances(16)),
    "tridiagonal 23": (F.tangent_space, lambda: covariances(23)),
    "tridiagonal 64": (F.tangent_space, lambda: covariances(64)),
    "eigen 7": (lambda c: F.tangent_space(c, c[0].detach()), lambda: covariances(7)),
}


@pytest.fixture
def ran(monkeypatch):
    """The kernels that have been called and have not failed."""
    names, attempt = set(), dispatch.attempt

    def watched(name, call):
        result = attempt(name, call)
        names.add(name)
        return result

    for module in ("functional.kernels.dispatch", "functional.covariances", "stats.permutation"):
        monkeypatch.setattr(f"eegdl.{module}.attempt", watched)
    monkeypatch.setattr(dispatch, "_broken", set())
    yield names
    assert not dispatch._broken


def with_gradient(function, x):
    x = x.clone().requires_grad_()
    y = function(x)
    return y.detach(), torch.autograd.grad(y, x, torch.arange(y.numel()).view_as(y).cos().to(y.dtype))[0]


def departure(got, expected):
    return float((got - expected).norm() / expected.norm())


@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients_are_those_of_float64(name, ran):
    function, make = CASES[name]
    x = make().float()
    (y, gradient), (expected, expected_gradient) = with_gradient(function, x), with_gradient(function, x.double())
    assert ran == {f"cpu_{name.split()[0]}"}
    assert departure(y, expected) < (2e-3 if name == "lag_signs" else 1e-5)  # Rounding flips a few signs.
    assert departure(gradient, expected_gradient) < 5e-3


def in_bands(x):
    return F.band_connectivity(x, 256, [(4, 8), (60, 120)], ["plv", "envelope_correlation"], span=slice(100, None))


@pytest.mark.parametrize("length", [700, 1001, 9000])
def test_the_gradient_through_bands_is_autograds_through_the_torch_form(length, ran):
    """The longest signal is thinned. Under ``torch.func``, no kernel and no transpose of our own is used."""
    x = signals(15, length).repeat(3, 1, 1).float()
    y, got = with_gradient(in_bands, x)
    assert ran == {"cpu_synchrony"}
    (expected,) = torch.func.vjp(in_bands, x)[1](torch.arange(y.numel()).view_as(y).cos())
    assert departure(got, expected) < 5e-3


FORWARD_ONLY = {
    "clustering 37": (F.clustering_coefficient, lambda: graphs(37, 50)),
    "clustering 16": (F.clustering_coefficient, lambda: graphs(16, 300) ** 12 - 1e-3 * torch.eye(16)),
    "lag_sums": (F.wpli, lambda: signals(7, 301)),
    "synchrony plv": (F.plv, lambda: signals(7, 301)),
    "synchrony envelope": (F.envelope_correlation, lambda: signals(6, 5000)),
    "synchrony bands": (in_bands, lambda: signals(15, 9000).repeat(2, 1, 1)),
}


@pytest.mark.parametrize("name", FORWARD_ONLY)
def test_with_no_gradient_the_values_are_the_torch_forms_on_any_threads(name, ran, monkeypatch):
    function, make = FORWARD_ONLY[name]
    x = make().float()
    got = function(x)
    assert f"cpu_{name.split()[0]}" in ran
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert torch.equal(function(x), got)
    monkeypatch.setattr(threads, "_openmp", lambda: None)
    assert torch.equal(function(x), got)
    monkeypatch.setenv("EEGDL_KERNELS", "0")
    torch.testing.assert_close(got, function(x), atol=1e-5, rtol=1e-5)


def test_envelopes_that_hardly_vary_are_as_exact_as_in_the_torch_form(monkeypatch):
    x = ((1e3 + signals(5, 4096).cumsum(-1) / 300) * torch.sin(torch.arange(4096) * torch.pi / 4)).float()
    expected = F.envelope_correlation(x.double())
    compiled = departure(F.envelope_correlation(x), expected)
    monkeypatch.setenv("EEGDL_KERNELS", "0")
    assert compiled < 2 * departure(F.envelope_correlation(x), expected) < 1e-3


def test_a_graph_with_nan_gives_nan_and_spoils_no_other():
    weights = graphs(20, 200).float()
    expected = F.clustering_coefficient(weights)
    weights[0, 1, 2] = weights[0, 2, 1] = torch.nan
    got = F.clustering_coefficient(weights)
    assert got[0, 1:3].isnan().all()
    assert torch.equal(got[1:], expected[1:])


def test_an_error_on_any_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        threads.over_items(lambda items: 1 / int(items[0] - 7), [torch.arange(8)])


def test_the_tridiagonal_kernel_solves_ill_conditioned_repeated_and_diagonal_matrices():
    axes = torch.linalg.qr(eeg_like(100, 33, 33))[0]
    powers = torch.linspace(0, 9, 100, dtype=torch.float64)
    matrices = 1e-12 * axes * 10 ** (-powers[:, None, None] * torch.linspace(0, 1, 33).round(decimals=1)) @ axes.mT
    matrices[1], matrices[2], matrices[3] = torch.diag(torch.arange(1.0, 34)), 0, torch.nan
    values, vectors, has_failed = cpu_tridiagonal.decompose(matrices)
    assert has_failed.nonzero().ravel().tolist() == [2, 3]
    expected_values, expected_vectors = np.linalg.eigh(matrices[~has_failed])
    np.testing.assert_allclose(values[~has_failed], expected_values, rtol=1e-5)
    expected = expected_vectors * np.log(expected_values / expected_values[:, -1:])[:, None] @ expected_vectors.mT
    logarithms = vectors * (values / values[:, -1:]).log()[:, None].float() @ vectors.mT
    np.testing.assert_allclose(logarithms[~has_failed], expected, atol=1e-4)


@pytest.mark.parametrize("name", CASES)
def test_the_number_of_threads_and_the_neighbours_change_nothing(name, monkeypatch):
    function, make = CASES[name]
    x = make().float()
    expected = function(x)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert torch.equal(function(x), expected)
    others = torch.cat([x[:1], x[2:].flip(0), x[1:2]])
    torch.testing.assert_close(function(others)[-1], expected[1], atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", ["distances 11", "lag_sums", "synchrony plv", "wavelets"])
def test_second_derivatives_and_vmap_go_through_the_torch_form(name, monkeypatch):
    function, make = CASES[name]

    def curvature(x):
        x = x.float().requires_grad_()
        (slope,) = torch.autograd.grad(function(x).square().sum(), x, create_graph=True)
        return torch.autograd.grad(slope.square().sum(), x)[0]

    got, mapped = curvature(make()), torch.vmap(function)(make().float()[None])[0]
    monkeypatch.setenv("EEGDL_KERNELS", "0")
    assert departure(got, curvature(make())) < 1e-3
    assert departure(mapped, function(make().float())) < 1e-5


def test_the_eigen_kernel_solves_what_is_well_conditioned_and_leaves_the_rest():
    axes = torch.linalg.qr(eeg_like(300, 16, 16))[0]
    powers = torch.linspace(0, 9, 300, dtype=torch.float64)
    matrices = 1e-12 * axes * 10 ** (-powers[:, None, None] * torch.linspace(0, 1, 16)) @ axes.mT
    matrices[0] = 0
    values, _, has_failed = cpu_eigen.decompose(matrices)
    assert has_failed[(powers > 5.1) | (powers == 0)].all()
    assert not has_failed[(powers > 0) & (powers < 4.5)].any()
    np.testing.assert_allclose(values[~has_failed], np.linalg.eigvalsh(matrices[~has_failed]), rtol=1e-4)
    rows, columns = np.triu_indices(16)
    for item in (100, 180):
        expected = scipy.linalg.logm(matrices[item].float().double())[rows, columns] * np.where(
            rows < columns, 2**0.5, 1
        )
        np.testing.assert_allclose(F.tangent_space(matrices.float())[item], expected, atol=1e-4)


@pytest.mark.parametrize("mode", ["symmetric", "reflect", "periodic", "constant", "smooth"])
@pytest.mark.parametrize(("wavelet", "length", "level"), [("haar", 101, 4), ("coif4", 13, 3), ("bior2.2", 3000, 6)])
def test_compiled_wavelets_are_pywavelets(wavelet, length, level, mode, ran, monkeypatch):
    monkeypatch.setattr("eegdl.functional.wavelets.CHUNK", 1)
    monkeypatch.setattr(dispatch, "FEWEST_VALUES", 1)
    x = eeg_like(37, 5, length)
    got = torch.cat(F.wavedec(x.float(), wavelet, level, mode), -1)
    assert ran == (set() if mode == "smooth" else {"cpu_wavelets"})
    assert departure(got, torch.tensor(np.concatenate(pywt.wavedec(x.numpy(), wavelet, mode, level), -1))) < 1e-5

    def in_every_layout(x):
        """The gradients of the levels are slices of one array, expanded from a number, or missing."""
        first, second, _, *others = F.wavedec(x, wavelet, level, mode)
        return torch.cat([torch.cat([first, *others], -1).flatten(), second.sum()[None]])

    assert departure(with_gradient(in_every_layout, x.float())[1], with_gradient(in_every_layout, x)[1]) < 1e-5
    F.wavedec(x.float(), wavelet, level, mode)[1].zero_()  # A level may be changed in place.


@pytest.mark.parametrize("test", [stats.permanova, stats.anosim])
@pytest.mark.parametrize("n_groups", [2, 5])
def test_compiled_permutations_give_the_same_p_value(test, n_groups, ran, monkeypatch):
    arguments = scipy.spatial.distance.pdist(eeg_like(31, 6)), np.arange(31) % n_groups, 20_000
    compiled = test(*arguments)
    assert ran == {"cpu_permutations"}
    monkeypatch.setenv("EEGDL_KERNELS", "0")
    assert compiled == test(*arguments)
    assert 0.01 < compiled.pvalue < 0.99


def test_with_no_numba_torch_takes_over_and_says_so():
    code = """
import logging, sys, torch
sys.modules["numba"] = None
logging.basicConfig(level="INFO")
from eegdl.functional import shortest_paths
assert (shortest_paths(torch.full((20, 64, 64), 0.5)) == 2 * (1 - torch.eye(64))).all()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "cpu_distances does not run here" in done.stderr
