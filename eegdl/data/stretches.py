"""Centred windows that are just a stretch of their recording, with no margin to mirror and no rate to change."""

import functools
import itertools
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from eegdl.data.mapped import Floats, Mapped
from eegdl.data.montages import Reading
from eegdl.data.recordings import Loaded

Indices = NDArray[np.intp]

_IN_CACHE = 1 << 16  # Values that are read before they are worked on.
_FEWEST_TO_COMPILE = 1 << 22  # Values of all windows.


@dataclass(frozen=True)
class Picking:
    """How the ``width`` channels of some recordings give a window's: by ``picks``, and then perhaps by a ``matrix``."""

    width: int
    picks: Indices
    matrix: Floats | None
    suits_kernel: bool


@functools.cache
def _kernel() -> ModuleType | None:
    from eegdl.functional.kernels.dispatch import attempt

    def tried(kernel: ModuleType) -> ModuleType:
        none = np.zeros(0, np.intp)
        kernel.read(np.zeros((1, 1), np.uint8), none, none, 1, none, np.zeros((1, 1, 1), np.float32), none)
        return kernel

    return attempt("cpu_stretches", tried) if os.name == "posix" else None


def _runs(values: Indices) -> Iterator[tuple[int, slice]]:
    """Each run of equal values, and where it is."""
    edges = [0, *(np.flatnonzero(values[1:] != values[:-1]) + 1).tolist(), len(values)] if len(values) else []
    return ((int(values[first]), slice(first, last)) for first, last in itertools.pairwise(edges))


class Stretches:
    """Reads windows of some recordings, of which there are ``n_values`` values in all."""

    def __init__(self, recordings: Sequence[Loaded], readings: Sequence[Reading], n_values: int) -> None:
        self._samples = [recording.samples for recording in recordings]
        self._is_worth_compiling = n_values >= _FEWEST_TO_COMPILE
        self._pickings: list[Picking] = []
        self._picking_numbers = np.empty(len(recordings), np.intp)
        numbers: dict[object, int] = {}
        for i, (recording, reading) in enumerate(zip(recordings, readings, strict=True)):
            is_stored = isinstance(recording.samples, Mapped)
            mixing = None if reading.matrix is None else reading.matrix.tobytes()
            key = tuple(recording.channels), tuple(reading.channels), mixing, is_stored
            if key not in numbers:
                numbers[key] = len(numbers)
                picks = np.array(list(map(recording.channels.index, reading.channels)), np.intp)
                suits_kernel = is_stored and len(set(reading.channels)) == len(picks)
                self._pickings.append(Picking(len(recording.channels), picks, reading.matrix, suits_kernel))
            self._picking_numbers[i] = numbers[key]

    def picking_of(self, recording: int) -> Picking:
        return self._pickings[self._picking_numbers[recording]]

    @functools.cached_property
    def _paths(self) -> NDArray[np.uint8]:
        paths = [os.fsencode(one.path) if isinstance(one, Mapped) else b"" for one in self._samples]
        return np.array(paths, f"S{max(map(len, paths)) + 1}")[:, None].view(np.uint8)

    def read(self, recordings: Indices, starts: Indices, x: Floats, places: Indices, are_checked: bool) -> None:
        """Put the windows at their places in ``x``. They ``are_checked`` if this process has read them before."""
        numbers = self._picking_numbers[recordings]
        order = np.lexsort((recordings, numbers))
        for number, run in _runs(numbers[order]):
            picking = self._pickings[number]
            own = order[run]
            if picking.matrix is None:
                self._pick(picking, recordings[own], starts[own], x, places[own], are_checked)
                continue
            picked = np.empty((len(own), len(picking.picks), x.shape[2]), np.float32)
            self._pick(picking, recordings[own], starts[own], picked, np.arange(len(own)), are_checked)
            x[places[own]] = picking.matrix @ picked

    def _pick(
        self, picking: Picking, recordings: Indices, starts: Indices, x: Floats, places: Indices, are_checked: bool
    ) -> None:
        length = x.shape[2]
        # The kernel's package imports torch, which a command that trains nothing does without.
        kernel = _kernel() if picking.suits_kernel and self._is_worth_compiling and "torch" in sys.modules else None
        if kernel and length >= kernel.SIDE:
            for recording, run in () if are_checked else _runs(recordings):
                samples = self._samples[recording]
                assert isinstance(samples, Mapped)
                samples.check(starts[run].tolist(), length)
            if kernel.read(self._paths, recordings, starts, picking.width, picking.picks, x, places):
                return
        size = max(1, _IN_CACHE // (length * picking.width))
        for recording, run in _runs(recordings):
            for first in range(run.start, run.stop, size):
                part = slice(first, min(first + size, run.stop))
                x[places[part]] = _centred(self._samples[recording], starts[part].tolist(), length, picking.picks)


def _centred(samples: Floats | Mapped, starts: list[int], length: int, picks: Indices) -> Floats:
    """Some channels of each stretch, less their means. It is the reference of the kernel ``cpu_stretches``."""
    if isinstance(samples, Mapped):
        stretches = samples.stretches(starts, length)
    else:
        stretches = np.stack([samples[start : start + length] for start in starts])
    shifted = (stretches - stretches[:, :1]).take(picks, 2)
    return (shifted - shifted.mean(1, keepdims=True)).swapaxes(1, 2)
