"""A recording whose samples a function reads when they are asked for."""

from collections.abc import Callable
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import NDArray

CHUNK = 1 << 21  # Values read from a file at once.

Read = Callable[[NDArray[np.intp], int, int], NDArray[np.float64]]  # Channels, start and stop to volts.


class LazyRaw(mne.io.BaseRaw):
    """An MNE recording whose samples come from a function.

    What ``read`` gives for a sample must not depend on which others are read with it.
    """

    def __init__(self, info: mne.Info, n_times: int, read: Read) -> None:
        info = info.copy()
        for channel in info["chs"]:
            channel.update(cal=1.0, range=1.0)
        extras = {"read": read, "channels": np.arange(info["nchan"])}
        super().__init__(info, last_samps=[n_times - 1], raw_extras=[extras], verbose="error")

    def _read_segment_file(self, data: Any, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any) -> None:
        extras = self._raw_extras[fi]
        step = max(1, CHUNK // len(extras["channels"]))
        for first in range(start, stop, step):
            last = min(first + step, stop)
            values = extras["read"](extras["channels"][idx], first, last)
            data[:, first - start : last - start] = values * cals if mult is None else mult @ values

    def load_data(self, *args: Any, **options: Any) -> Self:
        super().load_data(*args, **options)
        self._raw_extras[0].pop("read", None)  # It holds a file open, and cannot be pickled.
        return self


def read_through(raw: mne.io.BaseRaw, info: mne.Info, n_times: int, read: Read) -> LazyRaw:
    """A recording with the annotations of ``raw``, whose samples are read in another way."""
    other = LazyRaw(info, n_times, read)
    notes = raw.annotations
    other.annotations.append(notes.onset - raw.first_time, notes.duration, notes.description)
    return other
