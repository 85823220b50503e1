"""What a store holds, and removing what has not been used for longest."""

import itertools
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegdl.data.store import Store, description_of, remove_abandoned, remove_entry
from eegdl.errors import InputError

_KINDS = ("signals", "features")
_ENTRY = re.compile(r"[0-9a-f]{64}\.f32")  # Nothing else is ever removed, whichever folder is named.


@dataclass(frozen=True)
class Entry:
    """An array's file, its size in bytes, and when a run last asked for it."""

    path: Path
    size: int
    used: float

    def title(self) -> str:
        with suppress(OSError, ValueError, KeyError):
            return str(description_of(self.path)["summary"]["title"])
        return "?"


def entries_of(store: Store) -> list[Entry]:
    """A store's entries, the latest used first."""
    entries = []
    for path in itertools.chain.from_iterable((store.root / kind).glob("*.f32") for kind in _KINDS):
        with suppress(FileNotFoundError):
            if _ENTRY.fullmatch(path.name):
                statuses = [file.stat() for file in (path, path.with_suffix(".json")) if file == path or file.exists()]
                entries.append(Entry(path, sum(status.st_size for status in statuses), statuses[-1].st_mtime))
    return sorted(entries, key=lambda entry: -entry.used)


def downloaded_bytes(store: Store) -> int:
    return sum(file.stat().st_size for file in (store.root / "downloads").rglob("*") if file.is_file())


def trim(store: Store, most_bytes: float) -> list[Entry]:
    """Keep the latest used entries, as many as fit. Returns the others, which are removed."""
    entries = entries_of(store)
    totals = itertools.accumulate(entry.size for entry in entries)
    removed = [entry for entry, total in zip(entries, totals, strict=True) if total > most_bytes]
    try:
        for entry in removed:
            remove_entry(entry.path)
        for folder in {entry.path.parent for entry in entries}:
            remove_abandoned(folder)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be removed: {error.strerror}.") from error
    return removed
