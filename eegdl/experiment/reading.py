"""Putting many files into the store, on all cores and with any other processes that share it."""

import functools
import random
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from eegdl.data.recordings import Recording, is_stored, load
from eegdl.data.store import Store
from eegdl.errors import InputError
from eegdl.notes import holding_back
from eegdl.pace import paced
from eegdl.training.workers import WorkerCount, side_by_side

_FEWEST_BYTES = 1 << 28  # Of files that workers read. Less does not repay them.
_FEWEST_FILES = 64
_LARGEST_FILE = 1 << 29  # Bytes. Some formats are read whole, and each worker would hold one.
_SAMPLE = 16  # If so many random files are in the store, nearly all are.


def _put_in_store(recording: Recording, store: Store) -> None:
    """Read a recording quietly. What the reader says, or its error, comes out when the run itself loads it."""
    with holding_back(), suppress(InputError):
        load(recording, store)


def read_ahead(recordings: Sequence[Recording], store: Store, workers: WorkerCount) -> None:
    """Let workers put files into the store, if there are enough of them. A reader uses only one core.

    Each process takes them in an order of its own. So the ranks of DDP, and any jobs that start together, find most
    files read by the others, and seldom wait for the same one.
    """
    files = [(recording, Path(recording.columns.get("file", ""))) for recording in recordings if recording.key]
    sized = [(recording, file.stat().st_size) for recording, file in files if file.is_file()]
    if len(sized) < _FEWEST_FILES and sum(size for _, size in sized) < _FEWEST_BYTES:
        return
    random.Random().shuffle(sized)
    with suppress(InputError):
        if all(is_stored(recording, store) for recording, _ in sized[:_SAMPLE]):
            return
    for are_large in (False, True):
        chosen = [recording for recording, size in sized if (size > _LARGEST_FILE) == are_large]
        jobs = [functools.partial(_put_in_store, recording, store) for recording in chosen]
        list(paced("Reading files", side_by_side(jobs, 0 if are_large else workers), len(jobs)))
