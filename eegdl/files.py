"""Writing files so that a reader sees all of one or none of it."""

import errno
import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

log = logging.getLogger(__name__)

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def cache_home() -> Path:
    """``$EEGDL_CACHE``, or else ``eegdl`` in the user's cache folder."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "eegdl"
    return Path(os.environ.get("EEGDL_CACHE") or default).expanduser()


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and rename it to ``path`` if the block succeeds."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Hold a lock that ends with the process. Unless it is to ``wait``, yields whether it got it.

    Some cluster file systems have no locks. There it goes on without, since a marker file would outlive a kill.
    """
    lock = filelock.FileLock(path, fallback_to_soft=False)
    got = True
    try:
        lock.acquire(blocking=wait)
    except filelock.Timeout:
        got = False
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        log.warning("A file system has no locks. Let only one process at a time work on a sweep or a library there.")
    try:
        yield got
    finally:
        lock.release()
