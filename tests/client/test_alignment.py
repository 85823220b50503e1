import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from eegdl.client import Bundle, Session
from eegdl.client.aligner import Aligner
from eegdl.client.alignment import RunningCovariance, aligning_matrix, band_covariance, mean_covariance
from tests.helpers import ROOT, eeg_like

RNG = np.random.default_rng(0)
MIXING = np.eye(3) + 0.3 * RNG.standard_normal((3, 3))
WINDOWS = MIXING @ RNG.standard_normal((300, 3, 400))


def test_the_covariance_of_a_band_is_the_integral_of_scipys_cross_spectra():
    x = WINDOWS[0]
    frequencies, spectra = scipy.signal.csd(x[:, None], x[None], 100, np.hanning(402)[1:-1])
    expected = spectra[..., (frequencies >= 8) & (frequencies <= 30)].real.sum(-1) * frequencies[1]
    np.testing.assert_allclose(band_covariance(x + 5000, 100, (8, 30)), expected, atol=1e-9)


def test_the_matrix_is_the_inverse_root():
    covariance = MIXING @ MIXING.T
    np.testing.assert_allclose(
        aligning_matrix(covariance), 10 * scipy.linalg.inv(scipy.linalg.sqrtm(covariance)), atol=0.05
    )


def test_a_new_session_is_made_white_whatever_its_gain_and_mixing():
    session = RunningCovariance(1e4 * np.eye(3), memory=30)
    aligned = np.array([session.add(band_covariance(x, 100, (8, 30))) @ x for x in WINDOWS])
    np.testing.assert_allclose(band_covariance(aligned[150:], 100, (8, 30)).mean(0), 100 * np.eye(3), atol=5)


@pytest.mark.parametrize("gain", [0, 1000], ids=["flat", "artefact"])
def test_one_bad_window_hardly_moves_the_mean(gain):
    covariances = band_covariance(WINDOWS, 100, (8, 30))
    spoiled = np.concatenate([covariances, gain**2 * covariances[:1]])
    np.testing.assert_allclose(mean_covariance(spoiled), mean_covariance(covariances), rtol=0.06, atol=1e-3)


def aligned_by_parts(windows):
    aligner = Aligner(100, (8, 30), 100, cuts=[18])
    session = aligner.running(np.eye(3))
    return np.array([aligner.mixed(session.add(aligner.covariances(x)), x) for x in windows])


def test_each_part_of_a_band_is_made_white_on_its_own():
    low = np.fft.irfft(np.fft.rfft(WINDOWS) * (np.fft.rfftfreq(400, 0.01) < 17.5))
    aligned = aligned_by_parts(WINDOWS + 3 * low[:, ::-1] * [[1], [0], [-2]])[150:]
    for band, part_width in [((9.5, 12), 10), ((20, 28), 12)]:
        covariance = band_covariance(aligned, 100, band).mean(0)
        spread = np.sqrt(covariance.diagonal())
        np.testing.assert_allclose(covariance / spread / spread[:, None], np.eye(3), atol=0.2)
        assert spread**2 == pytest.approx(100 * np.ptp(band) / part_width, rel=0.2)


@pytest.mark.parametrize("gain", [0.01, 50])
def test_by_parts_the_gain_does_not_matter_from_the_first_window_on(gain):
    np.testing.assert_allclose(aligned_by_parts(gain * WINDOWS[:5]), aligned_by_parts(WINDOWS[:5]), atol=1e-6)


def test_by_parts_a_flat_channel_is_as_good_as_absent():
    aligner = Aligner(100, (8, 30), 100, cuts=[18])
    session = aligner.running(np.eye(2))
    expected = [aligner.mixed(session.add(aligner.covariances(x)), x) for x in WINDOWS[:5, :2]]
    got = aligned_by_parts(WINDOWS[:5] * [[1], [1], [0]])
    np.testing.assert_allclose(got[:, :2], expected, atol=1e-9)
    assert not got[:, 2].any()


def test_a_released_bundle_still_follows_a_session_and_gives_its_values():
    folder = ROOT / "tests/fixtures/format-2/bundle"
    bundle, kept = Bundle(folder), np.load(folder / "expected.npz")
    np.testing.assert_allclose(bundle.predict(Session(bundle).align(kept["windows"])), kept["values"], rtol=1e-4)


def test_a_released_bundle_still_aligns_by_parts_and_mends_a_flat_channel():
    folder = ROOT / "tests/fixtures/format-3/bundle"
    bundle = Bundle(folder)
    x = eeg_like(6, 3, bundle.n_times).float().numpy()
    x[4:, 1] = 0
    expected = np.loadtxt(folder / "probabilities.csv", delimiter=",")
    np.testing.assert_allclose(bundle.predict_proba(Session(bundle).align(x)), expected, atol=1e-4)
