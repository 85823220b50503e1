"""The batches of one fold: kept on the device if they fit, and otherwise read ahead from the store."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytorch_lightning as pl
import torch
from torch import Tensor

from eegdl.data.splits import Fold
from eegdl.data.windows import Rows
from eegdl.nn.pipeline import Chain, Pipeline, batch_size
from eegdl.training import distributed
from eegdl.training.feature_cache import Prepared, spread, take

_HOST_BYTES = 1 << 27  # What a CPU keeps of a fold. A GPU keeps up to a quarter of its free memory.

Block = tuple[Tensor, Tensor]


def _room(device: torch.device) -> int:
    return torch.cuda.mem_get_info(device)[0] // 4 if device.type == "cuda" else _HOST_BYTES


class FoldData(pl.LightningDataModule):
    """The training and validation windows of one fold. It is never given the test rows.

    Lightning gets a block of many batches at a time, which spreads its cost per call and makes one copy to the device.
    Each process takes its share of every batch, so any number of them takes the same steps.

    Attributes:
        chain: The stages that are still to be applied to a block.
    """

    def __init__(self, data: Prepared, pipeline: Pipeline, fold: Fold, size: int | None, seed: int, epoch: int) -> None:
        super().__init__()
        self.device, self.size, self.seed, self.epoch = data.device, size or len(fold.train), seed, epoch
        rows, self._count = np.concatenate([fold.train, fold.validation]), len(fold.train)
        self._rows, self._y, self._x = rows, data.y[rows].to(data.device), data.by(pipeline)
        settled, live = pipeline.split_finish()
        shape = settled.stages[-1].output.shape if settled.stages else self._x.shape[1:]
        self._kept: Tensor | None = None
        self._most = batch_size(self._x.shape[1:])
        self.chain: Chain = pipeline.finish
        if distributed.from_leader(lambda: 4 * len(rows) * math.prod(shape) <= _room(data.device)):
            with torch.no_grad():
                self._kept = torch.cat([settled(x) for x, _ in self._blocks(np.arange(len(rows)), self._most)])
            self.chain = live

    def _read(self, places: Rows) -> Tensor:
        x = take(self._x, self._rows[places])
        return x.pin_memory() if self.device.type == "cuda" else x

    def _blocks(self, places: Rows, step: int) -> Iterator[Block]:
        parts = [places[start : start + step] for start in range(0, len(places), step)]
        if self._kept is not None:
            for index in (torch.from_numpy(part).to(self.device) for part in parts):
                yield self._kept.index_select(0, index), self._y.index_select(0, index)
            return
        for part, x in zip(parts, _ahead(self._read, parts), strict=True):
            yield x.to(self.device, non_blocking=True), self._y[part]

    def __iter__(self) -> Iterator[list[tuple[Tensor, Tensor, float]]]:
        """Blocks of batches, each with what the sum of its losses is to be multiplied by."""
        # Each epoch has a seed of its own, so one that is resumed is the one that was broken off.
        self.epoch += 1
        order = np.random.default_rng([self.seed, self.epoch]).permutation(self._count)
        generator = torch.cuda if self.device.type == "cuda" else torch.default_generator
        generator.manual_seed(self.seed + 7919 * self.epoch + distributed.rank())
        batches, rank, size = (
            np.split(order, range(self.size, self._count, self.size)),
            distributed.rank(),
            distributed.size(),
        )
        # A process that is left no window of the last batch still has to take the step.
        own = [batch[rank::size] if len(batch) > rank else batch[:1] for batch in batches]
        scales = iter([size / len(batch) * (len(batch) > rank) for batch in batches])
        for x, y in self._blocks(np.concatenate(own), len(own[0]) * max(1, self._most // self.size)):
            yield [(*pair, next(scales)) for pair in zip(x.split(len(own[0])), y.split(len(own[0])), strict=True)]

    def train_dataloader(self) -> "FoldData":
        return self

    def sample(self) -> Block:
        """Training windows as the head gets them: all, or if they are many a batch spread over them."""
        places = spread(self._y[: self._count].cpu().numpy(), self._most)
        x, y = zip(*((self.chain(x), y) for x, y in self._blocks(places, self._most)), strict=True)
        return torch.cat(x), torch.cat(y)

    def validation(self) -> Iterator[Block]:
        return self._blocks(np.arange(self._count, len(self._rows)), self._most)


def _ahead(read: Callable[[Rows], Tensor], parts: list[Rows]) -> Iterator[Tensor]:
    """Each part is read while the one before it is in use."""
    with ThreadPoolExecutor(1) as pool:
        pending = [pool.submit(read, part) for part in parts[:1]]
        for i in range(len(parts)):
            pending += [pool.submit(read, part) for part in parts[i + 1 : i + 2]]
            yield pending.pop(0).result()
