"""scikit-learn's shrunk covariances, without the checks and the repeated products that take most of their time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.preprocessing import StandardScaler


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


def ledoit_wolf(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """The covariance of ``(items, features)``, shrunk at unit variance as in an LDA (Ledoit and Wolf 2004)."""
    n_items, n_features = x.shape
    scaler = StandardScaler()
    scaled = scaler.fit_transform(x)
    sample = scaled.T @ scaled / n_items
    variance = sample.trace() / n_features
    square = np.vdot(sample, sample)
    distance = square - n_features * variance**2
    error = (np.square(np.square(scaled).sum(1)).mean() - square) / n_items
    shrinkage = min(error / distance, 1.0) if distance > 0 and error > 0 else 0.0
    sample *= 1 - shrinkage
    sample.flat[:: n_features + 1] += shrinkage * variance
    sample *= scaler.scale_
    sample *= scaler.scale_[:, None]
    return np.asarray(sample)


def parts_of(estimator: Any) -> list[Any]:
    """An estimator, and all that are nested in it."""
    return [estimator, *estimator.get_params().values()]


def use_quick_oas(estimator: Any) -> None:
    """Put the quick `oas` in each of pyRiemann's covariance steps that asks for ``oas`` with no options."""
    for step in parts_of(estimator):
        kind = type(step)
        is_covariance = kind.__module__.startswith("pyriemann.") and kind.__name__ in (
            "Covariances",
            "XdawnCovariances",
        )
        if is_covariance and step.estimator == "oas" and not step.kwds:
            step.estimator = oas
