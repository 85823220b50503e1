"""How the share of the strongest component moves over a person's successive segments."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import ArrayLike, NDArray
from scipy.special import logit
from sklearn.cluster import KMeans

from eegdl.errors import InputError, check_choice, check_count

Array = NDArray[np.float64]

SHARES = ("segment", "total")
_FEWEST = 3
_FLAT = 1e-7


def logit_shares(covariances: ArrayLike, share: str = "total", per_channel: bool = False) -> Array:
    """``logit(fr)`` from ``(segments, channels, channels)``: of the top eigenvalue, or of each channel's variance.

    ``fr`` is its share of the ``segment``'s total variance, or of its own ``total`` over the segments.
    """
    check_choice("share", share, SHARES)
    matrices = np.asarray(covariances, dtype=float)
    if matrices.ndim != 3 or len(matrices) < _FEWEST:
        raise InputError(f"It has {len(matrices)} segment(s), and {_FEWEST} or more are needed. Shorten data.length.")
    values = matrices.diagonal(0, 1, 2) if per_channel else np.linalg.eigvalsh(matrices)[:, -1:]
    totals = values.sum(0) if share == "total" else matrices.trace(0, 1, 2)[:, None]
    with np.errstate(invalid="ignore"):
        logits = logit(values / totals)
    if not np.isfinite(logits).all():
        raise InputError("A share is 0 or 1: a channel is flat in a segment, or there is only one. See data.channels.")
    return logits


def fit_longitudinal(covariances: ArrayLike, share: str = "total", per_channel: bool = False) -> pd.DataFrame:
    """Fit ``logit(fr_t) = β₀ + β₁ ln t`` to one person's successive segments ``t``.

    Args:
        covariances: Of the channels in each segment, ``(segments, channels, channels)``.
        share: ``fr_t`` is the top eigenvalue over the sum of that ``segment``'s, or over its ``total`` in all segments.
        per_channel: Take each channel's variance in place of the top eigenvalue.

    Returns:
        A row, or one for each channel: ``beta0``, ``beta1``, ``delta`` = −β₀/β₁, ``r2`` and the slope's ``p``.
    """
    logits = logit_shares(covariances, share, per_channel)
    log_times = np.log(np.arange(1, len(logits) + 1))
    fits = [scipy.stats.linregress(log_times, column) for column in logits.T]
    if any(abs(fit.slope) < _FLAT for fit in fits):
        raise InputError("The slope β₁ is 0, so δ = −β₀/β₁ does not exist. Are all its segments the same?")
    rows = [(fit.intercept, fit.slope, -fit.intercept / fit.slope, fit.rvalue**2, fit.pvalue) for fit in fits]
    return pd.DataFrame(rows, columns=["beta0", "beta1", "delta", "r2", "p"])


def scaled(points: Array) -> Array:
    """Points on the scale of their median deviation, and clipped: δ runs off wherever a slope is near 0."""
    spread = scipy.stats.median_abs_deviation(points, scale="normal")
    return ((points - np.median(points, 0)) / np.where(spread > 0, spread, 1)).clip(-3, 3)


def cluster(points: Array, count: int, seed: int) -> NDArray[np.intp]:
    check_count("analysis.clusters", count)
    return KMeans(min(count, len(points)), n_init=10, random_state=seed).fit_predict(scaled(points)) + 1


def nearest_centroid(points: Array, y: NDArray[np.intp]) -> float:
    """The balanced accuracy of giving each person the group whose centre, without them, is nearest."""
    member = np.eye(y.max() + 1)[y]
    sums_of_others = member.T @ points - member[..., None] * points[:, None]
    counts_of_others = member.sum(0) - member
    centres = sums_of_others / counts_of_others[..., None]
    right = np.linalg.norm(points[:, None] - centres, axis=2).argmin(1) == y
    return float((right @ member / member.sum(0)).mean())


def permutation_test(
    statistic: Callable[[NDArray[np.intp]], float], y: NDArray[np.intp], permutations: int, seed: int
) -> tuple[float, float]:
    """The statistic of the people's groups, and how often shuffled groups reach it."""
    check_count("analysis.permutations", permutations)
    observed = statistic(y)
    rng = np.random.default_rng(seed)
    hits = sum(statistic(rng.permutation(y)) >= observed - 1e-12 for _ in range(permutations))
    return observed, (1 + hits) / (1 + permutations)
