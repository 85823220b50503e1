"""Reading batches while earlier ones are in use."""

import collections
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from eegdl.data.windows import Rows

_MOST_READERS = 4


class Items(Protocol):
    """An array that may be on disk, from which some rows are taken at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


def take(x: Items, rows: Rows) -> Tensor:
    return torch.from_numpy(x[rows])


def in_parts(rows: Rows, size: int) -> list[Rows]:
    return np.split(rows, range(size, len(rows), size))


def prefetched(x: Items, parts: Sequence[Rows], device: torch.device) -> Iterator[Tensor]:
    """Each part of ``x`` on the device. For a GPU, several threads read ahead into pinned memory; for a CPU, one."""
    if len(parts) < 2:
        yield from (take(x, part).to(device) for part in parts)
        return

    def read(part: Rows) -> Tensor:
        if device.type != "cuda":
            return take(x, part)
        with torch.cuda.device(device):  # A new thread starts on device 0, and would take memory there.
            return take(x, part).pin_memory()

    n_readers = min(torch.get_num_threads(), _MOST_READERS) if device.type == "cuda" else 1
    with ThreadPoolExecutor(n_readers) as pool:
        coming: collections.deque[Future[Tensor]] = collections.deque()
        for part in parts:
            coming.append(pool.submit(read, part))
            if len(coming) > n_readers:
                yield coming.popleft().result().to(device, non_blocking=True)
        while coming:
            yield coming.popleft().result().to(device, non_blocking=True)
