"""Following one sitting, for a model that was trained on aligned sessions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegdl.client.alignment import Array, RunningCovariance, aligning_matrix, band_covariance
from eegdl.client.bundle import Model
from eegdl.client.scale import amplitude_of


class Session:
    """Makes each window of one recording look like the training windows, from those before it and with no label.

    Args:
        bundle: Its model. If that was trained with no alignment, windows pass unchanged.
    """

    def __init__(self, bundle: Model) -> None:
        self._bundle = bundle
        self._settings = bundle.metadata.get("alignment")
        if self._settings:
            trained = np.array(self._settings["covariance"])
            self._running = RunningCovariance(trained, self._settings["memory"])
            self._undo_first_stage = np.linalg.inv(aligning_matrix(trained))

    def align(self, windows: ArrayLike, channels: Sequence[str] | None = None) -> Array:
        """The next window, or the next few in time order, ready for the bundle and in the order of its channels.

        Args:
            windows, channels: As for `Bundle.predict_proba`.
        """
        x = self._bundle.checked(windows, channels, None)
        self._bundle.check_scale(x)
        return self._aligned(x)

    def _aligned(self, x: Array) -> Array:
        if not self._settings:
            return x
        aligned = np.empty_like(x)
        for index in np.ndindex(x.shape[:-2]):
            matrix = self._running.add(band_covariance(x[index], self._bundle.sfreq, self._settings["band"]))
            aligned[index] = self._undo_first_stage @ matrix @ x[index]
        return aligned


class StreamSession(Session):
    """A session of a stream, whose unit is in doubt until one of its windows has the training signal's amplitude."""

    def __init__(self, bundle: Model) -> None:
        super().__init__(bundle)
        self._is_in_doubt = True

    def refuses(self, x: NDArray[np.floating]) -> bool:
        """Whether to skip a window as far too large, as from loose electrodes. One far too small is an error."""
        if not self._is_in_doubt or not amplitude_of(x):
            return False
        self._bundle.check_scale(x, "Give the stream's unit with --unit.")
        mismatch = self._bundle.mismatch(x)
        self._is_in_doubt = mismatch is not None and mismatch.is_other_unit
        return self._is_in_doubt

    def outputs(self, x: NDArray[np.floating]) -> NDArray[np.float32]:
        """The model's, for the next window."""
        return self._bundle.outputs(self._aligned(self._bundle.checked(x, None, None)))
