"""Gaussian Bayesian networks: each node is linear in its parents, plus noise of its own."""

import graphlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import NDArray

from eegdl.errors import InputError, listing

_MOST_FOR_NORMALITY = 5000

Array = NDArray[np.float64]
Edge = tuple[str, str]
Separators = dict[frozenset[Any], tuple[Any, ...]]  # For two nodes, the others that make them independent.


@dataclass(frozen=True)
class BayesNetwork:
    """A fitted network.

    Attributes:
        edges: ``parent``, ``child``, and the ``weight`` with its standard ``error`` and ``p``.
        nodes: Each one's ``intercept``, noise ``variance`` and ``r2``, and checks of its residuals: Shapiro and Wilk's
            ``p_normal``, their ``autocorrelation`` from row to row, and their largest ``correlation`` with another's.
        covariance, correlation: Those that the network implies.
    """

    edges: pd.DataFrame
    nodes: pd.DataFrame
    covariance: pd.DataFrame
    correlation: pd.DataFrame


def parents_of(edges: Sequence[Edge], names: Sequence[str]) -> list[list[int]]:
    if any(isinstance(edge, str) or len(edge) != 2 for edge in edges):
        raise InputError("A structure is a list of [parent, child] pairs, such as [[O1, P3], [P3, C3]].")
    unknown = sorted(set(itertools.chain(*edges)) - set(names))
    if unknown:
        raise InputError(f"The structure names {listing(unknown)}, but the nodes are {listing(names, 70)}.")
    parents: dict[str, list[str]] = {name: [] for name in names}
    for parent, child in edges:
        if parent not in parents[child]:
            parents[child].append(parent)
    try:
        graphlib.TopologicalSorter(parents).prepare()
    except graphlib.CycleError as error:
        raise InputError(
            f"The structure has a cycle: {' → '.join(error.args[1])}. Take out one of its edges."
        ) from None
    index_of = list(names).index
    return [list(map(index_of, of_child)) for of_child in parents.values()]


def _solve(sample: Array, parents: list[list[int]]) -> tuple[Array, Array]:
    """The weights ``(child, parent)`` by least squares from a covariance, and each node's noise variance."""
    weights = np.zeros_like(sample)
    for child, inputs in enumerate(parents):
        weights[child, inputs] = np.linalg.solve(sample[np.ix_(inputs, inputs)], sample[inputs, child])
    return weights, sample.diagonal() - (weights * sample).sum(1)


def implied(sample: Array, parents: list[list[int]]) -> tuple[Array, Array]:
    """The covariance and the correlation of the network that fits a sample covariance best."""
    weights, noise = _solve(sample, parents)
    spread = np.linalg.inv(np.eye(len(sample)) - weights)
    covariance = spread * noise @ spread.T
    return covariance, covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def _values(data: pd.DataFrame, fewest: int) -> Array:
    x = data.to_numpy(float)
    if len(x) < fewest:
        raise InputError(f"There are {len(x)} segments, and this network needs {fewest}. Shorten data.length.")
    if not np.isfinite(x).all() or not np.ptp(x, axis=0).all():
        raise InputError("A node is constant or not finite. Leave its channel out.")
    return x


