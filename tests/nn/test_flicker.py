import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import torch

from eegdl import InputError, nn
from eegdl.data.flicker_search import flickers_after
from eegdl.nn.flicker import flicker_frequencies

SIGNAL = nn.Signal(["O1", "Oz", "O2", "Pz"], 256, 512)
FREQUENCIES = [13, 17, 21]
PATTERN = np.array([1, 0.5, -1, 0])


def flickering(frequency, amplitude, trials=30, seed=0):
    """White noise of 1 µV, and a sinusoid in any phase."""
    rng = np.random.default_rng([seed, round(frequency)])
    wave = np.sin(2 * np.pi * (frequency * np.arange(512) / 256 + rng.random((trials, 1, 1))))
    return torch.tensor(rng.standard_normal((trials, 4, 512)) + amplitude * PATTERN[:, None] * wave)


def test_filter_bank_cca_is_scipys_filters_and_subspace_angles():
    x = flickering(17, 0.3, trials=1)
    expected = np.zeros(3)
    for n in (1, 2, 3):
        band = scipy.signal.sosfiltfilt(scipy.signal.butter(4, (13 * n - 2, 90), "band", fs=256, output="sos"), x[0])
        for i, frequency in enumerate(FREQUENCIES):
            angles = 2 * np.pi * frequency * np.outer(np.arange(512) / 256, [1, 2])
            centred = (part - part.mean(0) for part in (band.T, np.hstack([np.sin(angles), np.cos(angles)])))
            expected[i] += (n**-1.25 + 0.25) * np.cos(scipy.linalg.subspace_angles(*centred).min()) ** 2
    np.testing.assert_allclose(nn.FilterBankCCA(FREQUENCIES, 2, 3).build(SIGNAL)(x)[0], expected, atol=1e-4)


def test_the_response_is_about_one_but_at_the_flicker_however_the_channels_are_mixed():
    stage, x = nn.FlickerResponse(FREQUENCIES, 1).build(SIGNAL), flickering(17, 0.5)
    low, at_flicker, high = stage(x).mean(0)
    assert (low, high) == pytest.approx((1, 1), abs=0.2)
    assert at_flicker > 3
    mixing = 30 * (torch.eye(4) + 0.3 * torch.ones(4, 4).triu()).double()
    torch.testing.assert_close(stage(mixing @ x), stage(x), rtol=0.01, atol=0)


def test_the_first_source_is_the_planted_pattern():
    stage = nn.FlickerSources(FREQUENCIES, 1, 1).build(SIGNAL)
    stage.fit(torch.cat([flickering(frequency, 0.4) for frequency in FREQUENCIES]), torch.arange(90) // 30)
    assert abs(np.corrcoef(stage.filters[0], PATTERN)[0, 1]) > 0.98


def test_frequencies_come_from_the_names_of_the_classes():
    assert flicker_frequencies(["rest", "17Hz", "8.57 Hz", "13"]) == [8.57, 13, 17]
    with pytest.raises(InputError, match="No class is named by its flicker"):
        flicker_frequencies(["left", "right"])
    with pytest.raises(InputError, match="between 0 and 128 Hz"):
        nn.FlickerResponse([200]).build(SIGNAL)


@pytest.mark.parametrize(("amplitude", "expected"), [(0.3, {"a": 8.5, "b": 15}), (0, {})])
def test_flickers_are_found_where_they_were_planted(amplitude, expected):
    windows = {"a": flickering(8.5, amplitude), "b": flickering(15, amplitude), "rest": flickering(1, 0)}
    assert flickers_after({marker: x.numpy() for marker, x in windows.items()}, 256) == expected
