import numpy as np
import pyriemann.tangentspace
import pytest
import sklearn.covariance
import torch

from eegdl import nn
from eegdl.functional import covariance, tangent_space
from tests.helpers import DTYPES, assert_matches, eeg_like


@DTYPES
@pytest.mark.parametrize("shrinkage", [0.0, 0.3, "oas"])
@pytest.mark.parametrize("channels", [1, 5])
def test_covariance_equals_scikit_learn(channels, shrinkage, dtype):
    x = eeg_like(3, channels, 400)
    estimator = (
        sklearn.covariance.OAS() if shrinkage == "oas" else sklearn.covariance.ShrunkCovariance(shrinkage=shrinkage)
    )
    expected = np.stack([estimator.fit(window.T).covariance_ for window in x.numpy()])
    assert_matches(covariance(x.to(dtype), shrinkage), expected, expected)


@DTYPES
def test_the_fitted_tangent_space_equals_pyriemann(dtype):
    matrices = covariance(eeg_like(20, 5, 300))
    stage = nn.TangentSpace().build(nn.Graphs(("covariance",), tuple("abcde"))).to(dtype)
    stage.fit(matrices[:, None], None)
    expected = pyriemann.tangentspace.TangentSpace().fit_transform(matrices.numpy())
    assert_matches(stage(matrices[:, None].to(dtype))[:, 0], expected, [1.0])


def test_gradients_are_exact_where_eigenvalues_are_equal():
    matrix, reference = (
        torch.diag(torch.tensor(d, dtype=torch.float64)).requires_grad_() for d in ([2, 2, 2, 5], [3] * 4)
    )
    assert torch.autograd.gradcheck(tangent_space, (matrix, reference))