def fit_network(data: pd.DataFrame, edges: Sequence[Edge]) -> BayesNetwork:
    """Fit a Gaussian Bayesian network by maximum likelihood (Geiger and Heckerman 1994).

    Args:
        data: A column for each node, and a row for each observation.
        edges: ``(parent, child)`` pairs of column names, which must make no cycle.

    Returns:
        Tables of the ``edges`` and ``nodes``, and the implied ``covariance`` and ``correlation``.
    """
    names = list(map(str, data.columns))
    parents = parents_of(edges, names)
    x = _values(data, max(map(len, parents)) + 3)
    sample = np.atleast_2d(np.cov(x.T, bias=True))
    n_rows = len(x)
    for child, inputs in enumerate(parents):
        family = [child, *inputs]
        if np.linalg.matrix_rank(sample[np.ix_(family, family)]) < len(family):
            raise InputError("A node is an exact copy or sum of its neighbours. Leave its channel out.")
    weights, noise = _solve(sample, parents)
    rows = []
    for child, inputs in enumerate(parents):
        degrees_of_freedom = n_rows - len(inputs) - 1
        errors = np.sqrt(noise[child] / degrees_of_freedom * np.linalg.inv(sample[np.ix_(inputs, inputs)]).diagonal())
        for parent, weight, error in zip(inputs, weights[child, inputs], errors, strict=True):
            p = 2 * scipy.stats.t.sf(abs(weight / error), degrees_of_freedom)
            rows.append((names[parent], names[child], weight, error, p))
    intercepts = x.mean(0) - weights @ x.mean(0)
    residuals = (x - x @ weights.T - intercepts) / np.sqrt(noise)
    checks = {
        "intercept": intercepts,
        "variance": noise,
        "r2": 1 - noise / sample.diagonal(),
        "p_normal": scipy.stats.shapiro(residuals[:: math.ceil(n_rows / _MOST_FOR_NORMALITY)], axis=0).pvalue,
        "autocorrelation": (residuals[1:] * residuals[:-1]).sum(0) / n_rows,
        "correlation": np.abs(residuals.T @ residuals / n_rows - np.eye(len(names))).max(0),
    }
    return BayesNetwork(
        pd.DataFrame(rows, columns=["parent", "child", "weight", "error", "p"]),
        pd.DataFrame(checks, pd.Index(names, name="node")),
        *(pd.DataFrame(matrix, names, names) for matrix in implied(sample, parents)),
    )


def _skeleton(x: Array, alpha: float, depth: int) -> tuple[NDArray[np.bool_], Separators]:
    correlation = np.atleast_2d(np.corrcoef(x.T))
    linked = ~np.eye(x.shape[1], dtype=bool)
    separators: Separators = {}
    for size in range(min(depth, len(x) - 4) + 1):
        threshold = np.tanh(scipy.stats.norm.isf(alpha / 2) / np.sqrt(len(x) - size - 3))  # Fisher's z.
        before = linked.copy()  # So that the order of the nodes does not matter.
        for a, b in np.argwhere(before):
            neighbours = [k for k in np.flatnonzero(before[a]) if k != b]
            conditions = list(itertools.combinations(neighbours, size))
            if linked[a, b] and conditions:
                index = np.array([(a, b, *others) for others in conditions])
                precision = np.linalg.pinv(correlation[index[..., None], index[:, None]], hermitian=True)
                partial = np.abs(precision[:, 0, 1]) / np.sqrt(precision[:, 0, 0] * precision[:, 1, 1])
                if partial.min() < threshold:
                    linked[a, b] = linked[b, a] = False
                    separators[frozenset((a, b))] = conditions[partial.argmin()]
    return linked, separators


def learn_structure(data: pd.DataFrame, alpha: float = 0.01, depth: int = 3) -> list[Edge]:
    """Learn a network's edges by the PC algorithm (Spirtes and Glymour 1991), with Fisher's z test.

    Data decide only some directions. The others are set to make no cycle and, where possible, no new collider (Dor
    and Tarsi 1992).

    Args:
        data: A column for each node, and a row for each observation.
        alpha: The level of significance of each test of independence.
        depth: The most other nodes that a test conditions on.

    Returns:
        ``(parent, child)`` pairs of column names, for `fit_network`.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha is a level of significance, such as 0.01, not {alpha}.")
    linked, separators = _skeleton(_values(data, 5), alpha, depth)
    allowed = linked.copy()  # Whether an edge may run from the row to the column.
    for middle in range(len(linked)):
        for a, b in itertools.combinations(np.flatnonzero(linked[middle]), 2):
            is_collider = not linked[a, b] and middle not in separators[frozenset((a, b))]
            if is_collider and allowed[a, middle] and allowed[b, middle]:
                allowed[middle, [a, b]] = False

    def faults(node: int) -> tuple[int, int]:
        """The faults of putting a node last: arrows that leave it, and colliders that it newly makes."""
        around = [k for k in remaining if linked[node, k]]
        new_colliders = sum(allowed[node, a] and not linked[a, b] for a, b in itertools.permutations(around, 2))
        return sum(not allowed[k, node] for k in around), new_colliders

    remaining = list(range(len(linked)))
    edges = []
    names = list(map(str, data.columns))
    while remaining:
        last = min(remaining, key=faults)
        remaining.remove(last)
        edges += [(names[k], names[last]) for k in remaining if linked[k, last]]
    return edges[::-1]
