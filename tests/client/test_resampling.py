"""A stream at another rate gives the windows that SciPy's resampler, and so training and `predict`, would."""

import numpy as np
import pytest
import scipy.signal

from eegdl.client.layout import Layout
from eegdl.client.resampling import Reach, Resampler
from eegdl.client.stream_buffer import Cutter
from eegdl.data.labels import Unlabelled
from eegdl.data.placing import Window
from eegdl.data.windowing import cut_windows
from tests.helpers import as_recording, eeg_like, make_raw

RATES = pytest.mark.parametrize("sfreq", [125, 128, 250, 500, 512, 1000])


@RATES
def test_the_resampler_equals_scipys(sfreq):
    x = eeg_like(2, 6 * sfreq).numpy()
    reach = Reach.of(-0.5, 461, 256, sfreq)
    piece = x[:, 2 * sfreq + reach.first : 2 * sfreq + reach.last]
    expected = scipy.signal.resample_poly(x, 256, sfreq, axis=1)[:, 384 : 384 + 461]
    np.testing.assert_allclose(Resampler(reach, -128, 461)(piece), expected, atol=1e-9)


@RATES
@pytest.mark.parametrize("step", [None, 0.4])
def test_live_windows_equal_those_of_a_file_up_to_its_ends(sfreq, step):
    onsets = [0.2, 3.0, 5.512, 9.0]
    raw = make_raw([(onset, "A") for onset in onsets], seconds=10, sfreq=sfreq)
    raw.apply_function(lambda x: x + 0.06)
    windows = cut_windows([as_recording(raw)], Window(0, 0.8, 0.5, step), Unlabelled(), sfreq=256)
    signal = windows.signal
    cutter = Cutter(Layout(signal.channels, 256, signal.tmin, signal.n_times, (0.5, 0.5), step), sfreq=sfreq)
    for onset in onsets:
        cutter.mark(50 + onset, "A")
    cuts = [*cutter.push(1e6 * raw.get_data().T, 50 + raw.times), *cutter.abandon()]
    live = np.array([cut.x for cut in cuts if cut.x is not None])[: len(windows)]
    np.testing.assert_allclose(live - live.mean(-1, keepdims=True), windows.x[:], atol=1e-3)
