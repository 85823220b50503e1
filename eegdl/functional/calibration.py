"""Probabilities from the scores of a classifier that gives none."""

import numpy as np
import scipy.optimize
from numpy.typing import NDArray
from scipy.special import log_softmax

Array = NDArray[np.float64]


def as_logits(scores: Array) -> Array:
    """``(items, classes)`` from scikit-learn's ``decision_function``, which gives one column for two classes."""
    return np.column_stack([np.zeros_like(scores), scores]) if scores.ndim == 1 else scores


def calibrate(logits: Array, y: NDArray[np.int64], weights: Array) -> tuple[float, Array]:
    """The slope and offsets for which ``softmax(slope * logits + offsets)`` fits held-out labels best.

    This is Platt's scaling with the slope kept above 0. On few windows a free slope can come out negative, which
    turns the classifier's ranking over. As in Platt's, targets stop short of 0 and 1, so the slope stays finite.
    """
    n_classes = logits.shape[1]
    spread = logits.std() or 1.0
    doubt = 1 / (np.bincount(y)[y, None] + 2)
    targets = weights[:, None] / weights.sum() * np.where(np.eye(n_classes)[y], 1 - doubt, doubt / (n_classes - 1))

    def loss(p: Array) -> tuple[float, Array]:
        logs = log_softmax(p[0] * logits / spread + p[1:], 1)
        errors = np.exp(logs) * targets.sum(1, keepdims=True) - targets
        return float(-(targets * logs).sum()), np.append((errors * logits).sum() / spread, errors.sum(0))

    bounds = [(0.01, None)] + [(None, None)] * n_classes
    best = scipy.optimize.minimize(loss, np.eye(1, n_classes + 1)[0], jac=True, bounds=bounds).x
    return float(best[0] / spread), best[1:]
