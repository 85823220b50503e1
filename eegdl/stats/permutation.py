"""PERMANOVA and ANOSIM. Both come down to sums of a matrix within groups, which for many labellings is one product."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.spatial.distance
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.functional import one_hot

from eegdl.errors import InputError, check_count

_VALUES = {"cpu": 1 << 19}  # Entries of the labellings that are held at once; a GPU takes more.
_TIE = 1e-11  # Sums that are this close, relative to their size, are equal but for rounding.


@dataclass(frozen=True)
class PermutationResult:
    """``pvalue`` is ``(1 + hits) / (1 + permutations)``, where a hit has a ``statistic`` at least as large."""

    statistic: float
    pvalue: float


def labellings(sizes: Tensor, count: int, chunk: int, seed: int) -> Iterator[Tensor]:
    """Random labellings with these group sizes, as ``(items, groups - 1, chunk)``: 1 where an item is in that group
    or an earlier one. Each item in turn joins a group with a chance in proportion to the places that it has left."""
    n = int(sizes.sum())
    device = sizes.device
    generator = torch.Generator(device).manual_seed(seed)
    left = torch.arange(n, 0, -1, device=device)[:, None, None]
    for start in range(0, count, chunk):
        size = min(chunk, count - start)
        draws = torch.rand(n, 1, size, generator=generator, device=device).mul_(left)
        places = sizes.cumsum(0)[:-1, None].float().repeat(1, size)
        below = draws.new_empty(n, len(sizes) - 1, size)
        for draw, out in zip(draws, below, strict=True):
            places.sub_(torch.lt(draw, places, out=out))
        yield below


def _within(matrix: Tensor, below: Tensor, weights: Tensor) -> Tensor:
    """For each labelling, the weighted sum over groups of the matrix's entries within the group."""
    below = below.double()
    totals = matrix.sum(1)
    products = (matrix @ below.flatten(1)).view_as(below)
    own = (below * products).sum(0)
    across = (below[:, :-1] * products[:, 1:]).sum(0)
    last = totals.sum() - 2 * totals @ below[:, -1] + own[-1]
    return weights @ torch.cat([own[:1], own[1:] + own[:-1] - 2 * across, last[None]])


def terms(test: str, distances: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """What a test sums within groups, from ``(..., items, items)`` distances, and each group's weight."""
    if test == "permanova":
        return distances.square(), 0.5 / sizes.double()
    n = distances.shape[-1]
    rows, columns = torch.triu_indices(n, n, 1, device=distances.device)
    pairs = distances[..., rows, columns].contiguous()
    ranks = torch.zeros_like(distances)
    ordered = pairs.sort().values
    ranks[..., rows, columns] = (
        torch.searchsorted(ordered, pairs) + torch.searchsorted(ordered, pairs, right=True) + 1
    ).double() / 2
    return ranks + ranks.mT, torch.full_like(sizes, 0.5, dtype=torch.float64)


def statistic_of(test: str, matrix: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    """PERMANOVA's pseudo-F or ANOSIM's R, for the `terms` and ``(..., items)`` labels."""
    member = one_hot(y, len(weights)).double()
    n = y.shape[-1]
    groups = len(weights)
    within = (matrix @ member * member).sum(-2) @ weights
    total = matrix.sum((-2, -1)) / 2
    if test == "permanova":
        return (total / n - within) / (groups - 1) / (within / (n - groups))
    sizes = member.sum(-2)
    pairs = n * (n - 1) / 2
    inside = (sizes * (sizes - 1) / 2).sum(-1)
    return ((total - within) / (pairs - inside) - within / inside) / (pairs / 2)


def _checked(distances: ArrayLike | Tensor, labels: ArrayLike | Tensor) -> tuple[Tensor, Tensor]:
    try:
        if not isinstance(distances, Tensor):
            values = np.array(getattr(distances, "data", distances) if hasattr(distances, "ids") else distances, float)
            distances = torch.tensor(scipy.spatial.distance.squareform(values) if values.ndim == 1 else values)
    except ValueError as error:
        raise InputError(f"The distances are neither a square matrix nor SciPy's condensed form: {error}") from None
    d = distances.detach().double()
    names = np.asarray(labels.cpu() if isinstance(labels, Tensor) else labels)
    if names.ndim != 1 or d.shape != (len(names), len(names)):
        raise InputError(f"Distances of the shape {tuple(d.shape)} do not go with labels of the shape {names.shape}.")
    if not (d.isfinite().all() and (d >= 0).all() and ((d - d.T).abs() + d.diag().diag() <= 1e-5 * d.max()).all()):
        raise InputError("Distances must be finite, not negative, symmetric, and 0 on the diagonal.")
    if not d.any():
        raise InputError("All distances are 0: the features are constant.")
    if any(name is None or name != name for name in names):
        raise InputError("A label is missing. Leave that item out.")
    groups, y = np.unique(names, return_inverse=True)
    if not 2 <= len(groups) < len(names):
        raise InputError(
            f"The test needs two or more groups, one with two members, not {len(groups)} of {len(y)} items."
        )
    return ((d + d.T) / 2).fill_diagonal_(0), torch.tensor(y, device=d.device)


def _test(
    test: str, distances: ArrayLike | Tensor, labels: ArrayLike | Tensor, permutations: int, seed: int | None
) -> PermutationResult:
    check_count("permutations", permutations, least=0)
    d, y = _checked(distances, labels)
    sizes = torch.bincount(y)
    matrix, weights = terms(test, d, sizes)
    observed = _within(matrix, (y[:, None] <= torch.arange(len(sizes) - 1, device=y.device))[..., None], weights)
    bar = observed + _TIE * matrix.sum() * weights.max()
    hits = torch.zeros((), dtype=torch.long, device=y.device)
    chunk = max(256, _VALUES.get(y.device.type, 1 << 24) // (len(y) * (len(sizes) - 1)))
    for below in labellings(sizes, permutations, chunk, int(np.random.default_rng(seed).integers(1 << 62))):
        hits += (_within(matrix, below, weights) <= bar).sum()
    return PermutationResult(float(statistic_of(test, matrix, y, weights)), (1 + int(hits)) / (1 + permutations))


def permanova(
    distances: ArrayLike | Tensor, labels: ArrayLike | Tensor, permutations: int = 999, seed: int | None = 0
) -> PermutationResult:
    """Anderson's permutational analysis of variance: do the groups' centres differ? The statistic is a pseudo-F.

    Args:
        distances: ``(items, items)``, or SciPy's condensed form. The work is done on the device of a tensor.
        labels: Each item's group.
        permutations: Any number: they are drawn in portions, so memory does not grow with it.
        seed: With ``None``, each call draws others.
    """
    return _test("permanova", distances, labels, permutations, seed)


def anosim(
    distances: ArrayLike | Tensor, labels: ArrayLike | Tensor, permutations: int = 999, seed: int | None = 0
) -> PermutationResult:
    """Clarke's analysis of similarities: do distances rank higher between groups than within? See `permanova`."""
    return _test("anosim", distances, labels, permutations, seed)
