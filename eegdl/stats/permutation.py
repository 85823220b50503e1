"""PERMANOVA and ANOSIM. Both come down to sums of a matrix within groups, which for many labellings is one product."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.spatial.distance
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.nn.functional import one_hot

from eegdl.errors import InputError, check_count
from eegdl.functional.kernels.dispatch import attempt

_VALUES = {"cpu": 1 << 19}  # Entries of the labellings that are held at once; a GPU takes more.
_MANY_DRAWS = 1 << 18  # Fewer do not repay the loading of the kernel, which gives the same sums.
_DRAWS_AT_ONCE = 1 << 22
_TIE = 1e-11  # Sums that are this close, relative to their size, are equal but for rounding.


@dataclass(frozen=True)
class PermutationResult:
    """A permutation test's statistic and p-value.

    ``pvalue`` is ``(1 + hits) / (1 + permutations)``, where a hit has a ``statistic`` at least as large.
    """

    statistic: float
    pvalue: float


def _draws(sizes: Tensor, count: int, chunk: int, seed: int) -> Iterator[Tensor]:
    """Random draws ``(items, 1, chunk)``: for each item, a number between 0 and that of the items which are left."""
    n_items = int(sizes.sum())
    device = sizes.device
    generator = torch.Generator(device).manual_seed(seed)
    items_left = torch.arange(n_items, 0, -1, device=device)[:, None, None]
    for start in range(0, count, chunk):
        yield torch.rand(n_items, 1, min(chunk, count - start), generator=generator, device=device).mul_(items_left)


def _labelled(draws: Tensor, sizes: Tensor) -> Tensor:
    """The labellings of some draws.

    Each item in turn joins a group with a chance in proportion to the places that it has left.
    """
    n_items, _, count = draws.shape
    places_left = sizes.cumsum(0)[:-1, None].float().repeat(1, count)
    below = draws.new_empty(n_items, len(sizes) - 1, count)
    for draw, out in zip(draws, below, strict=True):
        places_left.sub_(torch.lt(draw, places_left, out=out))
    return below


def labellings(sizes: Tensor, count: int, chunk: int, seed: int) -> Iterator[Tensor]:
    """Random labellings with these group sizes.

    They are ``(items, groups - 1, chunk)``, with 1 where an item is in that group or an earlier one.
    """
    return (_labelled(draws, sizes) for draws in _draws(sizes, count, chunk, seed))


def _within(matrix: Tensor, below: Tensor, weights: Tensor) -> Tensor:
    """For each labelling, the weighted sum over groups of the matrix's entries within the group."""
    below = below.double()
    totals = matrix.sum(1)
    products = (matrix @ below.flatten(1)).view_as(below)
    squares = (below * products).sum(0)
    across = (below[:, :-1] * products[:, 1:]).sum(0)
    last = totals.sum() - 2 * totals @ below[:, -1] + squares[-1]
    return weights @ torch.cat([squares[:1], squares[1:] + squares[:-1] - 2 * across, last[None]])


def _within_random_groups(chunks: list[Tensor], matrix: Tensor, sizes: Tensor, weights: Tensor) -> Tensor:
    """The sums `_within` groups, for some chunks of `_draws`."""
    sums = None
    if matrix.device.type == "cpu" and sum(map(Tensor.numel, chunks)) >= _MANY_DRAWS:
        sums = attempt("cpu_permutations", lambda kernel: kernel.sums_within(chunks, matrix, sizes, weights))
    return torch.cat([_within(matrix, _labelled(draws, sizes), weights) for draws in chunks]) if sums is None else sums


def terms(test: str, distances: Tensor, sizes: Tensor) -> tuple[Tensor, Tensor]:
    """The matrix that a test sums within groups, from ``(..., items, items)`` distances, and each group's weight."""
    if test == "permanova":
        return distances.square(), 0.5 / sizes.double()
    n = distances.shape[-1]
    rows, columns = torch.triu_indices(n, n, 1, device=distances.device)
    pairs = distances[..., rows, columns].contiguous()
    ranks = torch.zeros_like(distances)
    ordered = pairs.sort().values
    lowest_rank = torch.searchsorted(ordered, pairs) + 1
    highest_rank = torch.searchsorted(ordered, pairs, right=True)
    ranks[..., rows, columns] = (lowest_rank + highest_rank).double() / 2  # Ties share their mean rank.
    return ranks + ranks.mT, torch.full_like(sizes, 0.5, dtype=torch.float64)


