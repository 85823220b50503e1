import numpy as np
import pytest
import scipy.signal
import torch

import eegdl.functional as F
from eegdl import InputError
from eegdl.io import read_recording
from tests.helpers import DTYPES, assert_matches, eeg_like

MEASURES = ["plv", "envelope_correlation", "coherence", "pli", "wpli"]


def plainly(z, measure):
    """The definitions, on the cross-spectrum of every pair at every sample."""
    cross = z[..., :, None, :] * z[..., None, :, :].conj()
    lag = cross.imag * (1 - np.eye(z.shape[-2]))[..., None]
    power = (np.abs(z) ** 2).sum(-1)
    return {
        "plv": lambda: np.abs(np.exp(1j * np.angle(cross)).mean(-1)),
        "envelope_correlation": lambda: np.stack([np.corrcoef(window) for window in np.abs(z)]),
        "coherence": lambda: np.abs(cross.sum(-1)) / np.sqrt(power[..., None] * power[..., None, :]),
        "pli": lambda: np.abs(np.sign(lag).mean(-1)),
        "wpli": lambda: np.abs(lag.sum(-1)) / np.maximum(np.abs(lag).sum(-1), 1e-300),
    }[measure]()


def analytic(x, sfreq, band):
    sos = scipy.signal.butter(4, band, "band", fs=sfreq, output="sos")
    return scipy.signal.hilbert(scipy.signal.sosfiltfilt(sos, x))


@DTYPES
@pytest.mark.parametrize("measure", MEASURES)
def test_measures_equal_their_definitions(measure, dtype):
    x = eeg_like(2, 5, 301)
    assert_matches(getattr(F, measure)(x.to(dtype)), plainly(scipy.signal.hilbert(x), measure), [1.0])


@pytest.mark.parametrize("span", [slice(None), slice(40, 200)])
@pytest.mark.parametrize(("channels", "length"), [(5, 513), (13, 256)])
@pytest.mark.parametrize("kind", [list, torch.tensor])
def test_band_connectivity_equals_filtering_and_transforming_with_scipy(kind, channels, length, span):
    x, bands = eeg_like(2, channels, length), [(0.5, 4.0), (13.0, 30.0)]
    expected = [[plainly(analytic(x, 128, band)[..., span], measure) for band in bands] for measure in MEASURES]
    assert_matches(F.band_connectivity(x, 128, kind(bands), MEASURES, span=span), np.moveaxis(expected, 2, 0), [1.0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sfreq", "drift", "mains", "span"),
    [
        (256, 0, 0, slice(None)),
        (256, 20, 200, slice(None)),
        (256, 0, 30000, slice(None)),
        (256, 20, 0, slice(999, 9999)),
        (1024, 20, 200, slice(None)),
    ],
)
def test_a_minute_in_float32_is_within_a_hundredth_of_scipy(sfreq, drift, mains, span):
    times, bands = torch.arange(60 * sfreq).double() / sfreq, [(0.5, 4), (4, 10), (10, 30), (30, 70), (70, 120)]
    x = (
        eeg_like(1, 5, len(times))
        + drift * times
        + mains * torch.sin(2 * torch.pi * 50 * times + torch.arange(5)[:, None])
    )
    expected = [
        [plainly(z, measure) for measure in MEASURES[:3]] for z in (analytic(x, sfreq, b)[..., span] for b in bands)
    ]
    got = F.band_connectivity(x.float(), sfreq, bands, MEASURES[:3], span=span)
    np.testing.assert_allclose(got, np.transpose(expected, (2, 1, 0, 3, 4)), atol=0.01)


@pytest.mark.slow
def test_a_real_minute_in_float32_is_within_a_hundredth_of_scipy(real_data):
    x = read_recording(real_data / "arithmetic/Subject00_2.edf").get_data("eeg")[None, ::2, :30000]
    bands = [(1.5, 4), (4, 10), (10, 30), (30, 70), (70, 140)]
    expected = [[plainly(analytic(x, 500, band), measure) for band in bands] for measure in MEASURES[:2]]
    got = F.band_connectivity(torch.tensor(x).float(), 500, bands, MEASURES[:2])
    np.testing.assert_allclose(got, np.moveaxis(expected, 2, 0), atol=0.01)


def test_thinned_bands_have_the_gradient_of_exact_ones():
    x = eeg_like(3, 8000)
    x[1] += x[0]
    thinned, exact = (
        torch.autograd.grad(F.band_connectivity(own, 256, [(4, 10)], MEASURES[1:3])[..., 0, 1].sum(), own)[0]
        for own in (x.float().requires_grad_(), x.requires_grad_())
    )
    assert torch.cosine_similarity(thinned.flatten(), exact.flatten(), 0) > 0.99


def test_saving_memory_changes_neither_values_nor_gradients(monkeypatch):
    def run():
        x, bands = eeg_like(2, 4, 200).requires_grad_(), torch.tensor([[4.0, 8], [8, 30]], requires_grad=True)
        kept = []
        with torch.autograd.graph.saved_tensors_hooks(lambda t: kept.append(t.numel()) or t, lambda t: t):
            graphs = F.band_connectivity(x, 128, bands, MEASURES)
        return sum(kept), (graphs, *torch.autograd.grad(graphs.square().sum(), [x, bands]))

    plain_size, plain = run()
    monkeypatch.setattr("eegdl.functional.support._FRUGAL_FROM", 0)
    frugal_size, frugal = run()
    torch.testing.assert_close(frugal, plain)
    assert frugal_size < plain_size / 10


@pytest.mark.parametrize("length", [400, 9000])
def test_a_flat_channel_is_connected_to_nothing(length):
    x = eeg_like(3, length).float()
    x[1] = 4200.7
    assert not F.band_connectivity(x, 128, [(8, 13)], MEASURES)[..., 1, :].any()


def test_plv_across_trials_is_taken_at_each_time():
    x = eeg_like(2, 7, 3, 50)
    expected = plainly(scipy.signal.hilbert(x).transpose(0, 3, 2, 1), "plv")
    assert_matches(F.plv_across_trials(x), expected, [1.0])


def test_shuffled_surrogates_give_rayleighs_threshold():
    threshold = F.surrogate_threshold(eeg_like(4, 12, 4000).float(), 256, [(10, 30)], method="shuffle")
    assert threshold.mean() == pytest.approx(np.sqrt(-np.log(0.01) / 4000), rel=0.05)


def test_one_in_twenty_unrelated_pairs_passes_the_95th_percentile_of_shifts_and_a_coupled_pair_always():
    x = torch.tensor(np.random.default_rng(0).standard_normal((40, 8, 6000)), dtype=torch.float32)
    x[:, 1] += x[:, 0].roll(3, -1)
    arguments = x, 128, [(8, 13)], ["plv", "envelope_correlation", "wpli"]
    passed = F.band_connectivity(*arguments) > F.surrogate_threshold(*arguments, percentile=95)[..., None, None]
    rows, columns = np.triu_indices(8, 1)
    assert passed[..., rows[1:], columns[1:]].float().mean((0, 2, 3)).tolist() == pytest.approx([0.05] * 3, abs=0.025)
    assert passed[:, 0, 0, 0, 1].all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([(8, 64)],), "Nyquist"), (((8, 13),), "pair of frequencies"), (([(8, 13)], ["aec"]), "envelope_correlation")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        F.band_connectivity(torch.ones(2, 200), 128, *arguments)
