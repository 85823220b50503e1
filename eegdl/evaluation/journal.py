"""Optuna's journal file, kept readable when a worker is killed in the middle of a line."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

_RECORD_START = b'{"op_code"'


def _is_record(line: bytes) -> bool:
    try:
        return line.endswith(b"\n") and isinstance(json.loads(line), dict)
    except ValueError:
        return False


def _torn_spans(path: Path) -> Iterator[tuple[int, int]]:
    """The start and length of each unfinished record. Another may have been appended to it, on the same line."""
    start = 0
    for line in path.read_bytes().splitlines(keepends=True):
        if line.strip(b" ") and not _is_record(line):
            last = max(0, line.rfind(_RECORD_START))
            yield start, last if _is_record(line[last:]) else len(line)
        start += len(line)


def mend(path: Path, lock: Any) -> None:
    """Blank out torn records. The others keep their places, which workers that are running have noted."""
    if not path.exists() or not any(_torn_spans(path)):
        return
    lock.acquire()  # What looked torn may have been in the writing.
    try:
        with path.open("r+b") as file:
            for start, length in list(_torn_spans(path)):
                log.warning(f"{path.name}: A record that a killed worker left unfinished is dropped.")
                file.seek(start)
                file.write(b" " * length)
    finally:
        lock.release()
