"""Probabilities from the scores of a classifier that gives none."""

import numpy as np
import scipy.optimize
from numpy.typing import NDArray
from scipy.special import log_softmax

Array = NDArray[np.float64]


def as_logits(scores: Array) -> Array:
    """Logits ``(items, classes)`` from scikit-learn's ``decision_function``, which gives one column for two classes."""
    return np.column_stack([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores


def calibrate(logits: Array, y: NDArray[np.int64], weights: Array) -> tuple[float, Array]:
    """The slope and offsets for which ``softmax(slope * logits + offsets)`` fits held-out labels best.

    This is the scaling of Platt (1999), with the slope kept above 0. On few windows a free slope can come out negative,
    which turns the classifier's ranking over. As in Platt's, targets stop short of 0 and 1, so the slope stays finite.
    """
    n_classes = logits.shape[1]
    spread = logits.std() or 1.0
    doubt = 1 / (np.bincount(y)[y, None] + 2)
    soft_labels = np.where(np.eye(n_classes)[y], 1 - doubt, doubt / (n_classes - 1))
    targets = weights[:, None] / weights.sum() * soft_labels

    def loss(parameters: Array) -> tuple[float, Array]:
        log_probabilities = log_softmax(parameters[0] * logits / spread + parameters[1:], 1)
        errors = np.exp(log_probabilities) * targets.sum(1, keepdims=True) - targets
        gradient = np.append((errors * logits).sum() / spread, errors.sum(0))
        return float(-(targets * log_probabilities).sum()), gradient

    bounds = [(0.01, None)] + [(None, None)] * n_classes
    best = scipy.optimize.minimize(loss, np.eye(1, n_classes + 1)[0], jac=True, bounds=bounds).x
    return float(best[0] / spread), best[1:]
