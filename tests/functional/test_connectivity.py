import numpy as np
import scipy.signal

from eegdl.functional import band_connectivity
from tests.helpers import DTYPES, assert_matches, eeg_like


@DTYPES
def test_plv_equals_filtering_and_transforming_with_scipy(dtype):
    x, bands = eeg_like(2, 5, 513), [(4, 8), (13, 30)]
    got = band_connectivity(x.to(dtype), 128, bands)
    for i, band in enumerate(bands):
        sos = scipy.signal.butter(4, band, "band", fs=128, output="sos")
        phase = np.angle(scipy.signal.hilbert(scipy.signal.sosfiltfilt(sos, x)))
        assert_matches(got[:, 0, i], np.abs(np.exp(1j * (phase[:, :, None] - phase[:, None])).mean(-1)), [1.0])
