"""Gaussian Bayesian networks: each node is linear in its parents, plus noise of its own."""

import graphlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import NDArray

from eegdl.errors import InputError, listing

Array = NDArray[np.float64]
Edge = tuple[str, str]
Separators = dict[frozenset[Any], tuple[Any, ...]]  # For two nodes, the others that make them independent.


@dataclass(frozen=True)
class Network:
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
    unknown = sorted({name for edge in edges for name in edge} - set(names))
    if unknown:
        raise InputError(f"The structure names {listing(unknown)}, but the nodes are {listing(names, 70)}.")
    parents = {child: list(dict.fromkeys(a for a, b in edges if b == child)) for child in names}
    try:
        graphlib.TopologicalSorter(parents).prepare()
    except graphlib.CycleError as error:
        raise InputError(
            f"The structure has a cycle: {' → '.join(error.args[1])}. Take out one of its edges."
        ) from None
    return [[list(names).index(name) for name in own] for own in parents.values()]


def _solve(sample: Array, parents: list[list[int]]) -> tuple[Array, Array]:
    """From a covariance, the weights ``(child, parent)`` by least squares, and each node's noise variance."""
    weights = np.zeros_like(sample)
    for child, own in enumerate(parents):
        weights[child, own] = np.linalg.solve(sample[np.ix_(own, own)], sample[own, child])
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


def fit_network(data: pd.DataFrame, edges: Sequence[Edge]) -> Network:
    """Fit the ``(parent, child)`` edges, which must make no cycle, to a column for each node by maximum likelihood."""
    names = list(map(str, data.columns))
    parents = parents_of(edges, names)
    x = _values(data, max(map(len, parents)) + 3)
    sample = np.atleast_2d(np.cov(x.T, bias=True))
    n = len(x)
    if any(np.linalg.matrix_rank(sample[np.ix_([i, *own], [i, *own])]) <= len(own) for i, own in enumerate(parents)):
        raise InputError("A node is an exact copy or sum of its neighbours. Leave its channel out.")
    weights, noise = _solve(sample, parents)
    rows = []
    for child, own in enumerate(parents):
        free = n - len(own) - 1
        errors = np.sqrt(noise[child] / free * np.linalg.inv(sample[np.ix_(own, own)]).diagonal())
        for parent, weight, error in zip(own, weights[child, own], errors, strict=True):
            rows.append((names[parent], names[child], weight, error, 2 * scipy.stats.t.sf(abs(weight / error), free)))
    intercepts = x.mean(0) - weights @ x.mean(0)
    residuals = (x - x @ weights.T - intercepts) / np.sqrt(noise)
    checks = {
        "intercept": intercepts,
        "variance": noise,
        "r2": 1 - noise / sample.diagonal(),
        "p_normal": scipy.stats.shapiro(residuals[:: -(-n // 5000)], axis=0).pvalue,
        "autocorrelation": (residuals[1:] * residuals[:-1]).sum(0) / n,
        "correlation": np.abs(residuals.T @ residuals / n - np.eye(len(names))).max(0),
    }
    return Network(
        pd.DataFrame(rows, columns=["parent", "child", "weight", "error", "p"]),
        pd.DataFrame(checks, pd.Index(names, name="node")),
        *(pd.DataFrame(matrix, names, names) for matrix in implied(sample, parents)),
    )


def _skeleton(x: Array, alpha: float, depth: int) -> tuple[NDArray[np.bool_], Separators]:
    correlation = np.atleast_2d(np.corrcoef(x.T))
    linked = ~np.eye(x.shape[1], dtype=bool)
    separators: Separators = {}
    for size in range(min(depth, len(x) - 4) + 1):
        bar = np.tanh(scipy.stats.norm.isf(alpha / 2) / np.sqrt(len(x) - size - 3))  # Fisher's z.
        before = linked.copy()  # So that the order of the nodes does not matter.
        for a, b in np.argwhere(before):
            given = list(itertools.combinations([k for k in np.flatnonzero(before[a]) if k != b], size))
            if linked[a, b] and given:
                index = np.array([(a, b, *one) for one in given])
                precision = np.linalg.pinv(correlation[index[..., None], index[:, None]], hermitian=True)
                partial = np.abs(precision[:, 0, 1]) / np.sqrt(precision[:, 0, 0] * precision[:, 1, 1])
                if partial.min() < bar:
                    linked[a, b] = linked[b, a] = False
                    separators[frozenset((a, b))] = given[partial.argmin()]
    return linked, separators


def learn_structure(data: pd.DataFrame, alpha: float = 0.01, depth: int = 3) -> list[Edge]:
    """The edges that the PC algorithm finds, testing at ``alpha`` given up to ``depth`` other nodes.

    Data decide only some directions. The others are set to make no cycle and, where possible, no new collider.
    """
    if not 0 < alpha < 1:
        raise InputError(f"alpha is a level of significance, such as 0.01, not {alpha}.")
    linked, separators = _skeleton(_values(data, 5), alpha, depth)
    may = linked.copy()  # Whether an edge may run from the row to the column.
    for middle in range(len(linked)):
        for a, b in itertools.combinations(np.flatnonzero(linked[middle]), 2):
            if not linked[a, b] and middle not in separators[frozenset((a, b))] and may[a, middle] and may[b, middle]:
                may[middle, [a, b]] = False

    def faults(node: int) -> tuple[int, int]:
        """What is broken if it comes last: arrows that leave it, and colliders that it newly makes."""
        around = [k for k in left if linked[node, k]]
        new = sum(may[node, a] and not linked[a, b] for a, b in itertools.permutations(around, 2))
        return sum(not may[k, node] for k in around), new

    left = list(range(len(linked)))
    edges = []
    names = list(map(str, data.columns))
    while left:  # Dor and Tarsi's extension.
        left.remove(last := min(left, key=faults))
        edges += [(names[k], names[last]) for k in left if linked[k, last]]
    return edges[::-1]
