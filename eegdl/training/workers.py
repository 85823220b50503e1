"""Processes that work beside this one. Each has one thread, so no result depends on how many there are.

They are forked where that is safe, which is quick. Anywhere else they are spawned, and import their libraries anew.
"""

import copy
import ctypes
import functools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

import threadpoolctl
import torch

from eegdl.errors import InputError, check_count
from eegdl.notes import holding_back, repeat
from eegdl.pace import Estimate, is_shown, showing_pace
from eegdl.training.parcel import Parcel, Undeliverable

T = TypeVar("T")
WorkerCount = int | str  # Or auto.

# torch's generator, its number of threads and Lightning's switches belong to the whole process. So threads take turns.
TURN = threading.RLock()

WORTH_SPAWNING = 30.0  # Seconds of work that must be left. A spawned worker takes some to import its libraries.

_MOST_WORKERS = 16
_KEPT_BYTES = 1 << 28
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # As glibc numbers them.
_NAME = "eegdl-worker-"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_shared: list[Callable[[], Any]] = []  # In a worker: gives the first argument of all its jobs.


def can_fork() -> bool:
    """Whether a fork is safe. It is not beside the threads of a GPU's autograd, or while the main thread runs on."""
    is_allowed = sys.platform == "linux" and multiprocessing.get_start_method(allow_none=True) in (None, "fork")
    return is_allowed and not torch.cuda.is_available() and threading.current_thread() is threading.main_thread()


def worker_count(asked: WorkerCount) -> int:
    """The number of workers for a value of ``workers``. A daemon process can start none."""
    if asked != "auto":
        check_count("workers, unless it is auto,", asked, least=0)
    if multiprocessing.current_process().daemon:
        return 0
    return min(torch.get_num_threads(), _MOST_WORKERS) if asked == "auto" else int(asked)


@contextmanager
def limited_threads(count: int = 1) -> Iterator[None]:
    with TURN:
        before = torch.get_num_threads()
        try:
            with threadpoolctl.threadpool_limits(count):
                torch.set_num_threads(count)
                yield
        finally:
            torch.set_num_threads(before)


class Workers(ExitStack):
    """Processes that run functions of one ``shared`` object. They end with the block, or with this process.

    Args:
        count: How many.
        shared: The first argument of every function. Forked workers inherit it, and spawned ones get a copy.
        threads: Those of each worker.
        fork: Whether to fork where that is safe.
    """

    def __init__(self, count: int, shared: object, threads: int = 1, fork: bool = True) -> None:
        super().__init__()
        self._processes: list[BaseProcess] = []
        if fork and can_fork():
            context: Any = multiprocessing.get_context("fork")
        else:
            from joblib.externals import loky

            # Unlike Python's own way of spawning, this does not run the user's script again.
            context = loky.backend.get_context("loky")
            shared = self.enter_context(Parcel.of(shared))
        lifeline, held_end = multiprocessing.Pipe(duplex=False)
        self.callback(lifeline.close)
        self.callback(held_end.close)
        inherited_end = None if isinstance(shared, Parcel) else held_end
        set_up = shared, threads, lifeline, inherited_end
        self._pool = ProcessPoolExecutor(count, self._watching(context), _set_up, set_up)
        self.callback(self._end)

    def _watching(self, context: Any) -> Any:
        """A context that keeps its processes, which a pool would otherwise only wait for."""

        def process(**arguments: Any) -> BaseProcess:
            self._processes.append(context.Process(**arguments, name=f"{_NAME}{len(self._processes)}"))
            return self._processes[-1]

        watching = copy.copy(context)
        watching.Process = process
        return watching

    def _end(self) -> None:
        for process in self._processes:
            if process.pid is not None and process.is_alive():
                with suppress(OSError):  # It has ended meanwhile.
                    os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._pool.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[bytes]:
        """Start ``function(shared, *arguments)`` as soon as a worker is free. `result_of` gives its value."""
        with warnings.catch_warnings(), _explaining_deaths():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # The other threads are idle pools.
            return self._pool.submit(_run, function, arguments, is_shown.get())


def result_of(future: Future[bytes]) -> Any:
    """Wait for a job, and pass on what it logged."""
    with _explaining_deaths():
        value, notes = pickle.loads(future.result())
    repeat(notes)
    return value


@contextmanager
def _explaining_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool:
        raise InputError(
            "A worker has ended, most likely for lack of memory. Go on with resume=true workers=1."
        ) from None


def side_by_side(jobs: Sequence[Callable[[], T]], workers: WorkerCount) -> Generator[T, None, None]:
    """The results of short jobs, in order. Left to choose, it spawns workers only once much work is seen to be left."""
    count = worker_count(workers)
    estimate = Estimate(len(jobs))
    starts_in_turn = workers == "auto" and not can_fork()
    while starts_in_turn and estimate.done < len(jobs) and estimate.seconds_left() <= WORTH_SPAWNING:
        yield jobs[estimate.done]()
        estimate.done += 1
    jobs = jobs[estimate.done :]
    with ExitStack() as stack:
        if count:
            stack.enter_context(limited_threads())
        n_done = 0
        if min(count, len(jobs)) > 1:
            with suppress(Undeliverable):  # Then they run in turn.
                pool = stack.enter_context(Workers(min(count, len(jobs)), jobs))
                waiting = deque(pool.submit(_call_numbered, number) for number in range(len(jobs)))
                while waiting:
                    yield result_of(waiting.popleft())
                    n_done += 1
        yield from (job() for job in jobs[n_done:])


def worker_number() -> int:
    """The number of this process among its `Workers`, from 0."""
    return int(multiprocessing.current_process().name.removeprefix(_NAME))


def _call_numbered(jobs: Sequence[Callable[[], T]], number: int) -> T:
    return jobs[number]()


def _set_up(shared: object, threads: int, lifeline: Connection, inherited_end: Connection | None) -> None:
    """Make this process a worker. Signals are its parent's to answer, and it does not outlive that."""
    for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    if inherited_end is not None:
        inherited_end.close()
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(threads)))
    _keep_freed_memory()
    if isinstance(shared, Parcel):
        multiprocessing.set_start_method("spawn", force=True)  # Its own children would not know loky's.

    @functools.cache
    def opened() -> Any:
        """The shared object. The first job opens it, so that a failure is that job's, and reaches the user."""
        content = shared.open() if isinstance(shared, Parcel) else shared
        threadpoolctl.threadpool_limits(threads)  # Only now are all the libraries loaded.
        torch.set_num_threads(threads)
        return content

    _shared[:] = [opened]


def _keep_freed_memory() -> None:
    """Have glibc use large arrays' memory again. By itself it gives that back, and each page then faults anew."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt and mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES // 2):
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)


def _end_with_parent(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)


def _run(function: Callable[..., Any], arguments: tuple[Any, ...], shows_pace: bool) -> bytes:
    shared = _shared[0]()
    with holding_back() as notes, showing_pace(shows_pace):
        value = function(shared, *arguments)
    return pickle.dumps((value, notes))  # As bytes, or torch would send its tensors through shared memory.
