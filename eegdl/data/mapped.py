"""Arrays in files, with a checksum for each block. A process checks a block the first time that it reads from it."""

import functools
import math
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError

Floats = NDArray[np.float32]

_BLOCK = 1 << 16  # Bytes, at least. A block is a whole number of rows.
_ROWS = 32
_SWEEP = 256  # Blocks that are mapped at once.


def _rows_per_block(shape: tuple[int, ...]) -> int:
    return -(-_BLOCK // max(4, 4 * math.prod(shape[1:])))


@functools.lru_cache(maxsize=1 << 14)
def _checked_blocks(path: Path, stamp: str, count: int) -> NDArray[np.bool_]:
    """Which blocks of a file this process has found whole."""
    return np.zeros(count, dtype=bool)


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
    """A float32 array in a file. It is mapped only while it is read, so it never adds up in a process's memory.

    Its `Checksums` follow it in the file.

    Attributes:
        stamp: Differs for each version of the file.
    """

    path: Path
    shape: tuple[int, ...]
    stamp: str

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def _n_blocks(self) -> int:
        return -(-len(self) // _rows_per_block(self.shape))

    @property
    def file_size(self) -> int:
        return 4 * (math.prod(self.shape) + self._n_blocks)

    def _mapped(self) -> Floats:
        return np.asarray(np.memmap(self.path, np.float32, "r", shape=self.shape))

    def _are_whole(self, blocks: NDArray[np.intp]) -> bool:
        checked = _checked_blocks(self.path, self.stamp, self._n_blocks)
        unchecked = np.unique(blocks[~checked[blocks]])
        size = _rows_per_block(self.shape)
        for start in range(0, len(unchecked), _SWEEP):
            values = self._mapped()
            sums = np.memmap(self.path, "<u4", "r", offset=values.nbytes, shape=self._n_blocks)
            for block in unchecked[start : start + _SWEEP]:
                if zlib.crc32(values[block * size : (block + 1) * size].data) != sums[block]:
                    return False
                checked[block] = True
        return True

    def is_whole(self) -> bool:
        """Check all of it."""
        return self._are_whole(np.arange(self._n_blocks))

    def _check(self, blocks: NDArray[np.intp]) -> None:
        if not self._are_whole(blocks):
            with suppress(OSError):
                self.path.with_suffix(".json").unlink()
            raise InputError(
                f"{self.path} does not hold what was written to it: its disk may be failing. The entry is taken out "
                "of the store. Start again, and it is made anew."
            )

    def __getitem__(self, rows: slice | NDArray[np.intp]) -> Floats:
        size = _rows_per_block(self.shape)
        if isinstance(rows, slice):
            start, stop, _ = rows.indices(len(self))
            self._check(np.arange(start // size, -(-stop // size)))
            return self._mapped()[rows].copy()
        # Touching one row can map megabytes around it, so scattered rows are taken a few at a time.
        pieces = []
        for start in range(0, max(1, len(rows)), _ROWS):
            self._check(rows[start : start + _ROWS] // size)
            pieces.append(self._mapped()[rows[start : start + _ROWS]])
        return np.concatenate(pieces)
