"""Finding a recording's companions, with one listing of a folder however many recordings it holds."""

import bisect
import functools
import os
import time
from collections.abc import Callable
from pathlib import Path

_SETTLED = 2.0  # Seconds. A file system's clock is coarse: a newer folder could change again with no trace in its time.


@functools.lru_cache(maxsize=256)
def _names(folder: Path, changed: int, is_wanted: Callable[[str], object] | None) -> list[str]:
    return sorted(filter(is_wanted, os.listdir(folder)))  # noqa: PTH208 - paths take ten times as long to make.


def files_in(folder: Path, prefix: str = "", is_wanted: Callable[[str], object] | None = None) -> list[Path]:
    """A folder's wanted files whose names start with ``prefix``, in order. ``is_wanted`` must be the same each time."""
    changed = folder.stat().st_mtime_ns
    is_settled = abs(time.time() - changed / 1e9) > _SETTLED
    names = (_names if is_settled else _names.__wrapped__)(folder.absolute(), changed, is_wanted)
    first = bisect.bisect_left(names, prefix)
    last = bisect.bisect_right(names, prefix, first, key=lambda name: name[: len(prefix)])
    return [folder / name for name in names[first:last]]
