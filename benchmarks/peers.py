"""A peer of the accuracy table that needs a few lines to be a baseline."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from toeplitzlda.classification import ToeplitzLDA


def _by_sample(x: NDArray[Any]) -> NDArray[Any]:
    return x.swapaxes(1, 2).reshape(len(x), -1).astype(np.float64)


class Toeplitz(ClassifierMixin, BaseEstimator):
    """toeplitzlda on ``(windows, channels, time)``. Its own scoring calls a method that scikit-learn has dropped."""

    def fit(self, x: NDArray[Any], y: NDArray[Any]) -> Self:
        lda = ToeplitzLDA(x.shape[1])
        lda.fit(_by_sample(x), y)
        self.classes_ = np.unique(y)
        self.weights_ = lda.coef_[1] - lda.coef_[0]
        return self

    def decision_function(self, x: NDArray[Any]) -> NDArray[Any]:
        return _by_sample(x) @ self.weights_

    def predict(self, x: NDArray[Any]) -> NDArray[Any]:
        return self.classes_[(self.decision_function(x) > 0).astype(int)]
