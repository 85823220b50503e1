"""The same estimators by quicker algorithms, and smaller ones where even those would not end."""

import itertools
import logging
from typing import Any, Self

import numpy as np
import scipy.linalg
import torch
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, LinearSVC, NuSVC, NuSVR
from sklearn.utils.class_weight import compute_sample_weight

from eegdl.baselines.shrinkage import ledoit_wolf, oas, parts_of, use_quick_oas
from eegdl.functional.calibration import Array
from eegdl.functional.covariances import riemannian_mean

log = logging.getLogger(__name__)

KERNEL_MACHINES = (SVC, NuSVC, SVR, NuSVR)
_MOST_FEATURES = 8192  # Of an LDA, whose covariance then takes 0.5 GB.
_FEWEST_FOR_NEWTON = 1 << 16  # Values. With fewer, liblinear is as quick.
_NEWTON_STEPS = 20
_MOST_FILTERS = 32  # Of xDAWN, over all classes. Its features grow with the square of their number.


class CholeskyLDA(LinearDiscriminantAnalysis):
    """LDA with ``solver="lsqr"`` and ``shrinkage="auto"``, which scikit-learn solves by a far slower SVD."""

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
        # libsvm keeps the kernel of a fit in float32 in any case.
        origin = train.mean(0)
        columns = (train - origin).astype(np.float32 if x is train else np.float64, copy=False)
        rows = columns if x is train else x - origin
        exponents = torch.from_numpy(rows @ columns.T)
        exponents -= torch.from_numpy(np.vecdot(rows, rows))[:, None] / 2
        exponents -= torch.from_numpy(np.vecdot(columns, columns)) / 2
        return exponents.mul_(2 * self.gamma).exp_().double().numpy()


class NewtonSVC(LinearSVC):
    """The usual ``LinearSVC`` of two classes, by Newton's steps. BLAS does what liblinear loops over."""

    def fit(self, X: Array, y: Any) -> Self:
        self.classes_ = np.unique(y)
        if len(self.classes_) != 2 or X.size < _FEWEST_FOR_NEWTON or not np.isfinite(X).all():
            return super().fit(X, y)
        signs = np.where(y == self.classes_[1], np.float32(1), np.float32(-1))
        costs = (2 * self.C * compute_sample_weight(self.class_weight, y)).astype(np.float32)
        signed = np.empty((len(X), X.shape[1] + 1), np.float32)
        np.multiply(X, signs[:, None], out=signed[:, :-1], casting="same_kind")
        signed[:, -1] = signs
        weights = _least_squared_hinge(signed, costs, 3 * self.tol)
        if weights is None:
            return super().fit(X, y)
        self.coef_, self.intercept_ = weights[None, :-1].astype(np.float64), weights[-1:].astype(np.float64)
        self.n_features_in_ = X.shape[1]
        return self


def _least_squared_hinge(signed: Any, costs: Any, tolerance: float) -> Any:
    """The weights with the least ``|w|² + Σ costs · max(0, 1 - signed @ w)²``, or ``None`` if that is slow to come."""
    size = signed.shape[1]
    weights = np.zeros(size, np.float32)
    for _ in range(_NEWTON_STEPS):
        shortfalls = 1 - signed @ weights
        active = costs * (shortfalls > 0)
        descent = (active * shortfalls) @ signed - weights
        if np.linalg.norm(descent) <= tolerance * np.linalg.norm(weights):  # It bounds the weights' error.
            return weights
        hessian = LinearOperator((size, size), lambda v, own=active: v + (own * (signed @ v)) @ signed, dtype="f")
        step, is_unfinished = cg(hessian, descent, rtol=0.05, maxiter=50)
        if is_unfinished:
            break
        weights += step
    return None


def _riemannian_mean(matrices: Array, sample_weight: None = None) -> Array:
    return riemannian_mean(torch.from_numpy(matrices), torch.finfo(torch.float32).eps).numpy()


def _is_usual(estimator: Any, *free: str) -> bool:
    """Whether all of an estimator's settings but the ``free`` ones are at their defaults."""
    usual = type(estimator)().get_params()
    return all(value == usual[name] for name, value in estimator.get_params().items() if name not in free)


def quick_form(estimator: Any, n_features: int, n_classes: int) -> Any:
    """A quicker estimator with the same result; or, with a note, a smaller one where that would be too costly."""
    estimator = clone(estimator)
    use_quick_oas(estimator)
    if type(estimator) is LinearDiscriminantAnalysis and estimator.solver != "svd" and n_features > _MOST_FEATURES:
        log.warning(f"An LDA of {n_features:,} features would not fit in memory, so a ridge classifier stands for it.")
        return make_pipeline(StandardScaler(), RidgeClassifier(alpha=n_features))
    if repr(estimator) == repr(LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")):
        return CholeskyLDA(solver="lsqr", shrinkage="auto")
    if type(estimator) in KERNEL_MACHINES and estimator.kernel == "rbf":
        return estimator.set_params(kernel=GaussianKernel(estimator.gamma))
    if type(estimator) is LinearSVC and _is_usual(estimator, "C", "class_weight", "random_state"):
        return NewtonSVC(**estimator.get_params())
    most = max(1, _MOST_FILTERS // max(1, n_classes))
    for (_, before), (_, step) in itertools.pairwise(getattr(estimator, "steps", [])):
        has_full_rank = getattr(before, "estimator", None) is oas
        if has_full_rank and type(step).__name__ == "TangentSpace" and _is_usual(step):
            step.metric = {"mean": _riemannian_mean, "map": "riemann"}
    for part in parts_of(estimator):
        if type(part).__name__ == "XdawnCovariances" and part.classes is None and part.nfilter > most and n_classes > 8:
            log.warning(f"With {n_classes} classes, an xDAWN baseline has {most} filter(s) for each, to fit in memory.")
            part.nfilter = most
    return estimator
