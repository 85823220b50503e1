import numpy as np
import pytest
import scipy.signal
import torch
from hypothesis import given
from hypothesis import strategies as st

from eegdl import InputError, nn
from eegdl.functional import butter_sos
from tests.helpers import assert_matches, eeg_like

SIGNAL = nn.Signal(["Cz"], 256, 512)
X = eeg_like(8, 1, 512)


@given(
    st.lists(st.floats(-1e4, 1e4, width=32), min_size=2, max_size=2), st.sampled_from([(0.5, 40), (19, 20), (90, 127)])
)
def test_whatever_the_optimiser_does_edges_stay_ordered_stable_and_under_nyquist(offsets, band):
    stage = nn.Butterworth(*band, learnable=True).build(SIGNAL)
    next(stage.parameters()).data = torch.tensor([offsets])
    low, high = stage.learned().values()
    assert 0 < low < high < 128
    poles = [np.roots(section[3:]) for section in butter_sos(stage.edges(), 256).detach().numpy()]
    assert np.abs(poles).max() < 1
    assert stage(X.float()).isfinite().all()


@pytest.mark.parametrize("wavelet", ["db2", "db10", "sym8", "coif4"])
def test_a_trained_wavelet_stays_orthogonal_and_blind_to_offsets(wavelet):
    settings = {"wavelet": wavelet, "level": 3, "mode": "periodization", "learnable": True}
    transform, rebuild = nn.WaveletTransform(**settings).build(SIGNAL), nn.WaveletDenoise(**settings).build(SIGNAL)
    before = transform(X)
    transform.turns.data = rebuild.turns.data = eeg_like(len(transform.turns)).float()
    matrix = transform(torch.eye(512, dtype=torch.float64)[:, None])[:, 0]
    assert (transform(X) - before).abs().max() > 1
    assert_matches(matrix @ matrix.T, np.eye(512), [1.0])
    assert_matches(rebuild(X), X, X)
    assert_matches(transform(X + 1)[..., 64:], transform(X)[..., 64:].detach(), X)


def test_a_wavelet_that_is_not_orthogonal_cannot_be_trained():
    with pytest.raises(InputError, match="orthogonal"):
        nn.WaveletTransform("bior2.2", learnable=True).build(SIGNAL)


@pytest.mark.parametrize(
    ("start", "goal", "expected"),
    [
        (nn.Butterworth(5, 40, learnable=True), nn.Butterworth(12, 25), [12, 25]),
        (nn.Tikhonov(1, learnable=True), nn.Tikhonov(8), [8]),
        (nn.Morlet([10], 3, learnable=True), nn.Morlet([14], 5), [14, 5]),
    ],
)
def test_training_recovers_a_planted_setting(start, goal, expected):
    stage, wanted = start.build(SIGNAL), goal.build(SIGNAL)(X)
    optimizer = torch.optim.Rprop(stage.parameters(), lr=0.05)
    for _ in range(50):
        optimizer.zero_grad()
        (stage(X) - wanted).square().mean().backward()
        optimizer.step()
    assert list(stage.learned().values()) == pytest.approx(expected, rel=0.02)


def test_notch_and_fir_stages_equal_scipy():
    sos = np.array([np.concatenate(scipy.signal.iirnotch(60 * k, 30 * k, 256)) for k in (1, 2)])
    assert_matches(nn.Notch(60, harmonics=True).build(SIGNAL)(X), scipy.signal.sosfiltfilt(sos, X), X)
    taps = scipy.signal.firwin(129, [8, 30], pass_zero=False, fs=256)
    assert_matches(nn.FIR(8, 30).build(SIGNAL)(X)[0, 0, 64:-64], np.convolve(X[0, 0], taps, "valid"), X)
