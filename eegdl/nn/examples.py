"""The training windows that stages and heads are fitted on, wherever they are kept."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from eegdl.nn.stage import Batches
from eegdl.pace import paced

Rows = NDArray[np.intp]

_FEWEST_TO_FIT = 64  # Windows in a sample, however large each is.
_FEWEST_OF_A_CLASS = 8


def evenly(rows: Rows, most: int) -> Rows:
    """All the rows or, if there are more than ``most``, that many at even steps."""
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(np.intp)]


def even_sample(strata: Tensor, most: int) -> Rows:
    """About ``most`` positions, in order. Each stratum has its share, at even steps, and a rare one some more."""
    of_strata = [np.flatnonzero(strata == one) for one in strata.unique()]
    sizes = [max(_FEWEST_OF_A_CLASS, most * len(own) // len(strata)) for own in of_strata]
    return np.sort(np.concatenate(list(map(evenly, of_strata, sizes))))


@dataclass(frozen=True)
class Examples:
    """Training windows at some point of their way through a decoder, with their targets.

    Attributes:
        read: Gives the windows at some positions, on the device of ``y``.
        y: The target of each.
        size: How many are read at once.
    """

    read: Callable[[Rows], Tensor]
    y: Tensor
    size: int

    @classmethod
    def of(cls, x: Tensor, y: Tensor) -> Self:
        """Windows that are in memory, and so make one batch."""
        return cls(lambda positions: x if len(positions) == len(x) else x[positions], y.to(x.device), len(x))

    def through(self, function: Callable[[Tensor], Tensor], size: int) -> Self:
        """The same windows after ``function``, which gets ``size`` at a time."""
        return replace(self, read=lambda positions: torch.cat(list(map(function, self.read(positions).split(size)))))

    def batches(self) -> Iterator[tuple[Tensor, Tensor]]:
        starts = range(0, len(self.y), self.size)
        for start in paced("Batches for fitting a stage", starts, len(starts)):
            stop = min(start + self.size, len(self.y))
            yield self.read(np.arange(start, stop)), self.y[start:stop]

    def sample(self, strata: Tensor) -> tuple[Tensor, Tensor, Batches | None]:
        """About a batch of windows and targets, at even steps and from every stratum; and all, if there are more."""
        classes = strata.cpu().numpy()
        positions = evenly(np.arange(len(classes)), max(_FEWEST_TO_FIT, self.size))
        missed = np.setdiff1d(classes, classes[positions])
        additions = [evenly(np.flatnonzero(classes == one), _FEWEST_OF_A_CLASS) for one in missed]
        positions = np.concatenate([positions, *additions])
        return self.read(positions), self.y[positions], self.batches if len(positions) < len(classes) else None
