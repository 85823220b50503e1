"""Centring stretches of a recording and turning them into windows, in one pass through the cache."""

import numpy as np
from numpy.typing import NDArray

from eegdl.functional.kernels.threads import compiled_exactly

Array = NDArray[np.float32]

_TILE = 64  # Samples. As many rows stay in the first cache while their channels are taken in turn.


@compiled_exactly
def centre(stretches: Array, picks: NDArray[np.intp], windows: Array, places: NDArray[np.intp]) -> None:
    """Put some channels of each ``(time, channels)`` at its place among the ``(channels, time)`` windows."""
    count, length, width = stretches.shape
    for item in range(count):
        rows = stretches[item]
        firsts = rows[0].copy()
        means = np.zeros(width, np.float32)
        for t in range(length):
            for channel in range(width):
                means[channel] += rows[t, channel] - firsts[channel]
        window = windows[places[item]]
        for start in range(0, length, _TILE):
            tile = rows[start : start + _TILE]
            for i, channel in enumerate(picks):
                first = firsts[channel]
                mean = means[channel] / np.float32(length)
                out = window[i, start : start + _TILE]
                for t in range(len(tile)):
                    out[t] = tile[t, channel] - first - mean
