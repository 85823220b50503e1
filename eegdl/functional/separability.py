"""Forward selection of the features that most raise ``trace(S_w⁻¹ S_b)``, for a batch of labellings at once.

A scatter matrix is never formed. It is kept as rows whose products sum to it, so many features cost little.
"""

import math
from numbers import Real

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from eegdl.errors import InputError, check_choice, check_count
from eegdl.functional.support import centre, divide

CRITERIA = ("j5", "nda", "nwfe")
_MOST_ITEMS = 10_000  # For the criteria that take the distance between all items.
_NEAREST = 1e-12  # Duplicates count as this far apart.


def check_selection(criterion: str, n_features: int, alpha: float, ridge: float) -> None:
    check_choice("selection criterion", criterion, CRITERIA)
    check_count("n_features", n_features)
    if not (isinstance(alpha, Real) and isinstance(ridge, Real) and alpha >= 0 and ridge > 0):
        raise InputError(f"Selection needs an alpha of 0 or more and a ridge above 0, not {alpha} and {ridge}.")


def standardised(x: Tensor) -> Tensor:
    """``(items, features)`` in float64 with mean 0 and variance 1. A constant feature becomes 0."""
    z = centre(x.double().T).T
    return divide(z, z.square().mean(0).sqrt())


def _scatter(z: Tensor, y: Tensor, criterion: str, alpha: float) -> tuple[Tensor, Tensor, Tensor]:
    """The rows of ``S_b``, those of ``S_w``, and what ``S_w`` has on its diagonal beside them."""
    n_items = len(z)
    member = one_hot(y).double()
    if criterion == "nwfe":
        return _nwfe_scatter(z, member, _distances_by_class(z, y, member.shape[2]))
    sizes = member.sum(1, keepdim=True)
    means = member.mT @ z / sizes.mT
    within = (z - member @ means) / math.sqrt(n_items)
    if criterion == "j5":
        between = (sizes.mT / n_items).sqrt() * means
    else:
        between = _nda_between(z, member, _distances_by_class(z, y, member.shape[2]), alpha)
    return between, within, torch.zeros_like(within[:, 0])


def _distances_by_class(z: Tensor, y: Tensor, n_classes: int) -> list[Tensor]:
    """Each item's distances to the others of its class, then to each other class in turn; to the rest, infinite."""
    distances = torch.cdist(z, z, compute_mode="donot_use_mm_for_euclid_dist").clamp_min(_NEAREST)
    distances.fill_diagonal_(math.inf)
    by_class = []
    for step in range(n_classes):
        other_class = (y + step) % n_classes
        by_class.append(distances.where(other_class[..., None] == y[:, None], math.inf))
    return by_class


def _nda_between(z: Tensor, member: Tensor, by_class: list[Tensor], alpha: float) -> Tensor:
    """Nonparametric discriminant analysis (Fukunaga and Mantock 1983)."""
    sizes = member.sum(1, keepdim=True)
    n_neighbours = min(round(math.sqrt(len(z))), int(sizes.min()) - 1)
    same_class, *other_classes = (distances.topk(n_neighbours, largest=False) for distances in by_class)
    priors = member @ sizes.mT / len(z)
    rows = []
    for reach, neighbours in other_classes:
        reach_ratio = reach[..., -1:] / same_class.values[..., -1:]
        weight = torch.sigmoid(-alpha * reach_ratio.log().abs())
        local_means = torch.zeros_like(by_class[0]).scatter_(2, neighbours, 1 / n_neighbours) @ z
        rows.append((priors * weight).sqrt() * (z - local_means))
    return torch.cat(rows, 1)


def _nwfe_scatter(z: Tensor, member: Tensor, by_class: list[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """Nonparametric weighted feature extraction (Kuo and Landgrebe 2004)."""
    rows = []
    for distances in by_class:
        closeness = distances.reciprocal()
        offsets = z - closeness @ z / closeness.sum(2, keepdim=True)
        weight = offsets.norm(dim=2, keepdim=True).clamp_min(_NEAREST).reciprocal()
        class_totals = member @ (member.mT @ weight)
        rows.append((weight / class_totals / len(z)).sqrt() * offsets)
    within, *between = rows
    return torch.cat(between, 1), within / math.sqrt(2), within.square().sum(1) / 2


def select(z: Tensor, y: Tensor, criterion: str, count: int, alpha: float, ridge: float) -> tuple[Tensor, Tensor]:
    """Select ``count`` features for each labelling.

    Args:
        z: `standardised` features, ``(items, features)``.
        y: Class indices, ``(labellings, items)``.
        ridge: Is added to the diagonal of ``S_w``.

    Returns:
        The features in the order in which they are chosen, and the criterion after each: ``(labellings, count)``.
    """
    sizes = torch.bincount(y[0])
    if len(sizes) < 2 or sizes.min() < (1 if criterion == "j5" else 2):
        raise InputError("Selection needs more than one class, and for nda and nwfe two samples or more in each.")
    if criterion != "j5" and len(z) > _MOST_ITEMS:
        raise InputError(f"The criterion {criterion} takes up to {_MOST_ITEMS:,} items, not {len(z):,}. Use j5.")
    if not z.any():
        raise InputError("Every feature is constant, so none can be selected. Check that the channels are not flat.")
    between, within, diagonal = _scatter(z, y, criterion, alpha)
    # Cholesky's factor grows by a row for each feature. What it leaves of each other feature gives that one's gain.
    residual = (within.square().sum(1) + diagonal + ridge)[:, None]
    factor = z.new_zeros(len(y), count, z.shape[1])
    barred = (-1.0 * ~z.any(0)).double().repeat(len(y), 1, 1)
    order = []
    gains = []
    for step in range(count):
        candidate_gains = between.square().sum(1, keepdim=True) / residual + barred
        gain, best = candidate_gains.max(2, keepdim=True)
        pivot = residual.gather(2, best).sqrt()
        row = within.take_along_dim(best, 2).mT @ within - factor.take_along_dim(best, 2).mT @ factor
        row = row / pivot
        factor[:, step, None] = row
        between.addcmul_(between.take_along_dim(best, 2) / pivot, row, value=-1)
        residual.addcmul_(row, row, value=-1).clamp_min_(ridge)
        barred.scatter_(2, best, -math.inf)
        order.append(best[:, 0])
        gains.append(gain[:, 0])
    return torch.cat(order, 1), torch.cat(gains, 1).clamp_min(0).cumsum(1)
