"""Time stamps that jitter: where samples were lost, and which sample a marker belongs to."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LATEST = 30.0  # Seconds by which a marker may follow its samples.
CONTEXT = 5.0  # Seconds of time stamps before a marker that help to place it.
RESTART = 2.0  # Time stamps that step back by this many seconds are those of another clock.


def gaps(stamps: Array, sfreq: float) -> NDArray[np.intp]:
    """The samples before which others were lost.

    Jitter moves stamps both ways, and a gap only forwards. So a gap is a step well beyond the furthest fall.
    """
    drift = stamps - np.arange(len(stamps)) / sfreq
    fall = (np.maximum.accumulate(drift) - drift).max()
    return np.flatnonzero(np.diff(drift) > 0.5 / sfreq + 1.5 * fall) + 1


def stretch_at(stamps: Array, sfreq: float, time: float, start: float, stop: float) -> tuple[int, int]:
    """The first and after-last sample of the unbroken stretch at ``time``, judged from ``start`` to ``stop``."""
    near = np.flatnonzero((stamps >= start - CONTEXT) & (stamps <= stop + 1))
    if len(near) < 2:
        return 0, 0
    nearby_stamps = stamps[near[0] : near[-1] + 1]
    edges = near[0] + np.array([0, *gaps(nearby_stamps, sfreq), len(nearby_stamps)])
    stretch = max(0, int(np.searchsorted(stamps[edges[:-1]], time, "right")) - 1)
    return int(edges[stretch]), int(edges[stretch + 1])


def sample_at(stamps: Array, sfreq: float, time: float, low: int, high: int) -> int:
    """The sample at a time, by a line through the time stamps of an unbroken stretch, which takes their jitter out."""
    centre = (low + high - 1) / 2
    index = np.arange(low, high) - centre
    times = stamps[low:high] - time
    slope = max(float(index @ times / (index @ index)), 0.5 / sfreq)
    return round(centre - times.mean() / slope)


def restarts(stamps: Array, previous: float) -> NDArray[np.intp]:
    """The samples with which another clock begins."""
    return np.flatnonzero(np.diff(stamps, prepend=previous) < -RESTART)
