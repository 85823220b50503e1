import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import torch

from eegdl import InputError
from eegdl.functional import butter_sos, filter_bank, fir_filter, hilbert, notch, sosfilt, sosfiltfilt, tikhonov_smooth
from eegdl.functional.filters import with_trained_edges
from tests.helpers import DTYPES, assert_matches, eeg_like

FILTERS = {
    "band": scipy.signal.butter(4, [1, 24], "band", fs=256, output="sos"),
    "slow edge": scipy.signal.butter(4, [0.5, 40], "band", fs=2048, output="sos"),
    "narrow": scipy.signal.butter(8, [1.5, 4], "band", fs=2048, output="sos"),
    "odd high-pass": scipy.signal.butter(3, 0.5, "high", fs=2048, output="sos"),
    "first order": scipy.signal.butter(1, 30, fs=256, output="sos"),
    "stop": scipy.signal.butter(4, [46, 54], "bandstop", fs=256, output="sos"),
    "elliptic": scipy.signal.ellip(6, 0.5, 60, 100, fs=256, output="sos"),
    "no feedback": np.array([[0.25, 0.5, 0.25, 1, 0, 0]]),
}


@DTYPES
@pytest.mark.parametrize("length", [53, 64, 256, 257, 1001, 20001])
@pytest.mark.parametrize("name", FILTERS)
def test_filters_equal_scipy(name, length, dtype):
    x, sos = eeg_like(2, 3, length), FILTERS[name]
    assert_matches(sosfiltfilt(x.to(dtype), sos), scipy.signal.sosfiltfilt(sos, x), x)
    assert_matches(sosfilt(x.to(dtype), sos), scipy.signal.sosfilt(sos, x), x)


@DTYPES
@pytest.mark.parametrize("name", FILTERS)
def test_a_stream_in_pieces_equals_scipy_state_and_all(name, dtype):
    x, sos = eeg_like(2, 3, 3000), FILTERS[name]
    zi = scipy.signal.sosfilt_zi(sos)[:, None, None] * x[..., :1].numpy()
    expected, expected_state = scipy.signal.sosfilt(sos, x, zi=zi)
    state, pieces = zi, []
    for piece in x.to(dtype).split([1, 63, 64, 65, 7, 2800], -1):
        y, state = sosfilt(piece, sos, state)
        pieces.append(y)
    assert_matches(torch.cat(pieces, -1), expected, x)
    assert_matches(state.to(dtype), expected_state, x)


@pytest.mark.parametrize("padlen", [0, 1, 99])
def test_padlen_is_scipys(padlen):
    x, sos = eeg_like(3, 100), FILTERS["band"]
    assert_matches(sosfiltfilt(x, sos, padlen), scipy.signal.sosfiltfilt(sos, x, padlen=padlen), x)


@pytest.mark.parametrize("shape", [(9000, 256), (3000, 451), (300, 9000)])
@pytest.mark.parametrize("gradient", [False, True])
def test_a_batch_of_many_chunks_equals_scipy(shape, gradient):
    x, sos = eeg_like(*shape), FILTERS["band"]
    assert_matches(sosfiltfilt(x.float().requires_grad_(gradient), sos), scipy.signal.sosfiltfilt(sos, x), x)


def test_the_fast_path_of_many_short_windows_has_the_gradient_of_the_plain_one():
    x, weights = eeg_like(5000, 250), eeg_like(5000, 250, seed=1)
    gradients = [
        torch.autograd.grad(sosfiltfilt(own, FILTERS["band"]), own, weights.to(own.dtype))[0]
        for own in (x.float().requires_grad_(), x.requires_grad_())
    ]
    assert_matches(*gradients, weights)


@DTYPES
@pytest.mark.parametrize("order", [1, 2, 5, 8])
@pytest.mark.parametrize(
    ("btype", "edges"),
    [("lowpass", 30), ("highpass", 0.5), ("bandpass", [0.5, 900]), ("bandpass", [19, 23]), ("bandstop", [46, 54])],
)
def test_the_differentiable_design_filters_as_scipys_does(btype, edges, order, dtype):
    x, sos = eeg_like(2, 5001), scipy.signal.butter(order, edges, btype, fs=2048, output="sos")
    designed = butter_sos(torch.tensor(edges, dtype=torch.float64), 2048, order, btype)
    assert_matches(sosfiltfilt(x.to(dtype), designed), scipy.signal.sosfiltfilt(sos, x), x)


