"""The two ways of aligning a session, behind one interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.client.alignment import Array, RunningCovariance, aligning_matrix, band_covariance
from eegdl.client.band_alignment import RunningParts, mixed_by_part, part_covariances

Running = RunningCovariance | RunningParts


@dataclass(frozen=True)
class Aligner:
    """Aligns windows at a rate by one matrix for the ``band`` or, given ``cuts``, by one for each part of it."""

    sfreq: float
    band: Sequence[float]
    memory: int
    cuts: Sequence[float] | None = None

    @property
    def _edges(self) -> list[float]:
        return [self.band[0], *(self.cuts or ()), self.band[1]]

    def covariances(self, x: NDArray[np.floating]) -> Array:
        """The covariances of ``(..., channels, time)``, as a `running` session takes them in."""
        if self.cuts is None:
            return band_covariance(x, self.sfreq, self.band)
        return part_covariances(x, self.sfreq, self._edges)

    def running(self, start: Array) -> Running:
        """A new session, whose ``add`` gives each window's matrices."""
        return RunningCovariance(start, self.memory) if self.cuts is None else RunningParts(start, self.memory)

    def mixed(self, matrices: NDArray[np.floating], x: NDArray[np.floating]) -> NDArray[Any]:
        """The aligned windows."""
        return matrices @ x if self.cuts is None else mixed_by_part(matrices, x, self.sfreq, self._edges)

    def for_decoder(self, session: Running, start: Array, x: Array) -> Array:
        """The next windows of a session, for a decoder whose first stage aligns by ``start``, which is undone here."""
        undo = np.linalg.inv(aligning_matrix(start))
        aligned = np.empty_like(x)
        for index in np.ndindex(x.shape[:-2]):
            aligned[index] = undo @ self.mixed(session.add(self.covariances(x[index])), x[index])
        return aligned
