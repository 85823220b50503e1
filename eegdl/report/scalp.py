"""Values of channels, drawn on the scalp."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from eegdl.io.channels import scalp_places

SMOOTH = 8  # Electrodes. Between fewer, interpolation would draw peaks where nothing was measured.


def can_map(channels: Sequence[str]) -> bool:
    return len(scalp_places(channels)) >= 4


def scalp_map(ax: Axes, channels: Sequence[str], values: ArrayLike, marked: ArrayLike = False, **style: Any) -> Any:
    """Draw the channels that have a place, ringing those that are ``marked``. ``style`` is ``vlim`` and ``cmap``."""
    places = scalp_places(channels)
    rows = [list(channels).index(name) for name in places]
    return mne.viz.plot_topomap(
        np.nan_to_num(np.asarray(values, dtype=float)[rows]),
        np.array(list(places.values())),
        axes=ax,
        sphere=1.0,
        contours=0,
        image_interp="cubic" if len(rows) >= SMOOTH else "nearest",
        mask=np.broadcast_to(marked, len(channels))[rows],
        mask_params={"marker": "o", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 4},
        show=False,
        **style,
    )[0]
