"""The same estimators by quicker algorithms, and smaller ones where even those would not end."""

import logging
from typing import Any, Self

import numpy as np
import scipy.linalg
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, NuSVC, NuSVR

from eegdl.baselines.shrinkage import ledoit_wolf, parts_of, use_quick_oas
from eegdl.functional.calibration import Array

log = logging.getLogger(__name__)

KERNEL_MACHINES = (SVC, NuSVC, SVR, NuSVR)
_MOST_FEATURES = 8192  # Of an LDA, whose covariance then takes 0.5 GB.
_MOST_FILTERS = 32  # Of xDAWN, over all classes. Its features grow with the square of their number.


class CholeskyLDA(LinearDiscriminantAnalysis):
    """That of ``solver="lsqr"`` and ``shrinkage="auto"``, which scikit-learn solves by a far slower SVD."""

    def fit(self, X: Array, y: Any) -> Self:
        self.classes_, counts = np.unique(y, return_counts=True)
        if not 2 <= len(counts) < len(y) or counts.min() < 2 or not np.isfinite(X).all():
            return super().fit(X, y)
        priors = counts / len(y)
        means = np.array([X[y == label].mean(0) for label in self.classes_])
        covariance = sum(prior * ledoit_wolf(X[y == label]) for label, prior in zip(self.classes_, priors, strict=True))
        try:
            weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(covariance), means.T).T
        except np.linalg.LinAlgError:
            return super().fit(X, y)
        offsets = np.log(priors) - (means * weights).sum(1) / 2
        self.coef_, self.intercept_ = (np.diff(one, axis=0) if len(counts) == 2 else one for one in (weights, offsets))
        self.n_features_in_ = X.shape[1]
        return self


class GaussianKernel:
    """The kernel ``rbf`` as one product of matrices. libsvm works it out a pair of windows at a time.

    Attributes:
        train: The windows of the latest fit.
    """

    def __init__(self, gamma: float | str) -> None:
        self._asked = gamma

    def __call__(self, x: Array, train: Array) -> Array:
        if train is not getattr(self, "train", None):
            self.train = train
            rules = {"scale": 1 / (train.shape[1] * train.var() or 1), "auto": 1 / train.shape[1]}
            self.gamma = rules.get(self._asked, self._asked) if isinstance(self._asked, str) else self._asked
        return np.asarray(rbf_kernel(x, train, self.gamma))


def quick_form(estimator: Any, n_features: int, n_classes: int) -> Any:
    """A new estimator that gives the same; or, with a note, one that does with less."""
    estimator = clone(estimator)
    use_quick_oas(estimator)
    if type(estimator) is LinearDiscriminantAnalysis and estimator.solver != "svd" and n_features > _MOST_FEATURES:
        log.warning(f"An LDA of {n_features:,} features would not fit in memory, so a ridge classifier stands for it.")
        return make_pipeline(StandardScaler(), RidgeClassifier(alpha=n_features))
    if repr(estimator) == repr(LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")):
        return CholeskyLDA(solver="lsqr", shrinkage="auto")
    if type(estimator) in KERNEL_MACHINES and estimator.kernel == "rbf":
        return estimator.set_params(kernel=GaussianKernel(estimator.gamma))
    most = max(1, _MOST_FILTERS // max(1, n_classes))
    for part in parts_of(estimator):
        if type(part).__name__ == "XdawnCovariances" and part.classes is None and part.nfilter > most and n_classes > 8:
            log.warning(f"With {n_classes} classes, an xDAWN baseline has {most} filter(s) for each, to fit in memory.")
            part.nfilter = most
    return estimator
