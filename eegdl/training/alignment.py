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
from eegdl.data.row_sets import with_sessions
from eegdl.data.splits import Fold
from eegdl.data.windows import Rows, Windows
from eegdl.errors import InputError, check_count
from eegdl.nn.alignment import SessionAlignment, guessed_covariance
from eegdl.nn.pipeline import batch_size
from eegdl.pace import paced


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
        self._sessions = with_sessions(windows.table).groupby(["subject", "session"]).ngroup().to_numpy()
        self._rows_of_sessions = self._by_session(np.arange(len(windows)))
        size = batch_size(windows.signal.shape)
        starts = range(0, len(windows), size)
        batches = (windows.x[start : start + size] for start in paced("Batches for alignment", starts, len(starts)))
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
        """The windows as they are aligned in this fold.

        A test window draws on all that came before it in its session. A training window draws on no test window.
        """
        tested = [self._rows_of_sessions[session] for session in np.unique(self._sessions[fold.test])]
        return self._followed([*tested, *self._by_session(fold.seen)], self._start(fold))

    def of_rows(self, rows: Rows, start: Array) -> "MixedWindows":
        """The windows, of which these rows are aligned for a stored decoder that starts from this covariance."""
        return self._followed(self._by_session(rows), start)

    def _by_session(self, rows: Rows) -> list[Rows]:
        rows = rows[np.argsort(self._sessions[rows], kind="stable")]
        return np.split(rows, np.flatnonzero(np.diff(self._sessions[rows])) + 1)

    def _followed(self, sittings: Sequence[Rows], start: Array) -> "MixedWindows":
        """Align each row by those before it in the last sitting that has it. Any other row is aligned by ``start``."""
        matrices = np.empty((1 + sum(map(len, sittings)), *self._covariances.shape[1:]), np.float32)
        matrices[0] = aligning_matrix(start)
        places = np.zeros(len(self._sessions), np.intp)
        place = 0
        for rows in paced("Aligning sessions", sittings, len(sittings)):
            session = self._aligner.running(start)
            for row in rows:
                places[row] = place = place + 1
                matrices[place] = session.add(self._covariances[row])
        return MixedWindows(self._windows.x, matrices, places, self._aligner)


@dataclass(frozen=True)
class MixedWindows:
    """Windows that are aligned as they are read, each by the matrices at its place."""

    x: Any
    matrices: NDArray[np.float32]
    places: Rows
    aligner: Aligner

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.x.shape)

    def __len__(self) -> int:
        return len(self.places)

    def mixed(self, x: NDArray[np.float32], rows: Any) -> NDArray[np.float32]:
        """Other samples, aligned as these rows' are."""
        return self.aligner.mixed(self.matrices[self.places[rows]], x)

    def __getitem__(self, rows: Any) -> NDArray[np.float32]:
        return self.mixed(self.x[rows], rows)
