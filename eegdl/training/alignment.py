"""A fold's windows, each aligned by its own session as a live client would align it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from eegdl.client.aligner import Aligner
from eegdl.client.alignment import Array, aligning_matrix, mean_covariance
from eegdl.data.row_sets import subsets, with_sessions
from eegdl.data.splits import Fold
from eegdl.data.windows import Rows, Windows
from eegdl.errors import InputError, check_count
from eegdl.nn.alignment import SessionAlignment, guessed_covariance
from eegdl.nn.pipeline import batch_size


def _are_rising(edges: Sequence[Any]) -> bool:
    return all(isinstance(edge, Real) for edge in edges) and all(0 <= a < b for a, b in itertools.pairwise(edges))


@dataclass(frozen=True)
class AlignmentSettings:
    """The settings of a run's `SessionAlignment`."""

    band: Sequence[float] = (1.0, 40.0)
    memory: int = 30
    cuts: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_count("alignment.memory", self.memory)
        if not (isinstance(self.band, list | tuple) and len(self.band) == 2 and _are_rising(self.band)):
            raise InputError(f"alignment.band is two frequencies in Hz, such as [8,30], not {self.band!r}.")
        object.__setattr__(self, "band", tuple(self.band))
        if self.cuts is None:
            return
        if not (isinstance(self.cuts, list | tuple) and _are_rising([self.band[0], *self.cuts, self.band[1]])):
            raise InputError(f"alignment.cuts are rising frequencies within {list(self.band)}, not {self.cuts!r}.")
        object.__setattr__(self, "cuts", tuple(self.cuts))

    @classmethod
    def of(cls, stage: SessionAlignment) -> Self:
        return cls(stage.band, stage.memory, stage.cuts)


class Sessions:
    """A data set's windows with their covariances, from which any fold's alignment is worked out."""

    def __init__(self, windows: Windows, settings: AlignmentSettings) -> None:
        self._windows = windows
        self._settings = settings
        self._aligner = Aligner(windows.signal.sfreq, settings.band, settings.memory, settings.cuts)
        self._table = with_sessions(windows.table)
        size = batch_size(windows.signal.shape)
        batches = (windows.x[start : start + size] for start in range(0, len(windows), size))
        self._covariances = np.concatenate(list(map(self._aligner.covariances, batches)))
        if not self._covariances.any():
            raise InputError(f"The windows have no signal in alignment.band={list(settings.band)}. Widen it.")

    def _start(self, fold: Fold) -> Array:
        if self._settings.cuts is None:
            return mean_covariance(self._covariances[fold.seen])
        return guessed_covariance(self._windows.signal)

    def stage(self, fold: Fold) -> SessionAlignment:
        settings = self._settings
        cuts = None if settings.cuts is None else list(settings.cuts)
        return SessionAlignment(list(settings.band), settings.memory, self._start(fold).tolist(), cuts)

    def of_fold(self, fold: Fold) -> "MixedWindows":
        """The windows as they are aligned in this fold, or in its pool.

        A test window draws on all that came before it in its session. A training window draws on no test window.
        """
        start = self._start(fold)
        if fold.pool is None:
            matrices = np.broadcast_to(aligning_matrix(start).astype(np.float32), self._covariances.shape).copy()
        else:
            matrices = self.of_fold(fold.pool).matrices
        sessions = self._table.groupby(["subject", "session"], sort=False).ngroup().to_numpy()
        self._follow(matrices, np.flatnonzero(np.isin(sessions, sessions[fold.test])), start)
        self._follow(matrices, fold.seen, start)
        return MixedWindows(self._windows.x, matrices, self._aligner)

    def of_rows(self, rows: Rows, start: Array) -> "MixedWindows":
        """The windows, of which these rows are aligned for a stored decoder that starts from this covariance."""
        matrices = np.zeros_like(self._covariances, dtype=np.float32)
        self._follow(matrices, rows, start)
        return MixedWindows(self._windows.x, matrices, self._aligner)

    def _follow(self, matrices: NDArray[np.float32], rows: Rows, start: Array) -> None:
        """Fill in the matrices of these rows, each from those of them that its session has had so far."""
        for of_session in subsets(self._table, rows, ["subject", "session"]):
            session = self._aligner.running(start)
            matrices[of_session] = [session.add(self._covariances[row]) for row in of_session]


@dataclass(frozen=True)
class MixedWindows:
    """Windows that are aligned by their matrices as they are read."""

    x: Any
    matrices: NDArray[np.float32]
    aligner: Aligner

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.x.shape)

    def __len__(self) -> int:
        return len(self.matrices)

    def __getitem__(self, rows: Any) -> NDArray[np.float32]:
        return self.aligner.mixed(self.matrices[rows], self.x[rows])
