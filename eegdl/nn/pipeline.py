"""Stages in a row, run on their fast path."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Self

import torch
from torch import Tensor, nn

from eegdl.errors import InputError
from eegdl.functional.linear_maps import LIMIT, linear_map
from eegdl.functional.support import call_in_full_precision, centre
from eegdl.nn.descriptions import Description, Signal
from eegdl.nn.stage import Stage, check_shape

_FOLD_SIZE = 1 << 22  # The most entries of a folded matrix.
_BATCH = 1 << 23  # Values given to the stages at once while they are fitted or a data set is prepared.

Step = Callable[[Tensor], Tensor]


class _Fold:
    """Fixed linear stages as one matrix, which equal stages share."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self.key = (stages[0].input, *(stage._key() for stage in stages))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fold) and self.key == other.key

    def matrix(self) -> list[Tensor]:
        # Each column is the gradient of one output value: far fewer passes than one impulse per input sample.
        x = torch.zeros(self.stages[-1].output.shape[-1], 1, self.stages[0].input.shape[-1], dtype=torch.float64)
        y = x.requires_grad_()
        for stage in self.stages:
            y = stage._fresh().build(stage.input).transform(y)  # A fresh one is on the CPU.
        return [torch.autograd.grad(y[:, 0].trace(), x)[0][:, 0].T]

    def __call__(self, x: Tensor) -> Tensor:
        return call_in_full_precision(linear_map, x, _Fold.matrix, self)


def _steps(stages: Iterable[Stage]) -> Iterator[Step]:
    for foldable, group in itertools.groupby(stages, lambda stage: stage.linear and stage._fixed):
        run = list(group)
        before, after = run[0].input.shape[-1], run[-1].output.shape[-1]
        if foldable and len(run) > 1 and after <= LIMIT and before * after <= _FOLD_SIZE:
            yield _Fold(run)
        else:
            yield from run


def batch_size(shape: Sequence[int]) -> int:
    """How many items of a shape to process at once where no gradient is needed."""
    return max(1, _BATCH // math.prod(shape))


def built(description: Description, stages: Iterable[Stage]) -> list[Stage]:
    """Build each stage on the output of the one before."""
    done: list[Stage] = []
    for stage in stages:
        if not isinstance(stage, Stage):
            raise InputError(f"{stage!r} is not a stage. Use one from eegdl.nn, or subclass eegdl.nn.Stage.")
        done.append(stage.build(done[-1].output if done else description))
    return done


class Chain:
    """Runs built stages in turn. It owns none of them."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages, self.steps = stages, list(_steps(stages))

    def __call__(self, x: Tensor) -> Tensor:
        return functools.reduce(lambda x, step: step(x), self.steps, x)

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor) -> None:
        """Fit each fitted stage on what the stages before it make of the training items."""
        for i, stage in enumerate(self.stages):
            if stage._fitted:
                stage.fit(x, y)
            if not any(later._fitted for later in self.stages[i + 1 :]):
                break
            x = torch.cat([stage(batch) for batch in x.split(batch_size(stage.input.shape))])

    def selected(self) -> tuple[str, ...]:
        """The features that the stages have chosen, if any of them choose."""
        return next((names for stage in self.stages if (names := stage._selected())), ())


class Pipeline(nn.Module):
    """Stages from a raw window to features, in two parts.

    `prepare` runs the stages before the first fitted or trained one. No label and no other window affects it, so its
    result can be computed once and shared by all folds. `finish` runs the rest.
    """

    _like: Tensor

    def __init__(self, signal: Signal, stages: Iterable[Stage]) -> None:
        super().__init__()
        self.signal, self.all = signal, built(signal, stages)
        self.output: Description = self.all[-1].output if self.all else signal
        self.stages = nn.ModuleList(self.all)
        self.fixed = list(itertools.takewhile(lambda stage: stage._fixed, self.all))
        self._front, self.finish = Chain(self.fixed), Chain(self.all[len(self.fixed) :])
        self.fit, self.selected = self.finish.fit, self.finish.selected
        self.register_buffer("_like", torch.empty(0), persistent=False)

    def fresh(self) -> Self:
        """The same stages, with nothing fitted or trained."""
        return type(self)(self.signal, [stage._fresh() for stage in self.all])

    def key(self) -> Hashable:
        """Equal for pipelines whose `prepare` is the same."""
        return self.signal, *(stage._key() for stage in self.fixed)

    def settled(self) -> tuple[Chain, Chain]:
        """`finish` in two parts: that which gives the same all through training, once it is fitted, and the rest."""
        stages = self.finish.stages
        count = len(list(itertools.takewhile(lambda stage: stage._settled, stages)))
        return Chain(stages[:count]), Chain(stages[count:])

    def prepare(self, x: Tensor) -> Tensor:
        check_shape("The decoder", x, self.signal)
        # Offsets come off before the cast, so float64 windows keep their precision.
        return self._front(call_in_full_precision(centre, x).to(self._like.dtype))

    def forward(self, x: Tensor) -> Tensor:
        return self.finish(self.prepare(x))