def statistic_of(test: str, matrix: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    """PERMANOVA's pseudo-F or ANOSIM's R, for the `terms` and ``(..., items)`` labels."""
    member = one_hot(y, len(weights)).double()
    n_items = y.shape[-1]
    n_groups = len(weights)
    within = (matrix @ member * member).sum(-2) @ weights
    total = matrix.sum((-2, -1)) / 2
    if test == "permanova":
        return (total / n_items - within) / (n_groups - 1) / (within / (n_items - n_groups))
    sizes = member.sum(-2)
    n_pairs = n_items * (n_items - 1) / 2
    n_within = (sizes * (sizes - 1) / 2).sum(-1)
    return ((total - within) / (n_pairs - n_within) - within / n_within) / (n_pairs / 2)


def _checked(distances: ArrayLike | Tensor, labels: ArrayLike | Tensor) -> tuple[Tensor, Tensor]:
    try:
        if not isinstance(distances, Tensor):
            values = np.array(getattr(distances, "data", distances) if hasattr(distances, "ids") else distances, float)
            distances = torch.tensor(scipy.spatial.distance.squareform(values) if values.ndim == 1 else values)
    except ValueError as error:
        raise InputError(f"The distances are neither a square matrix nor SciPy's condensed form: {error}") from None
    matrix = distances.detach().double()
    names = np.asarray(labels.cpu() if isinstance(labels, Tensor) else labels)
    if names.ndim != 1 or matrix.shape != (len(names), len(names)):
        raise InputError(
            f"Distances of the shape {tuple(matrix.shape)} do not go with labels of the shape {names.shape}."
        )
    departure = (matrix - matrix.T).abs() + matrix.diag().diag()  # From symmetry, and from 0 on the diagonal.
    if not (matrix.isfinite().all() and (matrix >= 0).all() and (departure <= 1e-5 * matrix.max()).all()):
        raise InputError("Distances must be finite, not negative, symmetric, and 0 on the diagonal.")
    if not matrix.any():
        raise InputError("All distances are 0: the features are constant.")
    if any(name is None or name != name for name in names):
        raise InputError("A label is missing. Leave that item out.")
    groups, y = np.unique(names, return_inverse=True)
    if not 2 <= len(groups) < len(names):
        raise InputError(
            f"The test needs two or more groups, one with two members, not {len(groups)} of {len(y)} items."
        )
    return ((matrix + matrix.T) / 2).fill_diagonal_(0), torch.tensor(y, device=matrix.device)


def _test(
    test: str, distances: ArrayLike | Tensor, labels: ArrayLike | Tensor, permutations: int, seed: int | None
) -> PermutationResult:
    check_count("permutations", permutations, least=0)
    checked, y = _checked(distances, labels)
    sizes = torch.bincount(y)
    matrix, weights = terms(test, checked, sizes)
    true_labelling = y[:, None] <= torch.arange(len(sizes) - 1, device=y.device)
    observed = _within(matrix, true_labelling[..., None], weights)
    threshold = observed + _TIE * matrix.sum() * weights.max()
    hits = torch.zeros((), dtype=torch.long, device=y.device)
    chunk = max(256, _VALUES.get(y.device.type, 1 << 24) // (len(y) * (len(sizes) - 1)))
    torch_seed = int(np.random.default_rng(seed).integers(1 << 62))
    waiting = _draws(sizes, permutations, chunk, torch_seed)
    while chunks := list(itertools.islice(waiting, max(1, _DRAWS_AT_ONCE // (chunk * len(y))))):
        hits += (_within_random_groups(chunks, matrix, sizes, weights) <= threshold).sum()
    return PermutationResult(float(statistic_of(test, matrix, y, weights)), (1 + int(hits)) / (1 + permutations))


def permanova(
    distances: ArrayLike | Tensor, labels: ArrayLike | Tensor, permutations: int = 999, seed: int | None = 0
) -> PermutationResult:
    """Permutational analysis of variance (Anderson 2001): do the groups' centres differ?

    Args:
        distances: ``(items, items)``, or SciPy's condensed form. The work is done on the device of a tensor.
        labels: Each item's group.
        permutations: Any number: they are drawn in portions, so memory does not grow with it.
        seed: With ``None``, each call draws others.

    Returns:
        The pseudo-F as ``statistic``, and its ``pvalue``.

    Example:
        >>> import numpy as np
        >>> from eegdl.stats import permanova
        >>> groups = np.arange(20) % 2
        >>> values = np.random.default_rng(0).normal(3 * groups)
        >>> bool(permanova(np.abs(values[:, None] - values), groups).pvalue < 0.01)
        True
    """
    return _test("permanova", distances, labels, permutations, seed)


def anosim(
    distances: ArrayLike | Tensor, labels: ArrayLike | Tensor, permutations: int = 999, seed: int | None = 0
) -> PermutationResult:
    """Analysis of similarities (Clarke 1993): do distances rank higher between groups than within?

    Args:
        distances, labels, permutations, seed: As for `permanova`.

    Returns:
        R, from −1 to 1, as ``statistic``, and its ``pvalue``.
    """
    return _test("anosim", distances, labels, permutations, seed)
