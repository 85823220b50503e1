"""A thread that empties an LSL inlet while its reader is busy."""

import threading
from collections import deque
from typing import Any

import numpy as np

MOST = 8192  # Samples at which a pull ends.
_POLL = 0.05  # Seconds between two looks at whether the receiver was closed.


class Receiver:
    """Keeps an inlet's samples until they are pulled, as liblsl discards those that it holds when a stream ends.

    Args:
        inlet: An open ``pylsl.StreamInlet``.
        room: How many samples are kept. More wait in the inlet, which has a limit of its own.
    """

    def __init__(self, inlet: Any, room: float) -> None:
        self.inlet = inlet
        self._room = room
        self._chunks: deque[tuple[Any, Any]] = deque()
        self._count = 0
        self._error: Exception | None = None
        self._changed = threading.Condition()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._receive, name="eegdl receiver", daemon=True)
        self._thread.start()

    def _receive(self) -> None:
        while not self._closed.is_set():
            if self._count >= self._room:
                self._closed.wait(_POLL)
                continue
            try:
                samples, stamps = self.inlet.pull_chunk(_POLL, MOST, min_samples=1, as_numpy=True)
            except Exception as error:
                self._error = error
                return
            if len(stamps):
                with self._changed:
                    self._chunks.append((samples, stamps))
                    self._count += len(stamps)
                    self._changed.notify()

    def pull(self, timeout: float) -> tuple[Any, Any]:
        """The oldest samples and their time stamps. What ended the stream is raised once none is left."""
        with self._changed:
            if self._error and not self._chunks:
                raise self._error
            if not self._changed.wait_for(lambda: self._chunks, timeout):
                return [], []
            chunks = []
            rest = self._count - MOST
            while self._chunks and self._count > rest:
                chunks.append(self._chunks.popleft())
                self._count -= len(chunks[-1][1])
        samples, stamps = zip(*chunks, strict=True)
        return np.concatenate(samples), np.concatenate(stamps)

    def close(self) -> None:
        """End the thread, and leave the stream."""
        self._closed.set()
        if threading.current_thread() is not self._thread:  # The garbage collector calls this in any thread.
            self._thread.join()
            self.inlet = None
            self._error = None  # Its traceback holds the inlet too.
