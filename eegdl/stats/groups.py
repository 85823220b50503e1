"""Comparing two groups of people: feature by feature, and on the distances between people."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.stats
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from eegdl.errors import InputError, check_choice, check_count
from eegdl.functional.covariances import eigh
from eegdl.functional.separability import check_selection, select, standardised
from eegdl.functional.support import divide, root
from eegdl.nn.selection import ELECTRODE_SETS
from eegdl.stats.permutation import anosim, labellings, permanova, statistic_of, terms

TESTS = {"permanova": permanova, "anosim": anosim}
_POWERS = {"mahalanobis": 2.0, "euclidean": 2.0, "cityblock": 1.0, "chebyshev": math.inf}
_VALUES = 1 << 21  # Of the permuted data that are held at once.


def false_discovery(p: ArrayLike) -> NDArray[np.float64]:
    """The adjusted p-values of Benjamini and Hochberg (1995). NaN stays NaN, and is no test."""
    adjusted = np.array(p, dtype=float)
    known = ~np.isnan(adjusted)
    adjusted[known] = scipy.stats.false_discovery_control(adjusted[known])
    return adjusted


def places_of(names: Sequence[str]) -> pd.DataFrame:
    """The ``feature`` and ``electrode`` of each name such as ``pse@P4``."""
    parts = [name.rpartition("@")[::2] if "@" in name else (name, "") for name in names]
    return pd.DataFrame(parts, columns=["feature", "electrode"])


def _hedges_g(first: NDArray[np.floating], second: NDArray[np.floating]) -> float:
    """The difference of the means in pooled standard deviations, corrected for small samples (Hedges 1981)."""
    n_items = len(first) + len(second)
    spread = np.sqrt((len(first) * first.var() + len(second) * second.var()) / (n_items - 2))
    if not spread:
        return np.nan
    correction = 1 - 3 / (4 * n_items - 9)
    return float(correction * (second.mean() - first.mean()) / spread)


def compare(first: NDArray[np.floating], second: NDArray[np.floating]) -> pd.DataFrame:
    """Mann–Whitney and Kolmogorov–Smirnov for each column. Effects are above 0 where ``second`` is higher."""
    rows = []
    for a, b in zip(first.T.astype(float), second.T.astype(float), strict=True):
        row = {"median_first": np.median(a), "median_second": np.median(b)}
        if np.ptp(np.concatenate([a, b])) > 0:
            ranks = scipy.stats.mannwhitneyu(b, a)
            shapes = scipy.stats.ks_2samp(b, a)
            row |= {"u": ranks.statistic, "p_mw": ranks.pvalue, "d_ks": shapes.statistic, "p_ks": shapes.pvalue}
            row["hedges_g"] = _hedges_g(a, b)
        rows.append(row)
    table = pd.DataFrame(rows, columns=["median_first", "median_second", "hedges_g", "u", "p_mw", "d_ks", "p_ks"])
    table.insert(2, "rank_biserial", 2 * table["u"] / (len(first) * len(second)) - 1)
    return table.assign(q_mw=false_discovery(table["p_mw"]), q_ks=false_discovery(table["p_ks"]))


@dataclass(frozen=True)
class Multivariate:
    """The settings of the tests on distances.

    Attributes:
        distance: Between standardised features: ``mahalanobis``, ``euclidean``, ``cityblock`` or ``chebyshev``.
        shrinkage: Of Mahalanobis's covariance towards the identity. With 0, and as many features as people, everyone
            is equally far from everyone.
        sizes: The numbers of features of an electrode set to test, in the order that ``criterion`` selects them.
        selections: The permutations of those tests, under each of which the features are selected again.
    """

    distance: str = "mahalanobis"
    shrinkage: float = 0.1
    permutations: int = 9999
    criterion: str = "j5"
    ridge: float = 1e-6
    sizes: Sequence[int] = (1, 2, 5, 10, 20, 30)
    selections: int = 999

    def __post_init__(self) -> None:
        check_choice("distance", self.distance, _POWERS)
        check_count("analysis.tests.selections", self.selections)
        for size in self.sizes or [0]:
            check_selection(self.criterion, size, 1.0, self.ridge)
        if not 0 <= self.shrinkage <= 1:
            raise InputError(f"analysis.tests.shrinkage is from 0 to 1, not {self.shrinkage}.")

    def distances(self, z: Tensor) -> Tensor:
        """The distances between people, from standardised ``(..., people, features)``.

        The covariance is that of all people, so no label enters.
        """
        if self.distance == "mahalanobis":
            variances, axes = eigh(z.mT @ z / (z.shape[-2] - 1))
            shrunk = (1 - self.shrinkage) * variances + self.shrinkage * variances.mean(-1, keepdim=True)
            above_rounding = shrunk > 1e-10 * shrunk[..., -1:]
            z = divide(z @ axes, root(shrunk * above_rounding)[..., None, :])
        # Rounded, so that distances which are equal have equal ranks.
        return torch.cdist(z, z, _POWERS[self.distance], "donot_use_mm_for_euclid_dist").round(decimals=9)

    def fixed(self, z: Tensor, y: Tensor, seed: int) -> Iterator[tuple[str, float, float]]:
        """Each test's name, statistic and p-value, on features that no label has chosen."""
        for name, test in TESTS.items():
            result = test(self.distances(z), y, self.permutations, seed)
            yield name, result.statistic, result.pvalue

    def selected(
        self, z: Tensor, y: Tensor, counts: Sequence[int], seed: int
    ) -> Iterator[tuple[int, str, float, float]]:
        """Each test's name, statistic and p-value, for each count of selected features."""
        sizes = torch.bincount(y)
        hits = torch.zeros(len(counts), len(TESTS), 1, device=y.device)

        def statistics(labels: Tensor) -> Tensor:
            """The statistics ``(counts, tests, labellings)``, each labelling with its own selection."""
            order, _ = select(z, labels, self.criterion, max(counts), 1.0, self.ridge)
            chosen = z[:, order].transpose(0, 1)
            values = []
            for count in counts:
                distances = self.distances(chosen[..., :count])
                for test in TESTS:
                    matrix, weights = terms(test, distances, sizes)
                    values.append(statistic_of(test, matrix, labels, weights))
            return torch.stack(values).unflatten(0, (len(counts), len(TESTS)))

        observed = statistics(y[None])
        chunk = max(1, _VALUES // (len(z) * max(z.shape)))
        for below in labellings(sizes, self.selections, chunk, seed):
            labels = (1 - below).sum(1).T.long()
            hits += (statistics(labels) >= observed - 1e-9).sum(2, keepdim=True)
        p_values = (1 + hits[..., 0].double().cpu().numpy()) / (1 + self.selections)
        for (i, k), p in np.ndenumerate(p_values):
            yield counts[i], list(TESTS)[k], float(observed[i, k, 0]), float(p)

    def table(self, x: Tensor, y: Tensor, places: pd.DataFrame, seed: int) -> pd.DataFrame:
        """The tests by ``feature``, ``electrode`` and ``set``. Constant features are left out."""
        z = standardised(x)
        rows = []
        rng = np.random.default_rng(seed)
        places = places[z.any(0).cpu().numpy()]
        for by in ("feature", "electrode"):
            for name, columns in places[places[by] != ""].groupby(by, sort=False):
                rows += [
                    (by, name, "all", len(columns), *row) for row in self.fixed(z[:, list(columns.index)], y, seed)
                ]
        sets = {name: places[places["electrode"].isin(sites)] for name, sites in ELECTRODE_SETS.items()}
        for name, columns in {"all": places, **sets}.items():
            counts = sorted({min(size, len(columns)) for size in self.sizes} - {0})
            if not counts:
                continue
            of_set = z[:, list(columns.index)]
            rows += [("set", name, "selected", *row) for row in self.selected(of_set, y, counts, seed)]
            shuffled = z[:, rng.permutation(columns.index).tolist()]
            for count in counts:
                rows += [("set", name, "random", count, *row) for row in self.fixed(shuffled[:, :count], y, seed)]
        table = pd.DataFrame(rows, columns=["by", "name", "order", "n_features", "test", "statistic", "p"])
        return table.assign(q=table.groupby(["by", "order", "test"])["p"].transform(false_discovery))
