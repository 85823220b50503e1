import numpy as np
import pytest
import pywt
import scipy.signal
import scipy.stats
import torch

from eegdl import InputError, nn
from tests.helpers import assert_matches, eeg_like

SIGNAL = nn.Signal(["Fz", "Cz", "Pz"], 256, 512, -0.5, (0.0, 1.0))
X = eeg_like(4, 3, 512)


def test_rereference():
    assert_matches(nn.Rereference().build(SIGNAL)(X), X - X.mean(1, keepdim=True), X)
    assert_matches(nn.Rereference("Pz").build(SIGNAL)(X), X - X[:, 2:], X)


@pytest.mark.parametrize(("low", "high", "kind"), [(1, 24, "band"), (None, 24, "low"), (1, None, "high")])
def test_butterworth_equals_scipy(low, high, kind):
    edges = np.squeeze([edge for edge in (low, high) if edge])
    expected = scipy.signal.sosfiltfilt(scipy.signal.butter(3, edges, kind, fs=256, output="sos"), X)
    assert_matches(nn.Butterworth(low, high, order=3).build(SIGNAL)(X), expected, X)


@pytest.mark.parametrize(("old", "new"), [(256, 50), (250, 256), (2048, 256), (256.02, 64)])
def test_resampling_keeps_a_slow_wave_in_time_and_removes_what_would_alias(old, new):
    signal = nn.Signal(["Cz"], old, int(3 * old), -1.0, (0.0, 1.0))
    fast = np.sin(2 * np.pi * 0.7 * new * signal.times) if new < old else 0
    stage = nn.Resample(new).build(signal)
    y = stage(torch.tensor(np.sin(2 * np.pi * 7 * signal.times) + fast)[None])[0]
    inner = stage.output.span()
    assert stage.output.sfreq == pytest.approx(new, rel=1e-3)
    np.testing.assert_allclose(y[inner], np.sin(2 * np.pi * 7 * stage.output.times[inner]), atol=1e-3)


def test_baseline_and_crop_take_the_named_times():
    assert_matches(nn.BaselineCorrect(-0.25, 0).build(SIGNAL)(X), X - X[..., 64:128].mean(-1, keepdim=True), X)
    assert torch.equal(nn.Crop().build(SIGNAL)(X), X[..., 128:384])
    crop = nn.Crop(0.25, 0.5).build(SIGNAL)
    assert torch.equal(crop(X), X[..., 192:256])
    assert crop.output.times[0] == 0.25


def test_wavelet_stages_keep_the_named_levels():
    levels = pywt.wavedec(X.numpy(), "coif4", level=4)
    stage = nn.WaveletTransform("coif4", 4, ["A4", "D3"]).build(SIGNAL)
    assert_matches(stage(X), np.concatenate([levels[0], levels[2]], -1), X)
    assert (stage.output.names[0], stage.output.names[-1]) == ("A4[0]@Fz", f"D3[{levels[2].shape[-1] - 1}]@Pz")
    rebuilt = pywt.waverec([level * (i in (0, 2)) for i, level in enumerate(levels)], "coif4")
    assert_matches(nn.WaveletDenoise("coif4", 4, ["A4", "D3"]).build(SIGNAL)(X), rebuilt, X)


def test_a_locked_pair_is_found_under_its_name():
    x = X.clone()
    x[:, 2] = 3 * x[:, 0].roll(2, -1)
    graphs = nn.BandConnectivity([(8, 13)]).build(SIGNAL)
    edges = nn.Edges().build(graphs.output)
    values = edges(graphs(x)).mean(0).flatten()
    assert edges.output.names[values.argmax()] == "plv:8-13Hz@Fz~Pz"
    assert values.max() > 0.95


def test_scalers_equal_scipy():
    assert_matches(nn.ZScore().build(SIGNAL)(X), scipy.stats.zscore(X, -1), [1.0])
    features = nn.Features((3,), ("a", "b", "c"))
    x = eeg_like(101, 3)
    plain, robust = nn.Standardize().build(features).double(), nn.Standardize(True).build(features).double()
    plain.fit(x, None)
    robust.fit(x, None)
    assert_matches(plain(x), scipy.stats.zscore(x), [1.0])
    deviation = scipy.stats.median_abs_deviation(x, scale="normal")
    assert_matches(robust(x), (x.numpy() - np.median(x, 0)) / deviation, [1.0])


def test_a_feature_that_was_constant_in_training_is_ignored():
    stage = nn.Standardize().build(nn.Features((1,), ("a",)))
    stage.fit(torch.full((7, 1), 0.1), None)
    assert stage(torch.tensor([[5.0]])) == 0


def test_whitening_decorrelates_channels():
    x = torch.tensor([[1.0, 0.9, 0], [0, 1, 0], [0.5, 0.5, 2]]).double() @ X
    stage = nn.Whiten(1e-9).build(SIGNAL).double()
    stage.fit(x, None)
    np.testing.assert_allclose(np.cov(stage(x).transpose(0, 1).flatten(1), bias=True), np.eye(3), atol=1e-6)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (nn.Butterworth(1, 128), "Butterworth: .* Nyquist"),
        (nn.Butterworth(30, 1), "low < high"),
        (nn.BandConnectivity([(70, 140)]), "Nyquist"),
        (nn.Rereference(["M1"]), "no channel M1.*Fz, Cz, Pz"),
        (nn.Crop(0, 3), "runs from -0.5 to 1.5"),
        (nn.WaveletTransform(keep=["D7"]), "A6, D6"),
        (nn.Resample(0), "higher rate"),
        (nn.Edges(), "takes Graphs"),
    ],
)
def test_settings_that_do_not_fit_the_input_are_refused(stage, message):
    with pytest.raises(InputError, match=message):
        stage.build(SIGNAL)
