"""Feeding windows to a model: the shared result of the fixed stages, and batches of it."""

from collections.abc import Callable, Hashable, Iterator

import pytorch_lightning as pl
import torch
from torch import Tensor

from eegdl.data._splits import Fold
from eegdl.data._windows import Rows, Windows
from eegdl.nn._pipeline import Pipeline, batch_size


@torch.no_grad()
def apply(function: Callable[[Tensor], Tensor], x: Tensor, device: torch.device) -> Tensor:
    """Run ``function`` on the device, a bounded batch at a time, and gather its results on the CPU."""
    return torch.cat([function(batch.to(device)).cpu() for batch in x.split(batch_size(x.shape[1:]))])


class Prepared:
    """The windows after each pipeline's fixed stages, computed once for all the models and folds that share them."""

    def __init__(self, windows: Windows, device: torch.device) -> None:
        self.windows, self.device = windows, device
        self.y = torch.tensor(windows.y)
        self._results: dict[Hashable, Tensor] = {}

    def by(self, pipeline: Pipeline) -> Tensor:
        key = pipeline.key()
        if key not in self._results:
            prepare = pipeline.fresh().to(self.device).prepare
            self._results[key] = apply(prepare, torch.from_numpy(self.windows.x), self.device)
        return self._results[key]


class Batches:
    """Batches of rows, each taken with one index operation; in a new order every epoch if there is a generator."""

    def __init__(self, x: Tensor, y: Tensor, rows: Rows, size: int, generator: torch.Generator | None = None) -> None:
        self.x, self.y, self.rows, self.size, self.generator = x, y, torch.tensor(rows), size, generator

    def __len__(self) -> int:
        return -(-len(self.rows) // self.size)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        rows = self.rows
        if self.generator is not None:
            rows = rows[torch.randperm(len(rows), generator=self.generator)]
        for batch in rows.split(self.size):
            yield self.x.index_select(0, batch), self.y.index_select(0, batch)


class FoldData(pl.LightningDataModule):
    """The training and validation windows of one fold. It is never given the test rows."""

    def __init__(self, x: Tensor, y: Tensor, fold: Fold, size: int | None, seed: int) -> None:
        super().__init__()
        self._train = Batches(x, y, fold.train, size or len(fold.train), torch.Generator().manual_seed(seed))
        self._validation = Batches(x, y, fold.validation, batch_size(x.shape[1:]))

    def train_dataloader(self) -> Batches:
        return self._train

    def val_dataloader(self) -> Batches:
        return self._validation
