import numpy as np
import pytest
import scipy.signal
import scipy.stats
import torch

from eegdl import InputError
from eegdl.functional import band_power, erp_features, welch
from eegdl.functional.erp import ERP_FEATURES
from tests.helpers import DTYPES, assert_matches, eeg_like

STEPS = [ERP_FEATURES.index(name) for name in ("latency", "latency_abs", "zc", "median_freq", "mode_freq")]


@DTYPES
@pytest.mark.filterwarnings("ignore:nperseg")
@pytest.mark.parametrize(("length", "nperseg", "noverlap"), [(1000, 256, None), (999, 101, 30), (100, 256, None)])
def test_welch_equals_scipy(length, nperseg, noverlap, dtype):
    x = eeg_like(2, 3, length)
    for got, expected in zip(
        welch(x.to(dtype), 250, nperseg, noverlap),
        scipy.signal.welch(x.numpy(), 250, "hann", nperseg, noverlap),
        strict=True,
    ):
        assert_matches(got, expected, expected)


def test_the_band_power_of_a_sine_is_half_its_squared_amplitude():
    times = torch.arange(2560, dtype=torch.float64) / 256
    x, bands = (
        3 * torch.sin(2 * torch.pi * 10 * times) + torch.sin(2 * torch.pi * 40 * times),
        [(8, 13), (13, 30), (30, None)],
    )
    assert band_power(x, 256, bands).tolist() == pytest.approx([4.5, 0, 0.5], abs=1e-9)
    assert band_power(x, 256, bands, relative=True).tolist() == pytest.approx([0.9, 0, 0.1], abs=1e-9)


def plain_features(x, sfreq, tmin):
    ms, dt = np.round(1000 * (tmin + np.arange(len(x)) / sfreq), 6), 1000 / sfreq
    w, t = x[(ms >= 300) & (ms <= 600)], ms[(ms >= 300) & (ms <= 600)]
    f, s = scipy.signal.periodogram(x, sfreq, detrend=False)
    s = s / s.sum()
    par, nar, top, far = w[w > 0].sum() * dt, w[w < 0].sum() * dt, w.argmax(), np.abs(w).argmax()
    return [
        *(x.mean(), x.var(), (x**2).sum() * dt, w[top], abs(w[far]), w.mean(), t[top], t[far]),
        *(t[top] / w[top], t[far] / abs(w[far]), par, nar, par + nar, abs(par + nar), par + abs(nar)),
        *(
            (w[1:] * w[:-1] < 0).sum(),
            scipy.stats.entropy(s, base=2),
            f[np.argmax(s.cumsum() >= 0.5)],
            f @ s,
            f[s.argmax()],
        ),
    ]


@DTYPES
@pytest.mark.parametrize(("sfreq", "length"), [(250, 201), (256, 206), (1000, 801)])
def test_erp_features_equal_their_definitions(sfreq, length, dtype):
    x = eeg_like(3, 4, length)
    expected = np.apply_along_axis(plain_features, -1, x.numpy(), sfreq, -0.2)
    got = erp_features(x.to(dtype).requires_grad_(), sfreq, -0.2)
    for i in range(20):
        assert_matches(got[..., i], expected[..., i], expected[..., i])


def test_smooth_erp_features_have_exact_gradients():
    smooth = [i for i, name in enumerate(ERP_FEATURES) if i not in STEPS and not name.startswith("lar")]
    x = eeg_like(2, 90).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: erp_features(x, 100, -0.2)[..., smooth], x, fast_mode=True)


def test_step_like_erp_features_have_gradients_that_point_the_right_way():
    times = torch.arange(201, dtype=torch.float64) / 250 - 0.2
    latency, frequency = (torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in (0.42, 9.4))
    bump = erp_features(torch.exp(-(((times - latency) / 0.05) ** 2)), 250, -0.2)
    wave = erp_features(torch.sin(2 * torch.pi * frequency * (times - 0.3) + 1), 250, -0.2)
    for feature in bump[STEPS[:2]]:
        assert torch.autograd.grad(feature, latency, retain_graph=True)[0] == pytest.approx(1000, rel=0.1)
    for feature in wave[STEPS[3:]]:
        assert torch.autograd.grad(feature, frequency, retain_graph=True)[0] > 0


def test_a_window_without_the_late_part_is_refused():
    with pytest.raises(InputError, match="300 to 600 ms"):
        erp_features(torch.ones(2, 50), 250, 0)
