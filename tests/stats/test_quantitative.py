import numpy as np
import pandas as pd
import pytest
import pywt
import scipy.linalg
import scipy.stats
from scipy.special import expit

from eegdl import InputError
from eegdl.io.channel_graphs import back_to_front
from eegdl.stats import band_signals, fit_longitudinal, fit_network, l_curve, learn_structure, tikhonov
from eegdl.stats.longitudinal import nearest_centroid
from tests.helpers import eeg_like

WEIGHTS = {("a", "c"): 0.8, ("b", "c"): -0.6, ("c", "d"): 0.7, ("d", "e"): 0.5, ("d", "f"): -0.9}
BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}


@pytest.mark.parametrize("n", [64, 101])
@pytest.mark.parametrize("alpha", [0.6, 3.0])
def test_both_tikhonov_forms_are_their_dense_solves(n, alpha):
    x, dft, second = eeg_like(3, n).numpy(), scipy.linalg.dft(n, "sqrtn"), np.diff(np.eye(n), 2, axis=0)
    published = (x @ dft @ np.linalg.inv(dft + alpha**2 * np.eye(n))).real
    np.testing.assert_allclose(tikhonov(x, alpha, "published"), published, atol=1e-9)
    np.testing.assert_allclose(
        tikhonov(x, alpha), np.linalg.solve(np.eye(n) + alpha**2 * second.T @ second, x.T).T, atol=1e-8
    )


def test_an_hour_satisfies_both_equations():
    x = eeg_like(3600 * 256).numpy()
    y = tikhonov(x, 2.0)
    np.testing.assert_allclose((y[2:-2] + 4 * np.diff(y, 4)), x[2:-2], atol=1e-6)
    even = x + np.roll(x[::-1], 1)  # Its solution is real.
    y = tikhonov(even, 0.6, "published")
    np.testing.assert_allclose(np.fft.fft(y - even, norm="ortho").real + 0.36 * y, 0, atol=1e-6)


def test_the_corner_of_the_l_curve_removes_most_planted_noise():
    clean = 10 * np.sin(np.arange(2000) / 6)
    x = clean + np.random.default_rng(0).normal(size=2000)
    curve = l_curve(x)
    assert np.std(tikhonov(x, curve["alpha"][curve["curvature"].idxmax()]) - clean) < 0.55


@pytest.mark.parametrize("sfreq", [128, 256, 500])
@pytest.mark.parametrize("method", ["fft", "wavelet"])
def test_a_rhythm_lands_in_its_band_at_any_rate(sfreq, method):
    x = np.sin(2 * np.pi * 11 * np.arange(8 * sfreq) / sfreq)
    assert band_signals(x, sfreq, BANDS, method)["alpha"].var() == pytest.approx(0.5, rel=0.06)


def test_a_wavelet_band_is_pywavelets_level():
    x = eeg_like(1024).numpy()
    parts = pywt.wavedec(x, "db8", level=4)
    expected = pywt.waverec([part * (i == 1) for i, part in enumerate(parts)], "db8")
    np.testing.assert_allclose(band_signals(x, 256, BANDS, "wavelet")["alpha"], expected, atol=1e-8)


def covariances(beta0, beta1, count=30):
    top = expit(beta0 + beta1 * np.log(np.arange(1, count + 1)))
    return np.array([np.diag([share, (1 - share) / 2, (1 - share) / 2]) for share in top])


def test_a_planted_slope_is_recovered():
    turn = np.linalg.qr(eeg_like(3, 3).numpy())[0]
    whole = fit_longitudinal(turn @ covariances(0.4, 0.25) @ turn.T, "segment").iloc[0]
    assert whole[["beta0", "beta1", "delta"]].tolist() == pytest.approx([0.4, 0.25, -1.6])
    assert fit_longitudinal(covariances(2, -0.3), "segment", per_channel=True)["beta1"][0] == pytest.approx(-0.3)
    growing = np.arange(1, 201)[:, None, None] ** 0.5 * np.eye(2)
    assert fit_longitudinal(growing)["beta1"][0] == pytest.approx(0.5, abs=0.01)


def test_the_nearest_centroid_leaves_the_person_out():
    assert nearest_centroid(np.array([[0.0], [4], [5], [9]]), np.array([0, 0, 1, 1])) == 0.5


def sampled(weights, count, noise=None):
    rng, data = np.random.default_rng(0), {}
    for child in "abcdef":
        inherited = sum(weight * data[parent] for (parent, own), weight in weights.items() if own == child)
        data[child] = inherited + rng.normal(1, 1 if noise is None else noise[child] ** 0.5, count)
    return pd.DataFrame(data)


def test_planted_weights_are_recovered_and_the_implied_covariance_is_that_of_samples():
    data = sampled(WEIGHTS, 2000)
    network = fit_network(data, list(WEIGHTS))
    edges = network.edges.set_index(["parent", "child"])
    assert edges["weight"].to_dict() == pytest.approx(WEIGHTS, abs=0.06)
    line = scipy.stats.linregress(data["c"], data["d"])
    assert edges.loc[("c", "d"), ["weight", "error"]].tolist() == pytest.approx([line.slope, line.stderr])
    np.testing.assert_allclose(
        sampled(edges["weight"], 400_000, network.nodes["variance"]).cov(), network.covariance, atol=0.03
    )
    assert network.nodes["correlation"].max() < 0.1 < 0.5 < fit_network(data, []).nodes["correlation"].max()


def test_a_planted_graph_is_learned_with_the_directions_that_its_collider_fixes():
    assert set(learn_structure(sampled(WEIGHTS, 2000))) == set(WEIGHTS)


def test_the_default_graphs_run_forwards():
    assert back_to_front(["Fp1", "C3", "O1", "P3", "F3"]) == [("F3", "Fp1"), ("P3", "C3"), ("O1", "P3"), ("C3", "F3")]
    assert back_to_front(["C3-P3", "Fz-Cz", "P3-O1"]) == [("P3-O1", "C3-P3")]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_network(sampled(WEIGHTS, 50), [*WEIGHTS, ("e", "a")]), "cycle: . → . → . → . → ."),
        (lambda: fit_network(sampled(WEIGHTS, 4), list(WEIGHTS)), "4 segments, and this network needs 5"),
        (lambda: fit_network(sampled(WEIGHTS, 50), [("a", "z")]), "names z"),
        (lambda: fit_longitudinal(covariances(1, 0)), "slope β₁ is 0"),
        (lambda: fit_longitudinal(covariances(1, 1, 2)), "2 segment.*3 or more"),
        (lambda: tikhonov(np.ones(8), 1, "published"), "no solution"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
