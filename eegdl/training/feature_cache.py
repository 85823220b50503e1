"""Feeding windows to a model: the shared result of the fixed stages, and batches of it."""

from collections.abc import Callable, Hashable, Iterator
from importlib.metadata import version
from typing import Any, Protocol, Self

import numpy as np
import torch
from torch import Tensor

from eegdl.data.store import Store, code_digest, digest_of
from eegdl.data.windows import Rows, Windows, evenly
from eegdl.nn.pipeline import Pipeline, batch_size

_FEWEST_TO_FIT = 64


class Items(Protocol):
    """An array that may be on disk, from which some rows are taken at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Any: ...


def take(x: Items, rows: Rows) -> Tensor:
    return torch.from_numpy(x[rows])


def _results(
    function: Callable[[Tensor], Tensor], x: Items, device: torch.device, rows: Rows | None
) -> Iterator[Tensor]:
    rows, size = np.arange(x.shape[0]) if rows is None else rows, batch_size(x.shape[1:])
    for start in range(0, len(rows), size):
        with torch.no_grad():
            result = function(take(x, rows[start : start + size]).to(device)).cpu()
        yield result


def apply(function: Callable[[Tensor], Tensor], x: Items, device: torch.device, rows: Rows | None = None) -> Tensor:
    """Run ``function`` on the device over some or all rows, a batch at a time; gather its results on the CPU."""
    return torch.cat(list(_results(function, x, device, rows)))


def class_weights(y: Tensor, n_classes: int, balanced: bool) -> Tensor:
    counts = torch.bincount(y, minlength=n_classes)
    return counts.sum() / (n_classes * counts) if balanced else torch.ones(n_classes)


class Prepared:
    """The windows after each pipeline's fixed stages, computed once for all the models and folds that share them.

    A result that is larger than a batch, or is to be ``shared``, goes to the ``store``, where other runs find it too.
    """

    def __init__(
        self, windows: Windows, device: torch.device, store: Store | None = None, shared: bool = False
    ) -> None:
        self.windows, self.device, self.store, self.shared = windows, device, store, shared
        self.y = torch.tensor(windows.y)
        self._results: dict[Hashable, Items] = {}

    @classmethod
    def sharing(cls, other: "Prepared", windows: Windows) -> Self:
        """For the same samples as ``other`` has, with any labels."""
        new = cls(windows, other.device, other.store, other.shared)
        new._results = other._results
        return new

    def by(self, pipeline: Pipeline) -> Items:
        if (key := pipeline.key()) not in self._results:
            self._results[key] = self._prepare(pipeline)
        return self._results[key]

    def _prepare(self, pipeline: Pipeline) -> Items:
        prepare, x = pipeline.fresh_copy().eval().to(self.device).prepare, self.windows.x
        shape = pipeline.fixed[-1].output.shape if pipeline.fixed else pipeline.signal.shape
        # The store cannot tell when the code of a user's own stage has changed.
        own = any(not type(stage).__module__.startswith("eegdl.") for stage in pipeline.fixed)
        if self.store is None or own or (len(x) <= batch_size(shape) and not self.shared):
            return apply(prepare, x, self.device).numpy()
        code = code_digest("data", "functional", "nn"), version("torch"), self.device.type
        key = digest_of(self.windows.samples_digest(), pipeline.key(), code)
        stored, _ = self.store.fetch(
            "features", key, lambda _: map(Tensor.numpy, _results(prepare, x, self.device, None))
        )
        return stored[:] if len(x) <= batch_size(shape) and not self._results else stored

    def fit(self, pipeline: Pipeline, rows: Rows) -> None:
        """Fit a pipeline's fitted stages on these rows or, if they are many, on a batch spread over them."""
        x = self.by(pipeline)
        rows = rows[spread(self.y[rows].numpy(), batch_size(x.shape[1:]))]
        pipeline.fit(take(x, rows), self.y[rows])


def spread(y: Rows, most: int) -> Rows:
    """The places of about ``most`` labels, at even steps, and with no class left out."""
    places = evenly(np.arange(len(y)), max(_FEWEST_TO_FIT, most))
    return np.concatenate([places, *(evenly(np.flatnonzero(y == label), 8) for label in np.setdiff1d(y, y[places]))])