@DTYPES
def test_bank_and_notch_equal_scipy(dtype):
    x, bands = eeg_like(2, 3, 999), [(4.0, 8.0), (8.0, 30.0)]
    filters = [scipy.signal.butter(4, band, "band", fs=256, output="sos") for band in bands]
    expected = np.stack([scipy.signal.sosfiltfilt(sos, x) for sos in filters], -2)
    for given in (bands, torch.tensor(bands)):
        assert_matches(filter_bank(x.to(dtype), 256, given), expected, x)
    assert_matches(notch(x.to(dtype), 256, 50), scipy.signal.filtfilt(*scipy.signal.iirnotch(50, 30, 256), x), x)


@DTYPES
@pytest.mark.parametrize(("length", "n_taps"), [(500, 1), (501, 129), (20, 61)])
def test_fir_equals_scipy(length, n_taps, dtype):
    x, taps = eeg_like(2, 3, length), np.random.default_rng(0).standard_normal(n_taps) / n_taps
    assert_matches(fir_filter(x.to(dtype), taps), scipy.ndimage.convolve1d(x, taps, mode="mirror"), x)


@DTYPES
@pytest.mark.parametrize("alpha", [0, 0.6, 50, 2000])
@pytest.mark.parametrize("length", [2, 3, 4, 200, 301])
def test_tikhonov_equals_a_dense_solve(length, alpha, dtype):
    x = eeg_like(3, length)
    stacked = np.vstack([np.eye(length), alpha * np.diff(np.eye(length), 2, axis=0)])
    expected = np.linalg.pinv(stacked)[:, :length] @ x.numpy().T
    assert_matches(tikhonov_smooth(x.to(dtype), alpha), expected.T, x)


@pytest.mark.parametrize("function", [sosfilt, sosfiltfilt])
def test_gradients_reach_the_coefficients(function):
    sos = torch.tensor(scipy.signal.butter(2, [8, 30], "band", fs=128, output="sos"), requires_grad=True)
    x = eeg_like(2, 150)
    assert torch.autograd.gradcheck(lambda sos: function(x, sos), sos, fast_mode=True)


@DTYPES
@pytest.mark.parametrize("length", [1, 2, 127, 128, 1001])
def test_hilbert_equals_scipy(length, dtype):
    x = eeg_like(2, 3, length)
    expected = scipy.signal.hilbert(x)
    assert_matches(torch.view_as_real(hilbert(x.to(dtype))), np.stack([expected.real, expected.imag], -1), x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sosfiltfilt(torch.ones(20), FILTERS["band"]), "longer"),
        (lambda: sosfiltfilt(torch.ones(99), np.ones((2, 5))), r"\(sections, 6\)"),
        (lambda: sosfiltfilt(np.ones(99), FILTERS["band"]), "torch tensor"),
        (lambda: sosfilt(torch.ones(99), np.zeros((1, 6))), "a0"),
        (lambda: sosfilt(torch.ones(3, 99), FILTERS["band"], torch.zeros(4, 2)), r"\(4, 3, 2\)"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("order", [1, 2, 5, 12])
@pytest.mark.parametrize(
    ("kind", "edges"),
    [
        ("bandpass", [[0.1, 0.5], [9.9, 10.1], [1, 127]]),
        ("bandstop", [[49, 51], [5, 60]]),
        ("lowpass", [[0.2], [127]]),
        ("highpass", [[0.05], [100]]),
    ],
)
@DTYPES
def test_trained_edges_give_scipys_zero_phase_filter_in_both_forms(kind, edges, order, dtype, monkeypatch):
    x = eeg_like(3, 301)
    designs = [scipy.signal.butter(order, np.squeeze(band), kind, fs=256, output="sos") for band in edges]
    expected = np.stack([scipy.signal.sosfiltfilt(sos, x) for sos in designs], 1)
    edges = torch.tensor(edges, dtype=torch.float64)
    assert_matches(with_trained_edges(x.to(dtype), 256, edges, order, kind), expected, x)
    if order <= 2:
        monkeypatch.setattr("eegdl.functional.filters._FEW_VALUES", 0)
        assert_matches(with_trained_edges(x.to(dtype), 256, edges, order, kind), expected, x)
