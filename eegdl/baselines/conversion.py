"""The arithmetic of a fitted estimator, as the steps of a `Frozen` head."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, NuSVC, NuSVR

from eegdl.baselines.quick_forms import GaussianKernel
from eegdl.baselines.shrinkage import oas

Step = tuple[Any, ...]  # A name, then its arrays.


def _as_classes(weights: Any, offsets: Any) -> Step:
    """A linear step with a row for each class. scikit-learn gives two classes one score, that of the second."""
    weights = np.atleast_2d(weights)
    offsets = np.broadcast_to(offsets, len(weights))
    if len(weights) == 1:
        weights = np.vstack([0 * weights, weights])
        offsets = np.append(0, offsets)
    return "linear", weights.T, offsets


def _gaussians(svm: Any) -> Step | None:
    if isinstance(svm.kernel, GaussianKernel):
        return "rbf", svm.kernel.train[svm.support_], svm.kernel.gamma
    return ("rbf", svm.support_vectors_, svm._gamma) if svm.kernel == "rbf" else None


def _machine(svm: Any) -> Iterator[Step]:
    n_classes = len(svm.classes_)
    if gaussians := _gaussians(svm):
        yield gaussians

    def on_inputs(dual_weights: Any) -> Any:
        """The weights to apply. A linear machine's support vectors fold into them."""
        return dual_weights if gaussians else dual_weights @ svm.support_vectors_

    if n_classes == 2:
        yield _as_classes(on_inputs(svm.dual_coef_), svm.intercept_)
        return
    owner = np.repeat(np.arange(n_classes), svm.n_support_)
    pairs = list(itertools.combinations(range(n_classes), 2))
    weights = np.array([svm.dual_coef_[j - 1] * (owner == i) + svm.dual_coef_[i] * (owner == j) for i, j in pairs])
    yield "linear", on_inputs(weights).T, svm.intercept_
    identity = np.eye(n_classes)
    yield "votes", np.array([identity[i] - identity[j] for i, j in pairs])


def steps_of(estimator: Any) -> Iterator[Step]:
    """An estimator's scores or prediction as steps. For an unknown kind, raises ``NotImplementedError``."""
    kind = type(estimator).__name__
    riemann = type(estimator).__module__.startswith("pyriemann.")
    if isinstance(estimator, Pipeline):
        for _, step in estimator.steps:
            yield from steps_of(step)
    elif isinstance(estimator, SelectorMixin):
        yield "pick", estimator.get_support(indices=True)
    elif isinstance(estimator, StandardScaler):
        gains = 1 / estimator.scale_ if estimator.with_std else 1.0
        yield "scale", gains, -estimator.mean_ * gains if estimator.with_mean else 0.0
    elif isinstance(estimator, SVC | NuSVC) and (estimator.kernel == "linear" or _gaussians(estimator)):
        yield from _machine(estimator)
    elif isinstance(estimator, SVR | NuSVR) and (gaussians := _gaussians(estimator)):
        yield gaussians
        yield "linear", estimator.dual_coef_.T, estimator.intercept_
    elif isinstance(estimator, RegressorMixin) and hasattr(estimator, "coef_"):
        yield "linear", np.reshape(estimator.coef_, (-1, 1)), np.reshape(estimator.intercept_, 1)
    elif hasattr(estimator, "coef_") and hasattr(estimator, "decision_function"):
        yield _as_classes(estimator.coef_, estimator.intercept_)
    elif riemann and kind in ("XdawnCovariances", "Covariances") and estimator.estimator in (oas, "oas", "scm"):
        if kind == "XdawnCovariances":
            filters = estimator.Xd_.filters_
            yield "prototypes", filters if estimator.applyfilters else np.eye(filters.shape[1]), estimator.P_
        yield ("covariance",) if estimator.estimator == "scm" else ("oas",)
    elif riemann and kind == "TangentSpace":
        yield "tangent", estimator.reference_
    elif riemann and kind == "CSP":
        yield "log_variance", estimator.filters_
    else:
        raise NotImplementedError(f"{kind} has no stored form")
