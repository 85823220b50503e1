"""Forked processes that work ahead of a run. Each has one thread, so no result depends on how many there are."""

import ctypes
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

import threadpoolctl
import torch

from eegdl.errors import InputError
from eegdl.workflows.notes import noting_records

T = TypeVar("T")
Jobs = Mapping[Hashable, Callable[[], Any]]

FORK = multiprocessing.get_context("fork" if sys.platform == "linux" else None)
MOST_WORKERS = 16
_SET_PARENT_DEATH_SIGNAL = 1  # Of Linux's prctl.
_inherited: list[Callable[[], Any]] = []  # A forked worker finds its jobs here, so they need not be pickled.


def can_fork() -> bool:
    """Where there is a GPU, autograd has threads that do not survive a fork."""
    return sys.platform == "linux" and not torch.cuda.is_available() and not multiprocessing.current_process().daemon


class Ahead:
    """The results of the jobs that workers have taken."""

    def __init__(self, futures: Mapping[Hashable, Future[bytes]] | None = None) -> None:
        self._futures = dict(futures or {})

    def has(self, key: Hashable) -> bool:
        return key in self._futures

    def result(self, key: Hashable, otherwise: Callable[[], T]) -> T:
        """Wait for a job, and pass on what it logged. If no worker has it, call ``otherwise``."""
        if key not in self._futures:
            return otherwise()
        try:
            value, records = pickle.loads(self._futures.pop(key).result())
        except BrokenProcessPool:
            raise InputError(
                "A worker has ended, most likely for lack of memory. Go on with resume=true workers=1."
            ) from None
        for name, level, message in records:
            logging.getLogger(name).log(level, message)
        return value


@contextmanager
def one_thread() -> Iterator[None]:
    n_threads = torch.get_num_threads()
    try:
        with threadpoolctl.threadpool_limits(1):
            torch.set_num_threads(1)
            yield
    finally:
        torch.set_num_threads(n_threads)


@contextmanager
def working_ahead(jobs: Jobs, count: int) -> Iterator[Ahead]:
    """Start the jobs, in order, in ``count`` workers. Those are ended with the block."""
    earlier_children = set(multiprocessing.active_children())
    _inherited[:] = jobs.values()
    pool = ProcessPoolExecutor(count, FORK, _set_up, (os.getpid(),))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # The other threads are idle pools.
            futures = {key: pool.submit(_run, number) for number, key in enumerate(jobs)}
        workers = set(multiprocessing.active_children()) - earlier_children
        try:
            yield Ahead(futures)
        finally:
            for worker in workers:
                worker.kill()
    finally:
        pool.shutdown(cancel_futures=True)
        _inherited.clear()


def _set_up(parent: int) -> None:
    """Signals are the run's to answer, and no worker outlives it."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def _run(number: int) -> bytes:
    with noting_records() as records:
        value = _inherited[number]()
    return pickle.dumps((value, records))
