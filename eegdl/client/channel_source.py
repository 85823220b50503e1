"""How a model's channels come from those of a signal: as they are, as sums of them, or by interpolation."""

import itertools
from collections.abc import Sequence

import numpy as np

from eegdl.client.derivations import derivation_matrix, electrodes_of, interpolated
from eegdl.client.places import Place
from eegdl.client.stamps import Array
from eegdl.spellings import is_averaged, site_key

_MOST_KEPT = 256  # Matrices. Loose electrodes can make each window's channels other ones.

Names = tuple[str, ...]


class ChannelSource:
    """Finds a model's channels in any signal.

    Args:
        channels: The model's.
        places: Theirs, if it interpolates.
        averages: Whether a name such as ``Fp1-Avg`` asks for the common average reference.
    """

    def __init__(self, channels: Names, places: Sequence[Place] | None, averages: bool) -> None:
        self._channels = channels
        self._places = places
        self._averages = averages
        self._points: dict[str, Sequence[float]] = {}
        for name, place in zip(channels, places or [], strict=False):
            self._points |= zip(electrodes_of(name) if len(place) > 1 else [site_key(name)], place, strict=False)
        self._present: dict[Names, Names] = {}
        self._matrices: dict[Names, tuple[Array, list[str]]] = {}

    def present(self, channels: Names) -> Names:
        """The channels to read of a signal; or, if it cannot give the model's, the ones that it lacks."""
        if channels not in self._present:
            self._present[channels] = self._chosen(channels)
        return self._present[channels]

    def _chosen(self, channels: Names) -> Names:
        offered = set(map(self._key, channels))
        if all(self._key(name) in offered for name in self._channels):
            return self._channels
        matrix = derivation_matrix(self._channels, channels, self._averages)
        is_lacking = np.isnan(matrix[:, 0]) if channels else np.ones(len(matrix), bool)
        is_used = np.asarray(np.nan_to_num(matrix).any(0))
        if self._places and is_lacking.any():
            is_used |= [self._place_of(name) is not None for name in channels]
        if is_used.any() and (self._places or not is_lacking.any()):
            return tuple(itertools.compress(channels, is_used))
        return tuple(itertools.compress(self._channels, is_lacking))

    def _key(self, name: str) -> tuple[str, bool]:
        return site_key(name), self._averages and is_averaged(name)

    def _place_of(self, name: str) -> Place | None:
        keys = [site_key(name)] if site_key(name) in self._points else list(filter(None, electrodes_of(name)))
        return [self._points[key] for key in keys] if keys and all(key in self._points for key in keys) else None

    def matrix(self, channels: Names) -> tuple[Array, list[str]]:
        """The matrix from some that are `present` to the model's, and which of those it interpolates."""
        if channels not in self._matrices:
            if len(self._matrices) == _MOST_KEPT:
                self._matrices.clear()
            self._matrices[channels] = self._matrix(channels)
        return self._matrices[channels]

    def _matrix(self, channels: Names) -> tuple[Array, list[str]]:
        if channels == self._channels:
            return np.eye(len(channels)), []
        matrix = derivation_matrix(self._channels, channels, self._averages)
        is_lacking = np.isnan(matrix[:, 0])
        lacking = list(itertools.compress(self._channels, is_lacking))
        known = {name: place for name in channels if (place := self._place_of(name))}
        if lacking and known:
            wanted = list(itertools.compress(self._places or [], is_lacking))
            estimates = interpolated(lacking, wanted, list(known), list(known.values()), self._averages)
            matrix[is_lacking] = 0
            matrix[np.ix_(is_lacking, np.isin(channels, list(known)))] = estimates
        return matrix, lacking
