"""Bipolar and average-referenced channels as sums of those that a signal has."""

import functools
import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from eegdl.client.channel_kinds import is_named_as_site
from eegdl.client.places import Place, interpolation
from eegdl.client.stamps import Array
from eegdl.spellings import is_averaged, site_key

_EARS = ("a1", "a2", "m1", "m2")


def electrodes_of(channel: str) -> tuple[str, str]:
    """The keys of the electrode that a channel measures, and of its reference, which is ``""`` for the common one."""
    first, _, second = site_key(channel).partition("-")
    return first, second


def _is_on_scalp(electrode: str) -> bool:
    return is_named_as_site(electrode) and electrode not in _EARS


@functools.lru_cache(4096)
def _differences(channels: tuple[str, ...], origin: str) -> dict[str, Array]:
    """Each electrode that the channels join to ``origin``, less that one, as the shortest sum of them."""
    pairs = list(map(electrodes_of, channels))
    units = np.eye(len(channels))
    found = {origin: np.zeros(len(channels))}
    waiting = deque([origin])
    while waiting:
        known = waiting.popleft()
        for unit, (plus, minus) in zip(units, pairs, strict=True):
            other, sign = (plus, 1) if minus == known else (minus, -1)
            if known in (plus, minus) and other not in found:
                found[other] = found[known] + sign * unit
                waiting.append(other)
    return found


def _less_the_average(electrode: str, channels: tuple[str, ...]) -> Array | None:
    """The channels' weights for an electrode less the common average, if they give that.

    Bipolar channels give that only if they join all their electrodes, which the double banana's do not.
    """
    joined = _differences(channels, electrode)
    electrodes = filter(_is_on_scalp, itertools.chain.from_iterable(map(electrodes_of, channels)))
    others = [weights for name, weights in joined.items() if _is_on_scalp(name)]
    is_whole = "" in joined or joined.keys() >= set(electrodes)
    return -np.mean(others, 0) if is_whole and len(others) > 1 else None


def weights_for(name: str, channels: Sequence[str], averages: bool = True) -> Array | None:
    """The weights with which some channels sum to another, or ``None`` if none do.

    A name such as ``Fp1-Avg`` stands for that electrode less the mean of all on the scalp, if ``averages`` is true.
    """
    if name in channels:
        return np.equal(np.arange(len(channels)), channels.index(name)).astype(float)
    plus, minus = electrodes_of(name)
    if averages and is_averaged(name):
        return _less_the_average(plus, tuple(channels))
    return _differences(tuple(channels), minus).get(plus) if plus != minus else None


def derivation_matrix(names: Sequence[str], channels: Sequence[str], averages: bool = True) -> Array:
    """``(names, channels)``, with NaN in the rows that `weights_for` has none for."""
    rows = [weights_for(name, channels, averages) for name in names]
    return np.array([np.full(len(channels), np.nan) if row is None else row for row in rows])


def interpolated(
    names: Sequence[str],
    wanted: Sequence[Place],
    channels: Sequence[str],
    known: Sequence[Place],
    averages: bool = True,
) -> Array:
    """``(names, channels)``: the `interpolation` of some channels, less the average where they ask for it."""
    matrix = interpolation(wanted, known)
    is_referential = [_is_on_scalp(first) and not second for first, second in map(electrodes_of, channels)]
    if averages and any(is_referential):
        matrix[list(map(is_averaged, names))] -= np.divide(is_referential, sum(is_referential))
    return matrix
