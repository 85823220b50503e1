"""Writing files so that a reader sees all of one or none of it."""

import errno
import functools
import logging
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

log = logging.getLogger(__name__)

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def is_writable(folder: Path) -> bool:
    """Whether a folder takes new files, or can be made. A cluster's nodes often mount the home folder read-only."""
    try:
        folder = folder.expanduser()
        with tempfile.TemporaryFile(dir=next(part for part in (folder, *folder.parents) if part.exists())):
            return True
    except (OSError, RuntimeError):  # The second, where a user has no home folder.
        return False


@functools.cache
def _temporary_cache(unwritable: Path) -> Path:
    """A folder of this user's alone, which later runs find again."""
    folder = Path(tempfile.gettempdir(), f"eegdl-cache-{os.getuid() if hasattr(os, 'getuid') else 'user'}")
    folder.mkdir(0o700, exist_ok=True)
    if hasattr(os, "getuid") and folder.lstat().st_uid != os.getuid():
        folder = Path(tempfile.mkdtemp(prefix="eegdl-cache-"))
    log.warning(f"{unwritable} cannot be written to, so the store is in {folder}. EEGDL_CACHE names another folder.")
    return folder


def cache_home() -> Path:
    """The cache folder: ``$EEGDL_CACHE``, else ``eegdl`` in the user's, or a temporary one if that is read-only."""
    if os.environ.get("EEGDL_CACHE"):
        return Path(os.environ["EEGDL_CACHE"]).expanduser()
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "eegdl"
    return default.expanduser() if is_writable(default) else _temporary_cache(default)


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
