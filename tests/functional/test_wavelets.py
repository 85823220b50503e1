import mne
import numpy as np
import pytest
import pywt
import torch

from eegdl import InputError
from eegdl.functional import morlet, soft_threshold, wavedec, waverec
from tests.helpers import DTYPES, assert_matches, eeg_like

pytestmark = pytest.mark.filterwarnings("ignore:Level value")


def check(x, dtype, wavelet, level, mode):
    expected = pywt.wavedec(x.numpy(), wavelet, mode, level)
    # Extrapolating modes grow the edge coefficients at each level, and rounding errors with them.
    scale = max((torch.tensor(level) for level in expected), key=lambda level: level.square().mean())
    for got, want in zip(wavedec(x.to(dtype), wavelet, level, mode), expected, strict=True):
        assert_matches(got, want, scale)
    coeffs = [torch.tensor(level, dtype=dtype) for level in expected]
    assert_matches(waverec(coeffs, wavelet, mode), pywt.waverec(expected, wavelet, mode), scale)


@pytest.mark.parametrize(
    "family", [f for f in pywt.families() if f in {"haar", "db", "sym", "coif", "bior", "rbio", "dmey"}]
)
def test_every_discrete_wavelet_equals_pywavelets(family):
    for wavelet in pywt.wavelist(family):
        check(eeg_like(2, 601), torch.float64, wavelet, 2, "symmetric")


@DTYPES
@pytest.mark.parametrize("length", [9, 128, 777, 1024])
@pytest.mark.parametrize("wavelet", ["haar", "db2", "rbio1.5", "coif4"])
@pytest.mark.parametrize("mode", pywt.Modes.modes)
def test_every_mode_equals_pywavelets(mode, wavelet, length, dtype):
    check(eeg_like(2, 3, length), dtype, wavelet, 3, mode)


@DTYPES
@pytest.mark.parametrize("kind", [list, lambda values: torch.tensor(values, dtype=torch.float64)])
def test_morlet_equals_mne(kind, dtype):
    x, freqs, cycles = eeg_like(2, 3, 777), [4.0, 11.3, 60.0], [2.0, 5.0, 7.0]
    expected = mne.time_frequency.tfr_array_morlet(x.numpy(), 256, freqs, n_cycles=cycles)
    got = torch.view_as_real(morlet(x.to(dtype), 256, kind(freqs), kind(cycles)))
    assert_matches(got, np.stack([expected.real, expected.imag], -1), x)


def test_soft_thresholding_equals_pywavelets():
    x = eeg_like(100)
    assert_matches(soft_threshold(x, 6.0), pywt.threshold(x.numpy(), 6.0), x)


def test_a_large_batch_equals_pywavelets():
    check(eeg_like(600, 16, 128), torch.float32, "coif4", 6, "symmetric")


def test_six_levels_of_coif4_have_the_published_sizes():
    assert [level.shape[-1] for level in wavedec(torch.ones(128), "coif4", 6)][:4] == [24, 24, 26, 29]


def test_a_filter_bank_tensor_gives_the_same_values_and_takes_gradients():
    x = eeg_like(2, 40)
    bank = torch.tensor(pywt.Wavelet("db3").filter_bank, dtype=torch.float64, requires_grad=True)
    assert_matches(wavedec(x, bank, 2)[1], pywt.wavedec(x.numpy(), "db3", level=2)[1], x)
    assert torch.autograd.gradcheck(lambda bank: waverec(wavedec(x, bank, 2), bank), bank, fast_mode=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wavedec(torch.ones(64), "morl", 2), "not a discrete wavelet"),
        (lambda: wavedec(torch.ones(64), "haar", 0), "level"),
        (lambda: wavedec(torch.ones(64), "haar", 2, "mirror"), "symmetric"),
        (lambda: wavedec(torch.ones(4), "haar", 4, "reflect"), "too few"),
        (lambda: waverec([torch.ones(8), torch.ones(20)], "haar"), "do not come from"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
