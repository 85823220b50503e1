"""A fold's windows, each aligned by its own session as a live client would align it."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.client.alignment import Array, RunningCovariance, aligning_matrix, band_covariance, mean_covariance
from eegdl.data.row_sets import subsets
from eegdl.data.splits import Fold
from eegdl.data.windows import Rows, Windows
from eegdl.errors import InputError, check_count
from eegdl.nn.alignment import SessionAlignment
from eegdl.nn.pipeline import batch_size


@dataclass(frozen=True)
class AlignmentSettings:
    """The band and the memory of a run's `SessionAlignment`."""

    band: Sequence[float] = (1.0, 40.0)
    memory: int = 30

    def __post_init__(self) -> None:
        check_count("alignment.memory", self.memory)
        is_pair = isinstance(self.band, list | tuple) and len(self.band) == 2
        if not (is_pair and all(isinstance(edge, Real) for edge in self.band) and 0 <= self.band[0] < self.band[1]):
            raise InputError(f"alignment.band is two frequencies in Hz, such as [8,30], not {self.band!r}.")
        object.__setattr__(self, "band", tuple(self.band))

    def covariances(self, windows: Windows) -> Array:
        """Band-limited covariance of each window, ``(windows, channels, channels)``."""
        size = batch_size(windows.signal.shape)
        batches = (windows.x[start : start + size] for start in range(0, len(windows), size))
        covariances = np.concatenate([band_covariance(x, windows.signal.sfreq, self.band) for x in batches])
        if not covariances.any():
            raise InputError(f"The windows have no signal in alignment.band={list(self.band)}. Widen it.")
        return covariances

    def stage(self, covariances: Array, fold: Fold) -> SessionAlignment:
        return SessionAlignment(list(self.band), self.memory, mean_covariance(covariances[fold.seen]).tolist())

    def matrices(self, table: pd.DataFrame, covariances: Array, fold: Fold) -> NDArray[np.float32]:
        """The matrix that aligns each window in this fold, or in its pool.

        A test window draws on all that came before it in its recording. A training window draws on no test window.
        """
        start = mean_covariance(covariances[fold.seen])
        if fold.pool is None:
            matrices = np.tile(aligning_matrix(start).astype(np.float32), (len(table), 1, 1))
        else:
            matrices = self.matrices(table, covariances, fold.pool)
        matrices[fold.seen] = running_matrices(table, covariances, fold.seen, start, self.memory)[fold.seen]
        beside_test = np.flatnonzero(table["recording"].isin(table["recording"].iloc[fold.test]))
        matrices[fold.test] = running_matrices(table, covariances, beside_test, start, self.memory)[fold.test]
        return matrices


def running_matrices(
    table: pd.DataFrame, covariances: Array, rows: Rows, start: Array, memory: int
) -> NDArray[np.float32]:
    """The matrix that aligns each of these rows by those of them that its recording has had so far; 0 for others."""
    matrices = np.zeros_like(covariances, dtype=np.float32)
    for of_recording in subsets(table, rows, ["recording", "subject"]):
        session = RunningCovariance(start, memory)
        for row in of_recording:
            matrices[row] = session.add(covariances[row])
    return matrices


@dataclass(frozen=True)
class MixedWindows:
    """Windows that are multiplied by a matrix each as they are read."""

    x: Any
    matrices: NDArray[np.float32]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.x.shape)

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, rows: Any) -> NDArray[np.float32]:
        return np.asarray(self.matrices[rows] @ self.x[rows])
