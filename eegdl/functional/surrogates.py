"""The connectivity that channels reach by chance."""

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from eegdl.errors import InputError, check_choice, check_count
from eegdl.functional.connectivity import by_measure
from eegdl.functional.connectivity_measures import Measures, Move
from eegdl.functional.filter_design import Band
from eegdl.functional.precision import full_precision
from eegdl.functional.support import constants

SURROGATES = ("shift", "shuffle")


def _shuffles(length: int, count: int, seed: int) -> list[Tensor]:
    rng = np.random.default_rng(seed)
    return [torch.tensor(rng.permutation(length)) for _ in range(count)]


def _reorder(index: Tensor, x: Tensor) -> Tensor:
    return x.gather(-1, index.expand(x.shape))


def _moves(z: Tensor, method: str, count: int, seed: int) -> Iterator[Move]:
    length = z.shape[-1]
    if method == "shuffle":
        yield from (functools.partial(_reorder, index) for index in constants(z, _shuffles, length, count, seed))
        return
    for lag in np.random.default_rng(seed).integers(length // 4, 3 * length // 4 + 1, count).tolist():
        yield functools.partial(torch.roll, shifts=lag, dims=-1)


def chance(signal: Measures, name: str, n: int, method: str, n_surrogates: int, percentile: float, seed: int) -> Tensor:
    """Each window's threshold, from the first ``n`` channels."""
    if n < 2:
        raise InputError("Surrogates need at least two channels.")
    moves = _moves(signal.even.z, method, math.ceil(n_surrogates / (n * (n - 1))), seed)
    draws = torch.stack([getattr(signal.even, name)(move)[:, :n, :n] for move in moves], 1)
    off_diagonal = draws.flatten(-2)[..., 1:].unflatten(-1, (n - 1, n + 1))[..., :-1]
    values = off_diagonal.flatten(1).sort().values
    place = percentile / 100 * (values.shape[1] - 1)
    return torch.lerp(values[:, math.floor(place)], values[:, math.ceil(place)], place % 1)


def check_surrogates(method: str, n_surrogates: int, percentile: float) -> None:
    check_choice("kind of surrogate", method, SURROGATES)
    check_count("n_surrogates", n_surrogates)
    if not 0 <= percentile <= 100:
        raise InputError(f"percentile must be from 0 to 100, not {percentile}.")


@full_precision
def surrogate_threshold(
    x: Tensor,
    sfreq: float,
    bands: Sequence[Band] | Tensor,
    measures: Sequence[str] = ("plv",),
    order: int = 4,
    *,
    span: slice = slice(None),
    method: str = "shift",
    n_surrogates: int = 1000,
    percentile: float = 99.0,
    seed: int = 0,
) -> Tensor:
    """The value of `band_connectivity` that channels reach by chance, for each window, measure and band.

    A surrogate pairs one channel's analytic signal with another's, reordered in time. All pairs are pooled. Shifts
    are taken at the lower rate at which `band_connectivity` reads a narrow band.

    Args:
        x, sfreq, bands, measures, order, span: As for `band_connectivity`.
        method: ``shift`` rolls by a quarter to three quarters of the window, which keeps each signal's
            autocorrelation. ``shuffle`` permutes the samples, which destroys it and so sets the bar too low: for PLV
            on N samples, the 99th percentile is then ``√(−ln 0.01 / N)``.
        n_surrogates: The fewest surrogate values to draw.
        percentile: Which percentile of them to return.
        seed: Of the shifts or permutations, which are the same for every window.

    Returns:
        ``(..., measure, band)``.
    """
    check_surrogates(method, n_surrogates, percentile)
    value = functools.partial(chance, method=method, n_surrogates=n_surrogates, percentile=percentile, seed=seed)
    # What shuffling gives depends on the number of samples, so it takes them all.
    return by_measure(x, sfreq, bands, measures, order, span, value, thinning=method == "shift")
