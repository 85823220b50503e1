"""The Pearson classifier."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data


def _standardized(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Columns of mean 0 and variance 1, with their gain. A constant column has gain 0."""
    varies = np.ptp(values, axis=0) > 0
    gain = np.divide(1, values.std(0), out=np.zeros(values.shape[1]), where=varies)
    return (values - values.mean(0)) * gain, gain


class PearsonClassifier(ClassifierMixin, BaseEstimator):
    """A sum of standardised features, each weighted by its correlation with the label (Krusienski et al. 2006).

    The threshold lies midway between the mean score of a class and that of the rest. More than two classes are
    scored one against the rest. It takes ``X`` of ``(items, features)``, and has no settings.

    Attributes:
        correlations_: ``(classes, features)``, or ``(1, features)`` for two classes.
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        features, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise ValueError("The labels hold only one class; two or more are needed.")
        scored_classes = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        member = labels[:, None] == scored_classes
        z, gain = _standardized(features)
        z_labels, _ = _standardized(member.astype(np.float64))
        self.correlations_ = z_labels.T @ z / len(z)
        self.coef_ = self.correlations_ * gain
        scores = features @ self.coef_.T
        self.intercept_ = -(scores.mean(0, where=member) + scores.mean(0, where=~member)) / 2
        return self

    def decision_function(self, X: ArrayLike) -> NDArray[np.float64]:
        check_is_fitted(self)
        scores = validate_data(self, X, reset=False, dtype=np.float64) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]
