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
    n = len(z)
    member = one_hot(y).double()
    sizes = member.sum(1, keepdim=True)
    means = member.mT @ z / sizes.mT
    within = (z - member @ means) / math.sqrt(n)
    if criterion == "j5":
        return (sizes.mT / n).sqrt() * means, within, torch.zeros_like(within[:, 0])
    distances = torch.cdist(z, z, compute_mode="donot_use_mm_for_euclid_dist").clamp_min(_NEAREST)
    distances.fill_diagonal_(math.inf)
    # From each item to those of its own class, then to those of each other class in turn.
    others = ((y + step) % member.shape[2] for step in range(member.shape[2]))
    apart = [distances.where(other[..., None] == y[:, None], math.inf) for other in others]
    if criterion == "nda":
        k = min(round(math.sqrt(n)), int(sizes.min()) - 1)
        own, *nearest = (one.topk(k, largest=False) for one in apart)
        priors = member @ sizes.mT / n
        rows = []
        for reach, index in nearest:
            weight = torch.sigmoid(-alpha * (reach[..., -1:] / own.values[..., -1:]).log().abs())
            rows.append((priors * weight).sqrt() * (z - torch.zeros_like(apart[0]).scatter_(2, index, 1 / k) @ z))
        return torch.cat(rows, 1), within, torch.zeros_like(within[:, 0])
    rows = []
    for one in apart:
        offsets = z - (closeness := one.reciprocal()) @ z / closeness.sum(2, keepdim=True)
        weight = offsets.norm(dim=2, keepdim=True).clamp_min(_NEAREST).reciprocal()
        rows.append((weight / (member @ (member.mT @ weight)) / n).sqrt() * offsets)
    return torch.cat(rows[1:], 1), rows[0] / math.sqrt(2), rows[0].square().sum(1) / 2


def select(z: Tensor, y: Tensor, criterion: str, count: int, alpha: float, ridge: float) -> tuple[Tensor, Tensor]:
    """For `standardised` features and ``(labellings, items)`` class indices, the features in the order in which they
    are chosen, and the criterion after each. ``ridge`` is added to the diagonal of ``S_w``."""
    sizes = torch.bincount(y[0])
    if len(sizes) < 2 or sizes.min() < (1 if criterion == "j5" else 2):
        raise InputError("Selection needs more than one class, and for nda and nwfe two samples or more in each.")
    if criterion != "j5" and len(z) > _MOST_ITEMS:
        raise InputError(f"The criterion {criterion} takes up to {_MOST_ITEMS:,} items, not {len(z):,}. Use j5.")
    if not z.any():
        raise InputError("Every feature is constant, so none can be selected. Check that the channels are not flat.")
    between, within, diagonal = _scatter(z, y, criterion, alpha)
    # Cholesky's factor grows by a row for each feature. What it leaves of each other feature gives that one's gain.
    left = (within.square().sum(1) + diagonal + ridge)[:, None]
    factor = z.new_zeros(len(y), count, z.shape[1])
    barred = (-1.0 * ~z.any(0)).double().repeat(len(y), 1, 1)
    order = []
    gains = []
    for step in range(count):
        gain, best = (between.square().sum(1, keepdim=True) / left + barred).max(2, keepdim=True)
        pivot = left.gather(2, best).sqrt()
        row = within.take_along_dim(best, 2).mT @ within - factor.take_along_dim(best, 2).mT @ factor
        factor[:, step, None] = row = row / pivot
        between.addcmul_(between.take_along_dim(best, 2) / pivot, row, value=-1)
        left.addcmul_(row, row, value=-1).clamp_min_(ridge)
        barred.scatter_(2, best, -math.inf)
        order.append(best[:, 0])
        gains.append(gain[:, 0])
    return torch.cat(order, 1), torch.cat(gains, 1).clamp_min(0).cumsum(1)
