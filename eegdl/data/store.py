"""The store: arrays on disk under a key, written once, whole or not at all, and shared by any number of jobs."""

import functools
import hashlib
import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError
from eegdl.files import atomic, locked, write_text

Floats = NDArray[np.float32]
Summary = dict[str, Any]

_ROWS = 32
_ABANDONED = 24 * 3600  # Seconds after which a temporary file is taken to be that of a killed job.


def digest_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@functools.cache
def code_digest(*packages: str) -> str:
    """Of the source of eegdl's packages, so that what other code computed is never taken from the store."""
    files = []
    for name in packages:
        files += sorted((Path(__file__).parent.parent / name).rglob("*.py"))
    return digest_of(*(file.read_bytes() for file in files))


@dataclass(frozen=True)
class Mapped:
    """A float32 array in a file. It is mapped only while it is read, so it never adds up in a process's memory."""

    path: Path
    shape: tuple[int, ...]

    def __len__(self) -> int:
        return self.shape[0]

    def _mapped(self) -> Floats:
        return np.asarray(np.memmap(self.path, np.float32, "r", shape=self.shape))

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> Floats:
        if isinstance(rows, slice):
            return self._mapped()[rows].copy()
        # Touching one row can map megabytes around it, so scattered rows are taken a few at a time.
        return np.concatenate([self._mapped()[rows[i : i + _ROWS]] for i in range(0, max(1, len(rows)), _ROWS)])


@dataclass(frozen=True)
class Store:
    root: Path

    @contextmanager
    def writing(self, path: Path) -> Iterator[None]:
        """Let one job at a time make ``path``. The lock only saves work: files appear by renaming, lock or not."""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            for stale in path.parent.glob(f".{path.stem}*.tmp"):
                with suppress(FileNotFoundError):
                    if time.time() - stale.stat().st_mtime > _ABANDONED:
                        stale.unlink()
            with locked(path.with_name(f".{path.name}.lock")):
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
            state = digest_of(
                str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
            )
            record = self.root / "files" / state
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
        """The array and summary under ``key``. If they are missing or damaged, ``make`` yields the array in pieces
        along its first axis, and fills in the summary."""
        path = self._path(kind, key)
        entry = _whole(path)
        if entry:
            return entry
        with self.writing(path):
            entry = _whole(path)
            if entry:
                return entry
            summary: Summary = {}
            shape = [0]
            with atomic(path) as temporary, temporary.open("wb") as file:
                for piece in make(summary):
                    file.write(np.ascontiguousarray(piece, dtype=np.float32).data)
                    shape = [shape[0] + len(piece), *piece.shape[1:]]
            write_text(path.with_suffix(".json"), json.dumps({"shape": shape, "summary": summary}))
        return Mapped(path, tuple(shape)), summary


def _whole(path: Path) -> tuple[Mapped, Summary] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        entry = json.loads(path.with_suffix(".json").read_bytes())
        if path.stat().st_size == 4 * np.prod(entry["shape"]):
            return Mapped(path, tuple(entry["shape"])), entry["summary"]
    return None
