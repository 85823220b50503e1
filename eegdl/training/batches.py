"""Batches that have already been through the stages whose output training does not change."""

import functools
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
import torch
from torch import Tensor

from eegdl.data.windows import Rows
from eegdl.nn import Decoder
from eegdl.nn.decoder import evaluating
from eegdl.nn.examples import Examples
from eegdl.nn.pipeline import Processed, Step, batch_size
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

    If they fit on the device, the settled stages run on them once, and the result stays there. Otherwise they are read
    ahead from the cache, a block of many batches at a time. A *position* counts the training windows first, and then
    those of validation.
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
        self._fits_on_device = 4 * len(self._rows) * math.prod(shape) <= _free_bytes(self.device)
        self.remaining = live if self._fits_on_device else decoder.pipeline.finish
        self.is_raw = len(self.remaining.stages) == len(decoder.stages)

    def forget(self) -> None:
        """Drop what was computed with the stages' earlier state."""
        self.__dict__.pop("_resident", None)

    def batches(self, positions: Rows, size: int) -> Iterator[Block]:
        """The windows at these positions, ``size`` at a time."""
        for x, y in self._blocks(positions, size * max(1, self.block_size // size)):
            yield from zip(x.split(size), y.split(size), strict=True)

    def raw_batches(self, positions: Rows, size: int) -> Iterator[Block]:
        """The raw windows at these positions, ``size`` at a time."""
        return self._read_ahead(self._raw, positions, size)

    def for_head(self) -> Examples:
        """The training windows as the head gets them."""

        def read(positions: Rows) -> Tensor:
            with evaluating(self.decoder):
                return torch.cat([self.remaining(x) for x, _ in self._blocks(positions, self.block_size)])

        return Examples(read, self._y[: self._n_train], self.block_size)

    @functools.cached_property
    def _resident(self) -> Tensor:
        blocks = self._read_ahead(self._prepared, np.arange(len(self._rows)), self.block_size)
        with evaluating(self.decoder):
            return torch.cat([self._settled(x) for x, _ in blocks])

    def _blocks(self, positions: Rows, size: int) -> Iterator[Block]:
        if not self._fits_on_device:
            yield from self._read_ahead(self._prepared, positions, size)
            return
        for index in torch.from_numpy(positions).to(self.device).split(size):
            yield self._resident.index_select(0, index), self._y.index_select(0, index)

    def _read_ahead(self, windows: Items, positions: Rows, size: int) -> Iterator[Block]:
        parts = in_parts(positions, size)
        for part, x in zip(parts, prefetched(windows, [self._rows[part] for part in parts], self.device), strict=True):
            yield x, self._y[part]


def _free_bytes(device: torch.device) -> int:
    return torch.cuda.mem_get_info(device)[0] // 4 if device.type == "cuda" else _HOST_BYTES
