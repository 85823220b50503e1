"""Values of channels, drawn on the scalp."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from eegdl.electrodes import scalp_places

SMOOTH = 8  # Electrodes. Between fewer, interpolation would draw peaks where nothing was measured.


def can_map(channels: Sequence[str]) -> bool:
    return len(scalp_places(channels)) >= 4


def _covers_the_head(positions: NDArray[np.float64]) -> bool:
    """Whether there are electrodes to the front, the back and both sides. If not, the rest is left blank."""
    return bool((positions.min(0) < -0.15).all() and (positions.max(0) > 0.15).all())


def scalp_map(ax: Axes, channels: Sequence[str], values: ArrayLike, marked: ArrayLike = False, **style: Any) -> Any:
    """Draw the channels that have a place, ringing those that are ``marked``. ``style`` is ``vlim`` and ``cmap``."""
    places = scalp_places(channels)
    rows = [list(channels).index(name) for name in places]
    positions = np.array(list(places.values()))
    return mne.viz.plot_topomap(
        np.nan_to_num(np.asarray(values, dtype=float)[rows]),
        positions,
        axes=ax,
        sphere=1.0,
        contours=0,
        extrapolate="head" if _covers_the_head(positions) else "local",
        image_interp="cubic" if len(rows) >= SMOOTH else "nearest",
        mask=np.broadcast_to(marked, len(channels))[rows],
        mask_params={"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 4},
        show=False,
        **style,
    )[0]
