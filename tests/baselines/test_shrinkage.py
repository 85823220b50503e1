import numpy as np
import pytest
import sklearn.covariance
from pyriemann.estimation import XdawnCovariances
from sklearn.pipeline import make_pipeline

from eegdl.baselines.shrinkage import oas, use_quick_oas
from tests.helpers import eeg_like


@pytest.mark.parametrize(("shape", "gain"), [((8, 50), 1), ((30, 10), 1e-6), ((1, 40), 1), ((3, 20), 0)])
def test_the_shrunk_covariance_is_scikit_learns(shape, gain):
    window = gain * eeg_like(*shape).numpy()
    np.testing.assert_allclose(oas(window), sklearn.covariance.oas(window.T)[0], rtol=1e-10)


def test_pyriemann_gives_the_same_with_it():
    x, y = eeg_like(20, 4, 30).numpy(), np.arange(20) % 2
    plain, quick = (make_pipeline(XdawnCovariances(2, estimator="oas")) for _ in range(2))
    use_quick_oas(quick)
    assert quick[0].estimator is oas
    np.testing.assert_allclose(quick.fit_transform(x, y), plain.fit_transform(x, y), rtol=1e-10)
