"""The store: arrays on disk under a key, written once, whole or not at all, and shared by any number of jobs."""

import functools
import hashlib
import json
import os
import shutil
import time
import uuid
import weakref
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.data.mapped import Checksums, Floats, Mapped
from eegdl.errors import InputError
from eegdl.files import atomic, locked, write_text

Summary = dict[str, Any]

_ABANDONED = 24 * 3600  # Seconds after which a temporary file is taken to be that of a killed job.
_LENT = 1 / 16  # Of the free space.


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@functools.cache
def code_digest(*packages: str) -> str:
    """A digest of some modules' source, so that what other code computed is never taken from the store."""
    files = []
    for name in packages:
        path = Path(__file__).parent.parent / name
        files += sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return digest_of(*(file.read_bytes() for file in files))


def _stamp_of(file: Path) -> str:
    """What changes whenever a file is written to, or replaced."""
    status = file.stat()
    return digest_of(str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


@functools.cache
def remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of killed jobs. A process does this once for each folder."""
    for stale in folder.glob(f".{'?' * 64}.*.tmp"):
        with suppress(FileNotFoundError):
            if time.time() - stale.stat().st_mtime > _ABANDONED:
                stale.unlink()


def _lock_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


def remove_entry(path: Path) -> None:
    for file in (path.with_suffix(".json"), path, _lock_of(path)):
        file.unlink(missing_ok=True)


def _remove_own(path: Path, maker: int) -> None:
    if os.getpid() == maker:  # A forked worker has a copy of the array, whose end says nothing.
        with suppress(OSError):
            remove_entry(path)


@dataclass(frozen=True)
class Store:
    root: Path

    @contextmanager
    def writing(self, path: Path) -> Iterator[None]:
        """Let one job at a time make ``path``. The lock only saves work: files appear by renaming, lock or not."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            remove_abandoned(path.parent)
            with locked(_lock_of(path)):
                yield
        except OSError as error:
            raise InputError(
                f"Cannot write to the store {self.root}: {error.strerror or error}. Free some space, or choose "
                "another folder with data.store=."
            ) from error

    def content(self, file: Path) -> str:
        """A file's SHA-256. It is read again only if its size, its times or its inode have changed."""
        try:
            status = file.stat()
            record = self.root / "files" / _stamp_of(file)
            with suppress(OSError, ValueError):
                digest = record.read_text()
                if len(digest) == 64:
                    return digest
            with file.open("rb") as opened:
                digest = hashlib.file_digest(opened, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"{file} cannot be opened: {error.strerror}.") from error
        # A file system's clock is coarse: a file that is this new could change again with no trace in its times.
        if time.time() - status.st_ctime > 0.05:
            with suppress(OSError):
                record.parent.mkdir(parents=True, exist_ok=True)
                write_text(record, digest)
        return digest

    def _path(self, kind: str, key: str) -> Path:
        return self.root / kind / f"{key}.f32"

    def has(self, kind: str, key: str) -> bool:
        return _whole(self._path(kind, key)) is not None

    def fetch(self, kind: str, key: str, make: Callable[[Summary], Iterable[Floats]]) -> tuple[Mapped, Summary]:
        """The array and summary under ``key``, which are made if they are missing or damaged.

        ``make`` yields the array in pieces along its first axis, and fills in the summary.
        """
        path = self._path(kind, key)
        entry = _whole(path)
        if entry:
            with suppress(OSError):
                os.utime(path.with_suffix(".json"))  # Its time is that of the last use.
            return entry
        with self.writing(path):
            entry = _whole(path)
            if entry:
                return entry
            summary: Summary = {}
            shape = [0]
            checksums = Checksums()
            with atomic(path) as temporary, temporary.open("wb") as file:
                for piece in make(summary):
                    values = np.ascontiguousarray(piece, dtype=np.float32)
                    file.write(values.data)
                    checksums.add(values)
                    shape = [shape[0] + len(piece), *piece.shape[1:]]
                file.write(bytes(checksums))
            array = Mapped(path, tuple(shape), _stamp_of(path))
            _describe(array, summary)
        return array, summary

    def can_lend(self, n_bytes: int) -> bool:
        """Whether an array that only saves time would leave most of the free space to other jobs."""
        try:
            return os.access(self.root, os.W_OK) and n_bytes <= _LENT * shutil.disk_usage(self.root).free
        except OSError:
            return False

    def borrow(self, kind: str, make: Callable[[Summary], Iterable[Floats]]) -> Mapped:
        """An array that no key can stand for. It is removed when this process no longer has it."""
        array, _ = self.fetch(kind, digest_of(uuid.uuid4()), make)
        weakref.finalize(array, _remove_own, array.path, os.getpid())
        return array


def _describe(array: Mapped, summary: Summary) -> None:
    """Write the file that makes an entry count. Its first line is the checksum of the second."""
    text = json.dumps({"shape": array.shape, "stamp": array.stamp, "summary": summary})
    write_text(array.path.with_suffix(".json"), f"{zlib.crc32(text.encode())}\n{text}")


def description_of(path: Path) -> dict[str, Any]:
    """What `_describe` wrote of an entry. Raises ``OSError`` or ``ValueError`` if that is missing or damaged."""
    checksum, text = path.with_suffix(".json").read_bytes().split(b"\n")
    if int(checksum) != zlib.crc32(text):
        raise ValueError("its checksum is wrong")
    return json.loads(text)


def _whole(path: Path) -> tuple[Mapped, Summary] | None:
    """An entry, unless it is missing or damaged. All of it is read only if it has been touched since it was made."""
    with suppress(OSError, ValueError):
        entry = description_of(path)
        array = Mapped(path, tuple(entry["shape"]), _stamp_of(path))
        if array.stamp == entry["stamp"]:
            return array, entry["summary"]
        if path.stat().st_size == array.file_size and array.is_whole():
            with suppress(OSError):
                _describe(array, entry["summary"])
            return array, entry["summary"]
    return None
