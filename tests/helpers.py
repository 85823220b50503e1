"""Signals, recordings and comparisons that several test files use."""

import numpy as np
import pytest
import torch

DTYPES = pytest.mark.parametrize("dtype", [torch.float64, torch.float32], ids=["float64", "float32"])


def eeg_like(*shape, seed=0):
    """White noise on a slow drift, some tens of microvolts in size, in float64."""
    rng = np.random.default_rng(seed)
    return torch.tensor(10 * rng.standard_normal(shape) + rng.standard_normal(shape).cumsum(-1))


def assert_matches(got, expected, signal):
    """Equal to 1e-8 in float64 and to 1e-4 in float32, in units of the root mean square of `signal`."""
    tolerance = {torch.float64: 1e-8, torch.float32: 1e-4}[got.dtype]
    scale = float(torch.as_tensor(signal).double().square().mean().sqrt())
    assert tuple(got.shape) == tuple(expected.shape)
    np.testing.assert_allclose(got.detach().numpy(), expected, rtol=0, atol=tolerance * scale)
