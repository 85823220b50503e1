"""Running the fits of a plan that are not stored yet, in turn or in workers. That is all that resuming is."""

import logging
import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import torch

from eegdl.experiment.fits import Fit
from eegdl.experiment.monitor import Monitor
from eegdl.experiment.progress import Progress, Record
from eegdl.experiment.workbench import LoggerNeeded, Workbench
from eegdl.nn import Decoder, Network
from eegdl.notes import repeat
from eegdl.training import distributed
from eegdl.training.devices import device_for, devices_beside
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.parcel import Undeliverable
from eegdl.training.tracking import Tracker
from eegdl.training.trainer import shows_progress
from eegdl.training.workers import (
    WORTH_SPAWNING,
    WorkerCount,
    Workers,
    can_fork,
    limited_threads,
    result_of,
    worker_count,
    worker_number,
)

log = logging.getLogger(__name__)

_MOST_VALUES = 1 << 26  # Of features. With more, each worker's own copy of a fold could exhaust the memory.


class Executor(ExitStack):
    """Gives the result of each of some fits. Workers start on them at once, and end with the block.

    Args:
        fits: In the order in which their results will be asked for.
        folder: That of the run, if it has one.
        workers: How many. With 0 the fits run in this process, on all its threads.
        tracker: Gets the curves. It must not have started yet, as its threads would not survive a fork.
        quiet: Whether to show no progress.
    """

    def __init__(
        self,
        fits: Sequence[Fit],
        cache: FeatureCache,
        folder: Path | None = None,
        workers: WorkerCount = 0,
        tracker: Tracker | None = None,
        quiet: bool = True,
    ) -> None:
        super().__init__()
        self._futures: dict[str, Future[bytes]] = {}
        self._seconds: list[float] = []  # Of the fits that this process has run.
        self._workers_to_come = 0
        with ExitStack() as stack:
            if folder is None:
                temporary = stack.enter_context(
                    tempfile.TemporaryDirectory(prefix="eegdl-", ignore_cleanup_errors=True)
                )
                self._workbench = Workbench(cache, Progress(Path(temporary), is_kept=False))
            else:
                self._workbench = Workbench(cache, Progress(folder / "progress"), folder / "fits")
            self._missing = {fit.key: fit for fit in fits if not self._workbench.progress.has(fit)}
            count = _count_for(list(self._missing.values()), cache, workers)
            # The worker of a GPU has a share of the cores, to read ahead with.
            self._threads = max(1, torch.get_num_threads() // count) if count and cache.device.type == "cuda" else 1
            if count:
                self._compute_features()
                stack.enter_context(limited_threads(self._threads))
            self._workers = stack.enter_context(ExitStack())
            if workers != "auto" or can_fork() or _has_network(fits):  # A network's fits are known to be long.
                self._start_workers(count)
            else:
                self._workers_to_come = count
            self._monitor = stack.enter_context(Monitor(fits, tracker or Tracker(), quiet))
            self.push(stack.pop_all())

    def result(self, fit: Fit) -> Any:
        """A fit's result: from a worker, from the run's progress, or from this process."""
        record = self._from_worker(fit)
        was_seen = is_earlier = False
        if record is None:
            started = time.perf_counter()
            record, is_earlier = self._workbench.record(fit, self._monitor)
            was_seen = not is_earlier
            self._seconds += [] if is_earlier else [time.perf_counter() - started]
        self._missing.pop(fit.key, None)
        repeat(record.notes)
        self._monitor.finished(fit, record, was_seen, is_earlier)
        if self._workers_to_come and self._seconds_left() > WORTH_SPAWNING:
            self._start_workers(self._workers_to_come)
        return record.result

    def _seconds_left(self) -> float:
        return sum(self._seconds) / max(1, len(self._seconds)) * len(self._missing)

    def _compute_features(self) -> None:
        """Compute once what the workers would each compute."""
        for fit in self._missing.values():
            pipelines = [candidate.pipeline for candidate in fit.candidates.values()]
            self._workbench.cache.compute(pipelines, fit.training.alignment if fit.training.align else None)

    def _start_workers(self, count: int) -> None:
        """Hand out all that is missing. The pools go first, and a worker that needs one waits for it."""
        self._workers_to_come = 0
        pools = {pool.key: pool for fit in self._missing.values() for pool in fit.needs}
        fits = pools | self._missing
        if min(count, len(fits)) > 1:
            shared = self._workbench, fits, devices_beside(self._workbench.cache.device)
            with self._or_in_turn():
                workers = self._workers.enter_context(Workers(min(count, len(fits)), shared, self._threads))
                self._futures = {key: workers.submit(_work, key, key not in pools) for key in fits}

    def _from_worker(self, fit: Fit) -> Record | None:
        with self._or_in_turn():
            if fit.key in self._futures:
                return result_of(self._futures.pop(fit.key))
        return None

    @contextmanager
    def _or_in_turn(self) -> Iterator[None]:
        """Do without workers from here on, if the user's own code cannot run in them."""
        try:
            yield
        except (LoggerNeeded, Undeliverable) as reason:
            log.info(f"{reason} The fits go on in turn.")
            self._workers.close()
            self._futures = {}


def _work(shared: tuple[Workbench, dict[str, Fit], list[torch.device]], key: str, is_wanted: bool) -> Record | None:
    workbench, fits, devices = shared
    device = devices[worker_number() % len(devices)]
    if device.index is not None and torch.cuda.is_available():
        torch.cuda.set_device(device)
    workbench.cache.device = device_for(device.type)
    record, _ = workbench.record(fits[key])
    return record if is_wanted else None


def _count_for(fits: Sequence[Fit], cache: FeatureCache, asked: WorkerCount) -> int:
    """The number of workers for these fits. With 0 they are left to this process, with all its threads."""
    count = worker_count(asked)
    if distributed.size() > 1 and asked not in ("auto", 0):
        log.info(f"workers={asked} has no effect, as the models train with DDP.")
    if distributed.size() > 1 or not fits:
        return 0
    if asked != "auto":
        return count
    training = fits[0].training
    if training.compile or shows_progress(training):  # Each would compile anew, or overwrite the others' bars.
        return 0
    if cache.device.type == "cuda":
        n_devices = min(len(devices_beside(cache.device)), len(fits))
        return n_devices if count and n_devices > 1 else 0
    sizes = [math.prod(candidate.pipeline.prepared.shape) for fit in fits for candidate in fit.candidates.values()]
    return 0 if _has_network(fits) or len(cache.windows) * max(sizes) > _MOST_VALUES else count


def _has_network(fits: Sequence[Fit]) -> bool:
    candidates = (candidate for fit in fits for candidate in fit.candidates.values())
    return any(isinstance(one, Decoder) and isinstance(one.head, Network) for one in candidates)
