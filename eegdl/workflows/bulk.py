"""Reading many hours of recordings, and computing their features, in forked workers.

Readers use one core, and the signal operations gain little from a second thread. Processes of one thread each do.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TypeVar

import torch

from eegdl.data.recordings import Recording, is_stored, load
from eegdl.data.store import Store
from eegdl.errors import InputError
from eegdl.workflows.config import Config
from eegdl.workflows.notes import noting_records
from eegdl.workflows.workers import MOST_WORKERS, Ahead, can_fork, one_thread, working_ahead

T = TypeVar("T")

_FEWEST_BYTES = 1 << 28  # Of files. Less does not repay the workers.
_LARGEST_FILE = 1 << 29  # Bytes. Some formats are read whole, and each worker would hold one.


def n_bulk_workers(config: Config) -> int:
    asked = config.get("workers", "auto")
    if not can_fork() or isinstance(asked, bool) or not (asked == "auto" or isinstance(asked, int)):
        return 0
    return min(torch.get_num_threads(), MOST_WORKERS) if asked == "auto" else asked


def side_by_side(count: int, jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
    """The jobs' results in order, from ``count`` workers or, for 1, from this process. Each runs on one thread."""
    count = min(count, len(jobs))
    with one_thread(), working_ahead(dict(enumerate(jobs)), count) if count > 1 else nullcontext(Ahead()) as ahead:
        for number, job in enumerate(jobs):
            yield ahead.result(number, job)


def sharer(config: Config) -> Callable[[Sequence[Callable[[], T]]], Iterator[T]] | None:
    """`side_by_side` with the run's workers, if it may have any."""
    count = n_bulk_workers(config)
    return functools.partial(side_by_side, count) if count > 0 else None


def _put_in_store(recording: Recording, store: Store) -> None:
    """The store keeps what the reader says. That, or its error, comes out when the run itself loads the recording."""
    with noting_records(), suppress(InputError):
        load(recording, store)


def read_ahead(recordings: Sequence[Recording], store: Store, config: Config) -> None:
    """Put files into the store, if there are enough of them."""
    count = n_bulk_workers(config)
    files = [(recording, Path(recording.columns.get("file", ""))) for recording in recordings if recording.key]
    sized = [(recording, file.stat().st_size) for recording, file in files if file.is_file()]
    wanted = [(recording, size) for recording, size in sized if size <= _LARGEST_FILE]
    if count > 1 and sum(size for _, size in wanted) >= _FEWEST_BYTES and not is_stored(wanted[-1][0], store):
        list(side_by_side(count, [functools.partial(_put_in_store, recording, store) for recording, _ in wanted]))
