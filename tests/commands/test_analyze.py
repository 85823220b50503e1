import numpy as np
import pandas as pd
import pytest
import scipy.stats

from eegdl.cli import main


def test_wavelet_choice(tmp_path):
    assert main(["analyze", "analysis=wavelet_choice", "data.simulate.subjects=2", f"output_dir={tmp_path}"]) == 0
    sizes, tests = pd.read_csv(tmp_path / "wavelet_rms.csv"), pd.read_csv(tmp_path / "wavelet_tests.csv")
    groups = sizes.groupby("wavelet")
    assert tests["p"][0] == pytest.approx(scipy.stats.f_oneway(*(own for _, own in groups["rms"])).pvalue)
    assert groups["rms_error"].mean().idxmax() == "haar"
    # On 128 samples the Haar transform is orthonormal, so the two parts of a z-scored wave obey Pythagoras.
    haar = groups.get_group("haar")
    np.testing.assert_allclose(haar["rms"] ** 2 + haar["rms_error"] ** 2, 1, atol=1e-5)
    assert "These data are simulated" in (tmp_path / "report.html").read_text()
