"""Arrays in files, with a checksum for each block. A process checks a block the first time that it reads from it."""

import functools
import itertools
import math
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError

Floats = NDArray[np.float32]

_BLOCK = 1 << 16  # Bytes, at least. A block is a whole number of rows.


def _rows_per_block(shape: tuple[int, ...]) -> int:
    return -(-_BLOCK // max(4, 4 * math.prod(shape[1:])))


@functools.lru_cache(maxsize=1 << 16)
def _checked_blocks(stamp: str, count: int) -> bytearray:
    """A 1 for each block of a file that this process has found whole."""
    return bytearray(count)


class Checksums:
    """The CRC-32 of each block of an array that comes in pieces."""

    def __init__(self) -> None:
        self._sums: list[int] = []
        self._room = 0  # The rows that the last block still lacks.

    def add(self, piece: Floats) -> None:
        while len(piece):
            if not self._room:
                self._room = _rows_per_block(piece.shape)
                self._sums.append(0)
            head, piece = piece[: self._room], piece[self._room :]
            self._sums[-1] = zlib.crc32(head.data, self._sums[-1])
            self._room -= len(head)

    def __bytes__(self) -> bytes:
        return np.array(self._sums, "<u4").tobytes()


@dataclass(frozen=True)
class Mapped:
    """A float32 array in a file. Rows are read as they are asked for, so it never adds up in a process's memory.

    Its `Checksums` follow it in the file.

    Attributes:
        stamp: Differs for each version of the file.
    """

    path: Path
    shape: tuple[int, ...]
    stamp: str

    def __len__(self) -> int:
        return self.shape[0]

    @functools.cached_property
    def _row_bytes(self) -> int:
        return 4 * math.prod(self.shape[1:])

    @functools.cached_property
    def _block_rows(self) -> int:
        return _rows_per_block(self.shape)

    @functools.cached_property
    def _n_blocks(self) -> int:
        return -(-len(self) // self._block_rows)

    @property
    def file_size(self) -> int:
        return len(self) * self._row_bytes + 4 * self._n_blocks

    def _open(self) -> FileIO:
        try:
            return FileIO(self.path)
        except FileNotFoundError:
            raise InputError(f"{self.path} is gone from the store. Start again, and it is made anew.") from None

    def _are_whole(self, file: FileIO, start: int, stop: int) -> bool:
        """Whether the blocks of these rows match their checksums."""
        checked = _checked_blocks(self.stamp, self._n_blocks)
        last = -(-stop // self._block_rows)
        block = start // self._block_rows
        while (block := checked.find(0, block, last)) >= 0:
            first = block * self._block_rows
            content = bytearray(min(self._block_rows, len(self) - first) * self._row_bytes)
            checksum = bytearray(4)
            is_read = _fill(content, file, first * self._row_bytes)
            is_read &= _fill(checksum, file, len(self) * self._row_bytes + 4 * block)
            if not is_read or zlib.crc32(content) != int.from_bytes(checksum, "little"):
                return False
            checked[block] = 1
        return True

    def is_whole(self) -> bool:
        """Whether every block matches its checksum."""
        with self._open() as file:
            return self._are_whole(file, 0, len(self))

    def _damage(self) -> InputError:
        """Take the entry out of the store, and say so."""
        with suppress(OSError):
            self.path.with_suffix(".json").unlink()
        return InputError(
            f"{self.path} does not hold what was written to it: its disk may be failing. The entry is taken out "
            "of the store. Start again, and it is made anew."
        )

    def check(self, starts: Sequence[int], length: int) -> None:
        """Check ``length`` rows from each start, for a reader that takes them from the file by itself."""
        with self._open() as file:
            if not all(self._are_whole(file, start, start + length) for start in starts):
                raise self._damage()

    def _read(self, file: FileIO, start: int, out: Floats) -> None:
        is_whole = self._are_whole(file, start, start + len(out))
        if not (is_whole and (not out.size or _fill(out.data.cast("B"), file, start * self._row_bytes))):
            raise self._damage()

    def stretches(self, starts: Sequence[int], length: int) -> Floats:
        """``length`` rows from each start, as ``(starts, length, ...)``."""
        out = np.empty((len(starts), length, *self.shape[1:]), np.float32)
        with self._open() as file:
            for i, start in enumerate(starts):
                self._read(file, start, out[i])
        return out

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> Floats:
        if isinstance(rows, slice):
            start, stop, step = rows.indices(len(self))
            return self.stretches([start], max(0, stop - start))[0, ::step]
        if len(rows) and not 0 <= rows.min() <= rows.max() < len(self):
            raise IndexError(f"There are {len(self)} rows, and {rows.min()} to {rows.max()} are asked for.")
        out = np.empty((len(rows), *self.shape[1:]), np.float32)
        firsts = np.flatnonzero(np.diff(rows, prepend=-2) != 1).tolist()  # Of each run of consecutive rows.
        with self._open() as file:
            for first, last in itertools.pairwise([*firsts, len(rows)]):
                self._read(file, int(rows[first]), out[first:last])
        return out


def _fill(buffer: bytearray | memoryview, file: FileIO, place: int) -> bool:
    """Read from a place until the buffer is full, which one call need not do. Returns whether it is."""
    file.seek(place)
    filled = file.readinto(buffer) or 0
    while filled < len(buffer) and (count := file.readinto(memoryview(buffer)[filled:])):
        filled += count
    return filled == len(buffer)
