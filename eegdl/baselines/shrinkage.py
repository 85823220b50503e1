"""pyRiemann asks scikit-learn for each window's shrunk covariance, and nearly all that time goes into checks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def oas(window: NDArray[np.float64]) -> NDArray[np.float64]:
    """``sklearn.covariance.oas`` of ``(channels, time)`` (Chen et al. 2010)."""
    n_channels, length = window.shape
    centred = window - window.sum(1, keepdims=True) / length
    sample = centred @ centred.T / length
    variance = sample.trace() / n_channels
    square = np.vdot(sample, sample) / sample.size
    spread = (length + 1) * (square - variance**2 / n_channels)
    shrinkage = min((square + variance**2) / spread, 1.0) if spread else 1.0
    sample *= 1 - shrinkage
    sample.flat[:: n_channels + 1] += shrinkage * variance
    return sample


def use_quick_oas(estimator: Any) -> None:
    """In each of pyRiemann's covariance steps that asks for ``oas`` with no options."""
    for step in (estimator, *estimator.get_params().values()):
        kind = type(step)
        is_covariance = kind.__module__.startswith("pyriemann.") and kind.__name__ in (
            "Covariances",
            "XdawnCovariances",
        )
        if is_covariance and step.estimator == "oas" and not step.kwds:
            step.estimator = oas
