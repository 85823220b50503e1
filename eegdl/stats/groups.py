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
from eegdl.functional.separability import check_selection, select, standardised
from eegdl.functional.support import divide, root
from eegdl.nn.selection import ELECTRODE_SETS
from eegdl.stats.permutation import anosim, labellings, permanova, statistic_of, terms

TESTS = {"permanova": permanova, "anosim": anosim}
_POWERS = {"mahalanobis": 2.0, "euclidean": 2.0, "cityblock": 1.0, "chebyshev": math.inf}
_VALUES = 1 << 21  # Of the permuted data that are held at once.


def false_discovery(p: ArrayLike) -> NDArray[np.float64]:
    """Benjamini and Hochberg's adjusted p-values. NaN stays NaN, and is no test."""
    adjusted = np.array(p, dtype=float)
    known = ~np.isnan(adjusted)
    adjusted[known] = scipy.stats.false_discovery_control(adjusted[known])
    return adjusted


def places_of(names: Sequence[str]) -> pd.DataFrame:
    """The ``feature`` and ``electrode`` of each name such as ``pse@P4``."""
    parts = [name.rpartition("@")[::2] if "@" in name else (name, "") for name in names]
    return pd.DataFrame(parts, columns=["feature", "electrode"])


def compare(first: NDArray[np.floating], second: NDArray[np.floating]) -> pd.DataFrame:
    """Mann–Whitney and Kolmogorov–Smirnov for each column. Effects are above 0 where ``second`` is higher."""
    rows = []
    m = len(first)
    n = len(second)
    for a, b in zip(first.T.astype(float), second.T.astype(float), strict=True):
        rows.append({"median_first": np.median(a), "median_second": np.median(b)})
        if np.ptp(np.concatenate([a, b])) > 0:
            ranks = scipy.stats.mannwhitneyu(b, a)
            shapes = scipy.stats.ks_2samp(b, a)
            spread = np.sqrt((m * a.var() + n * b.var()) / (m + n - 2))
            rows[-1] |= {"u": ranks.statistic, "p_mw": ranks.pvalue, "d_ks": shapes.statistic, "p_ks": shapes.pvalue}
            rows[-1]["hedges_g"] = (1 - 3 / (4 * (m + n) - 9)) * (b.mean() - a.mean()) / spread if spread else np.nan
    table = pd.DataFrame(rows, columns=["median_first", "median_second", "hedges_g", "u", "p_mw", "d_ks", "p_ks"])
    table.insert(2, "rank_biserial", 2 * table["u"] / (m * n) - 1)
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
        """From standardised ``(..., people, features)``. The covariance is that of all people, so no label enters."""
        if self.distance == "mahalanobis":
            variances, axes = torch.linalg.eigh(z.mT @ z / (z.shape[-2] - 1))
            shrunk = (1 - self.shrinkage) * variances + self.shrinkage * variances.mean(-1, keepdim=True)
            z = divide(z @ axes, root(shrunk * (shrunk > 1e-10 * shrunk[..., -1:]))[..., None, :])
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
        """The same for each count of selected features."""
        sizes = torch.bincount(y)
        hits = torch.zeros(len(counts), len(TESTS), 1, device=y.device)

        def statistics(labels: Tensor) -> Tensor:
            chosen = z[:, select(z, labels, self.criterion, max(counts), 1.0, self.ridge)[0]].transpose(0, 1)
            found = []
            for distances in (self.distances(chosen[..., :count]) for count in counts):
                summed = {name: terms(name, distances, sizes) for name in TESTS}
                found.append(torch.stack([statistic_of(name, own[0], labels, own[1]) for name, own in summed.items()]))
            return torch.stack(found)

        observed = statistics(y[None])
        chunk = max(1, _VALUES // (len(z) * max(z.shape)))
        for below in labellings(sizes, self.selections, chunk, seed):
            hits += (statistics((1 - below).sum(1).T.long()) >= observed - 1e-9).sum(2, keepdim=True)
        for (i, k), p in np.ndenumerate((1 + hits[..., 0].double().cpu().numpy()) / (1 + self.selections)):
            yield counts[i], list(TESTS)[k], float(observed[i, k, 0]), float(p)

    def table(self, x: Tensor, y: Tensor, places: pd.DataFrame, seed: int) -> pd.DataFrame:
        """The tests by ``feature``, ``electrode`` and ``set``. Constant features are left out."""
        z = standardised(x)
        rows = []
        rng = np.random.default_rng(seed)
        places = places[z.any(0).cpu().numpy()]
        for by in ("feature", "electrode"):
            for name, own in places[places[by] != ""].groupby(by, sort=False):
                rows += [(by, name, "all", len(own), *row) for row in self.fixed(z[:, list(own.index)], y, seed)]
        sets = {name: places[places["electrode"].isin(sites)] for name, sites in ELECTRODE_SETS.items()}
        for name, own in {"all": places, **sets}.items():
            counts = sorted({min(size, len(own)) for size in self.sizes} - {0})
            if counts:
                rows += [
                    ("set", name, "selected", *row) for row in self.selected(z[:, list(own.index)], y, counts, seed)
                ]
                shuffled = z[:, rng.permutation(own.index).tolist()]
                rows += [
                    ("set", name, "random", k, *row) for k in counts for row in self.fixed(shuffled[:, :k], y, seed)
                ]
        table = pd.DataFrame(rows, columns=["by", "name", "order", "n_features", "test", "statistic", "p"])
        return table.assign(q=table.groupby(["by", "order", "test"])["p"].transform(false_discovery))
