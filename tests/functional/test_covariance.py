import numpy as np
import pyriemann.tangentspace
import pytest
import sklearn.covariance
import torch

from eegdl import nn
from eegdl.functional import covariance, covariances, tangent_space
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


def test_many_matrices_are_decomposed_in_batches_that_cusolver_takes(monkeypatch):
    matrices, sizes, eigh = covariances.covariance(eeg_like(2, 20_000, 2, 6)), [], torch.linalg.eigh
    monkeypatch.setattr(torch.linalg, "eigh", lambda batch: sizes.append(batch[..., 0, 0].numel()) or eigh(batch))
    values, _ = covariances.eigh(matrices)
    assert max(sizes) < 32_000
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-9)
