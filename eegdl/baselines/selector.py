"""Feature selection by class separability, for scikit-learn."""

from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from eegdl.functional.separability import check_selection, select, standardised


class SeparabilitySelector(SelectorMixin, BaseEstimator):
    """Add, one at a time, the standardised feature that most raises ``trace(S_w⁻¹ S_b)``.

    It takes ``X`` of ``(items, features)``.

    Args:
        criterion: The scatter matrices: ``j5``, the ordinary ones; ``nda``, from nearest neighbours (Fukunaga and
            Mantock 1983); or ``nwfe``, from weighted means (Kuo and Landgrebe 2004).
        n_features: How many to keep, or all if there are fewer.
        alpha: For ``nda``, how sharply the weights favour items near the boundary.
        ridge: Added to the diagonal of ``S_w``, which is singular once the features outnumber the items. Values near
            1 also guard against chance correlations.

    Attributes:
        order_: The indices of the features, in the order in which they were chosen.
        scores_: The criterion after each.
    """

    def __init__(self, criterion: str = "j5", n_features: int = 30, alpha: float = 1.0, ridge: float = 1e-6) -> None:
        self.criterion = criterion
        self.n_features = n_features
        self.alpha = alpha
        self.ridge = ridge

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        check_selection(self.criterion, self.n_features, self.alpha, self.ridge)
        features, labels = validate_data(self, X, y, dtype=np.float64, ensure_min_samples=2)
        check_classification_targets(labels)
        z = standardised(torch.tensor(features.copy()))
        classes = torch.tensor(np.unique(labels, return_inverse=True)[1])
        count = min(self.n_features, z.shape[1])
        order, scores = select(z, classes[None], self.criterion, count, self.alpha, self.ridge)
        self.order_ = order[0].numpy()
        self.scores_ = scores[0].numpy()
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return np.isin(np.arange(self.n_features_in_), self.order_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
