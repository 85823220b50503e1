"""Batches that have already been through the stages whose output training does not change."""

import functools
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
import torch
from torch import Tensor

from eegdl.data.mapped import Floats
from eegdl.data.store import Summary
from eegdl.data.windows import Rows
from eegdl.nn import Decoder
from eegdl.nn.decoder import evaluating
from eegdl.nn.examples import Examples
from eegdl.nn.pipeline import Processed, Step, batch_size
from eegdl.pace import paced
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.prefetch import Items, in_parts, prefetched

_HOST_BYTES = 1 << 27  # What a CPU keeps of a fold. A GPU keeps up to a quarter of its free memory.

Block = tuple[Tensor, Tensor]


class FeatureBatch:
    """Windows part of the way through a decoder, and their targets. It unpacks as ``x, y``.

    Unless the windows are raw, they unpack as a tensor that the decoder refuses.

    Attributes:
        remaining: The stages that ``x`` has still to go through.
        is_raw: Whether ``x`` has been through none.
        loss_scale: Makes the mean loss of this process count for its share of a batch that several have split.
    """

    def __init__(self, x: Tensor, y: Tensor, remaining: Step, is_raw: bool, loss_scale: float = 1.0) -> None:
        self.x = x
        self.y = y
        self.remaining = remaining
        self.is_raw = is_raw
        self.loss_scale = loss_scale

    def __iter__(self) -> Iterator[Tensor]:
        return iter((self.x if self.is_raw else self.x.as_subclass(Processed), self.y))

    def __getitem__(self, index: int) -> Tensor:
        return tuple(self)[index]

    def to(self, device: torch.device, non_blocking: bool = False) -> Self:
        x = self.x.to(device, non_blocking=non_blocking)
        y = self.y.to(device, non_blocking=non_blocking)
        return type(self)(x, y, self.remaining, self.is_raw, self.loss_scale)


class FoldFeatures:
    """One decoder's view of a fold's training and validation windows.

    The settled stages run on them once. The result stays on the device if it fits there, and otherwise in the store,
    from which it is read ahead, a block of many batches at a time. With no room there either, they run in each epoch.
    A *position* counts the training windows first, and then those of validation.
    """

    def __init__(
        self, decoder: Decoder, cache: FeatureCache, train: Rows, validation: Rows, device: torch.device
    ) -> None:
        self.decoder = decoder.to(device)
        self._n_train = len(train)
        self._rows = np.concatenate([train, validation])
        self._y = cache.y[self._rows].to(device)
        self.device = self._y.device  # With its index.
        self._raw = cache.raw_for_epochs()
        self._prepared = cache.features(decoder.pipeline)
        self.block_size = batch_size(self._prepared.shape[1:])
        self._settled, live = decoder.pipeline.split_finish()
        shape = self._settled.stages[-1].output.shape if self._settled.stages else self._prepared.shape[1:]
        n_bytes = 4 * len(self._rows) * math.prod(shape)
        self._fits_on_device = n_bytes <= _free_bytes(self.device)
        takes_work = bool(self._settled.stages) or cache.is_aligned
        goes_to_store = takes_work and not self._fits_on_device and cache.store and cache.store.can_lend(n_bytes)
        self._store = cache.store if goes_to_store else None
        self.remaining = live if self._fits_on_device or self._store else decoder.pipeline.finish
        self.is_raw = len(self.remaining.stages) == len(decoder.stages)

    def forget(self) -> None:
        """Drop what was computed with the stages' earlier state."""
        self.__dict__.pop("_resident", None)
        self.__dict__.pop("_stored", None)

    def batches(self, positions: Rows, size: int) -> Iterator[Block]:
        """The windows at these positions, ``size`` at a time."""
        for x, y in self._blocks(positions, size * max(1, self.block_size // size)):
            yield from zip(x.split(size), y.split(size), strict=True)

    def raw_batches(self, positions: Rows, size: int) -> Iterator[Block]:
        """The raw windows at these positions, ``size`` at a time."""
        return self._read_ahead(self._raw, self._rows, positions, size)

    def for_head(self) -> Examples:
        """The training windows as the head gets them."""

        def read(positions: Rows) -> Tensor:
            with evaluating(self.decoder):
                return torch.cat([self.remaining(x) for x, _ in self._blocks(positions, self.block_size)])

        return Examples(read, self._y[: self._n_train], self.block_size)

    def _settled_blocks(self) -> Iterator[Tensor]:
        blocks = self._read_ahead(self._prepared, self._rows, np.arange(len(self._rows)), self.block_size)
        for x, _ in paced("Batches through the fitted stages", blocks, math.ceil(len(self._rows) / self.block_size)):
            with evaluating(self.decoder):
                settled = self._settled(x)
            yield settled

    @functools.cached_property
    def _resident(self) -> Tensor:
        return torch.cat(list(self._settled_blocks()))

    @functools.cached_property
    def _stored(self) -> Items:
        def make(summary: Summary) -> Iterator[Floats]:
            summary["title"] = f"{len(self._rows):,} windows of one fit, after its fitted stages"
            return (x.cpu().numpy() for x in self._settled_blocks())

        assert self._store is not None
        return self._store.borrow("features", make)

    def _blocks(self, positions: Rows, size: int) -> Iterator[Block]:
        if self._fits_on_device:
            for index in torch.from_numpy(positions).to(self.device).split(size):
                yield self._resident.index_select(0, index), self._y.index_select(0, index)
        elif self._store:
            yield from self._read_ahead(self._stored, np.arange(len(self._rows)), positions, size)
        else:
            yield from self._read_ahead(self._prepared, self._rows, positions, size)

    def _read_ahead(self, windows: Items, rows: Rows, positions: Rows, size: int) -> Iterator[Block]:
        """Yield batches that are read ahead. ``rows`` has the row of ``windows`` for each position."""
        parts = in_parts(positions, size)
        for part, x in zip(parts, prefetched(windows, [rows[part] for part in parts], self.device), strict=True):
            yield x, self._y[part]


def _free_bytes(device: torch.device) -> int:
    return torch.cuda.mem_get_info(device)[0] // 4 if device.type == "cuda" else _HOST_BYTES
