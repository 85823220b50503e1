"""Reading stretches of ``(time, channels)`` files as centred ``(channels, time)`` windows, without Python's lock."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from eegdl.functional.kernels.threads import compiled_exactly

Array = NDArray[np.float32]
Indices = NDArray[np.intp]

SIDE = 8  # Of a tile that is transposed in the registers. A window has at least as many samples.
_READ_ONLY = 0
_open = types.ExternalFunction("open", types.intc(types.uintp, types.intc))
_pread = types.ExternalFunction("pread", types.intp(types.intc, types.uintp, types.uintp, types.int64))
_close = types.ExternalFunction("close", types.intc(types.intc))


@intrinsic
def _turn(typing: Any, tile: Any, stride: Any, firsts: Any, means: Any, rows: Any, offset: Any) -> Any:
    """Centre a tile and transpose it, which the compiler would do a value at a time.

    All are addresses or distances, in bytes. ``rows`` holds the address of each channel's row, to which ``offset``
    is added.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        tile, stride, firsts, means, rows, offset = arguments
        vector = ir.VectorType(ir.FloatType(), SIDE)

        def pointer(address: Any, step: Any, count: int, kind: Any = vector) -> Any:
            return builder.inttoptr(builder.add(address, builder.mul(step, step.type(count))), kind.as_pointer())

        first, mean = (builder.load(pointer(one, stride, 0), align=4, typ=vector) for one in (firsts, means))
        lines = [builder.load(pointer(tile, stride, t), align=4, typ=vector) for t in range(SIDE)]
        lines = [builder.fsub(builder.fsub(line, first), mean) for line in lines]
        half = SIDE // 2
        zipped = [i // 2 + i % 2 * SIDE for i in range(2 * SIDE)]
        masks = [ir.VectorType(ir.IntType(32), SIDE)(part) for part in (zipped[:SIDE], zipped[SIDE:])]
        for _ in range(half.bit_length()):  # So many perfect shuffles make a transposition.
            lines = [builder.shuffle_vector(lines[i], lines[i + half], mask) for i in range(half) for mask in masks]
        for channel, line in enumerate(lines):
            row = builder.load(pointer(rows, rows.type(rows.type.width // 8), channel, rows.type), typ=rows.type)
            builder.store(line, pointer(row, offset, 1), align=4)

    return types.void(*[types.intp] * 6), build


@compiled_exactly
def _centre(stretch: Array, means: Array, rows: Indices) -> None:
    """Write each channel, less its mean, to the address in ``rows``. It may read up to a tile's side past each."""
    length, width = stretch.shape
    firsts = stretch[0]
    means[:] = 0
    for t in range(length):
        for channel in range(width):
            means[channel] += stretch[t, channel] - firsts[channel]
    means /= np.float32(length)
    origin = np.intp(stretch.ctypes.data)
    for channel in range(0, width, SIDE):
        own_means = np.intp(means.ctypes.data) + 4 * channel
        own_rows = np.intp(rows.ctypes.data) + rows.itemsize * channel
        for start in range(0, length, SIDE):
            t = min(start, length - SIDE)
            _turn(origin + 4 * (t * width + channel), 4 * width, origin + 4 * channel, own_means, own_rows, 4 * t)


@compiled_exactly
def read(
    paths: NDArray[np.uint8], files: Indices, starts: Indices, width: int, picks: Indices, x: Array, places: Indices
) -> bool:
    """Put some channels of each stretch at its place in ``x``. Returns whether all could be read.

    Args:
        paths: A row for each file, which ends with a 0.
        files, starts: Of each stretch. Those of one file come together.
        width: The files' channels.
        picks: Those of ``x``, each once.
    """
    length = x.shape[2]
    room = np.zeros((length + SIDE) * width + length, np.float32)
    stretch = room[: length * width].reshape(length, width)
    unused = room[len(room) - length :]
    means = np.zeros(width + SIDE, np.float32)
    rows = np.full(width + SIDE, np.intp(unused.ctypes.data))
    file = -1
    descriptor = np.intc(-1)
    is_whole = True
    for item in range(len(files)):
        if files[item] != file:
            if descriptor >= 0:
                _close(descriptor)
            file = files[item]
            descriptor = _open(paths[file].ctypes.data, _READ_ONLY)
        is_whole = _pread(descriptor, stretch.ctypes.data, stretch.nbytes, 4 * width * starts[item]) == stretch.nbytes
        if not is_whole:
            break
        for i, channel in enumerate(picks):
            rows[channel] = np.intp(x.ctypes.data) + places[item] * x.strides[0] + i * x.strides[1]
        _centre(stretch, means, rows)
    if descriptor >= 0:
        _close(descriptor)
    return is_whole
