"""Following one sitting, for a model that was trained on aligned sessions."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegdl.client.aligner import Aligner
from eegdl.client.alignment import Array
from eegdl.client.bundle import Model
from eegdl.client.scale import amplitude_of


class Session:
    """Makes each window of one recording look like the training windows, from those before it and with no label.

    Args:
        bundle: Its model. If that was trained with no alignment, windows pass unchanged.
    """

    def __init__(self, bundle: Model) -> None:
        self._bundle = bundle
        settings = dict(bundle.metadata.get("alignment") or {})
        self._start = np.array(settings.pop("covariance", []))
        self._aligner = Aligner(bundle.sfreq, **settings) if settings else None
        self._running = self._aligner.running(self._start) if self._aligner else None

    def align(self, windows: ArrayLike, channels: Sequence[str] | None = None) -> Array:
        """The next window, or the next few in time order, ready for the bundle and in the order of its channels.

        Args:
            windows, channels: As for `Bundle.predict_proba`.
        """
        x = self._bundle.checked(windows, channels, None)
        self._bundle.check_scale(x)
        return self._aligned(x)

    def _aligned(self, x: Array) -> Array:
        if self._aligner is None or self._running is None:
            return x
        return self._aligner.for_decoder(self._running, self._start, x)


class StreamSession(Session):
    """A session of a stream, whose unit is in doubt until one of its windows has the training signal's amplitude."""

    def __init__(self, bundle: Model) -> None:
        super().__init__(bundle)
        self._is_in_doubt = True

    def refuses(self, x: NDArray[np.floating], channels: Sequence[str] | None) -> bool:
        """Whether to skip a window as far too large, as from loose electrodes. One far too small is an error."""
        if not self._is_in_doubt or not amplitude_of(x):
            return False
        x = self._bundle.checked(x, channels, None)
        self._bundle.check_scale(x, "Give the stream's unit with --unit.")
        mismatch = self._bundle.mismatch(x)
        self._is_in_doubt = mismatch is not None and mismatch.is_other_unit
        return self._is_in_doubt

    def outputs(self, x: NDArray[np.floating], channels: Sequence[str] | None) -> NDArray[np.float32]:
        """The model's outputs for the next window, which has these of its channels."""
        return self._bundle.outputs(self._aligned(self._bundle.checked(x, channels, None)))
