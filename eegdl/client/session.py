"""Following one sitting, for a model that was trained on aligned sessions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from eegdl.client.alignment import Array, RunningCovariance, aligning_matrix, band_covariance
from eegdl.client.bundle import Model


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
        if not self._settings:
            return x
        aligned = np.empty_like(x)
        for index in np.ndindex(x.shape[:-2]):
            matrix = self._running.add(band_covariance(x[index], self._bundle.sfreq, self._settings["band"]))
            aligned[index] = self._undo_first_stage @ matrix @ x[index]
        return aligned
