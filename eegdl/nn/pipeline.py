"""Stages in a row, run on their fast path."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import torch
from torch import Tensor, nn

from eegdl.descriptions import Description, Signal
from eegdl.errors import InputError
from eegdl.functional.linear_maps import LIMIT, linear_map
from eegdl.functional.precision import call_in_full_precision
from eegdl.functional.support import centre
from eegdl.nn.examples import Examples
from eegdl.nn.stage import Batches, Stage, check_shape, fresh_copy, mapped

_FOLD_SIZE = 1 << 22  # The most entries of a folded matrix.
_BATCH = 1 << 23  # Values given to the stages at once while they are fitted or a data set is prepared.

Step = Callable[[Tensor], Tensor]


class Processed(Tensor):
    """Marks windows that have been through a decoder's first stages, so that they cannot be put through them again."""


class _FoldedStages:
    """Fixed linear stages as one matrix, which equal stages share."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self.key = (stages[0].input, *(stage._key() for stage in stages))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _FoldedStages) and self.key == other.key

    def matrix(self) -> list[Tensor]:
        # Each column is the gradient of one output value: far fewer passes than one impulse per input sample.
        n_inputs = self.stages[0].input.shape[-1]
        n_outputs = self.stages[-1].output.shape[-1]
        x = torch.zeros(n_outputs, 1, n_inputs, dtype=torch.float64, requires_grad=True)
        y = x
        for stage in self.stages:
            y = fresh_copy(stage).build(stage.input).transform(y)  # A fresh copy is on the CPU.
        (gradient,) = torch.autograd.grad(y[:, 0].trace(), x)
        return [gradient[:, 0].T]

    def __call__(self, x: Tensor) -> Tensor:
        return call_in_full_precision(linear_map, x, _FoldedStages.matrix, self)


def _steps(stages: Iterable[Stage]) -> Iterator[Step]:
    for foldable, group in itertools.groupby(stages, lambda stage: stage.linear and stage._fixed):
        neighbours = list(group)
        n_inputs = neighbours[0].input.shape[-1]
        n_outputs = neighbours[-1].output.shape[-1]
        if foldable and len(neighbours) > 1 and n_outputs <= LIMIT and n_inputs * n_outputs <= _FOLD_SIZE:
            yield _FoldedStages(neighbours)
        else:
            yield from neighbours


def batch_size(shape: Sequence[int]) -> int:
    """How many items of a shape to process at once where no gradient is needed."""
    return max(1, _BATCH // math.prod(shape))


def build_in_turn(description: Description, stages: Iterable[Stage]) -> list[Stage]:
    """Build each stage on the output of the one before."""
    built = []
    for stage in stages:
        if not isinstance(stage, Stage):
            raise InputError(f"{stage!r} is not a stage. Use one from eegdl.nn, or subclass eegdl.nn.Stage.")
        built.append(stage.build(description))
        description = built[-1].output
    return built


class Chain:
    """Runs built stages in turn. It owns none of them."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = stages
        self.steps = list(_steps(stages))

    def __call__(self, x: Tensor) -> Tensor:
        for step in self.steps:
            x = step(x)
        return x

    @torch.no_grad()
    def fit(self, x: Tensor, y: Tensor, batches: Batches | None = None) -> None:
        """Fit each fitted stage on what the stages before it make of the training items.

        If ``x`` is only a sample of those, ``batches`` gives them all.
        """
        for i, stage in enumerate(self.stages):
            if stage._fitted and batches:
                stage._fit_on_all(x, y, mapped(batches, Chain(self.stages[:i])))
            elif stage._fitted:
                stage.fit(x, y)
            if not any(later._fitted for later in self.stages[i + 1 :]):
                break
            x = torch.cat([stage(batch) for batch in x.split(batch_size(stage.input.shape))])

    def selected(self) -> tuple[str, ...]:
        """The features that the first selecting stage has chosen, if there is one."""
        for stage in self.stages:
            names = stage._selected()
            if names:
                return names
        return ()


class Pipeline(nn.Module):
    """Stages from a raw window to features, in two parts.

    `prepare` runs the stages before the first fitted or trained one. No label and no other window affects it, so its
    result can be computed once and shared by all folds. `finish` runs the rest.

    Attributes:
        fixed: The stages that `prepare` runs.
        prepared, output: The descriptions of what `prepare` and `finish` return.
    """

    _like: Tensor  # Follows the module's dtype and device.

    def __init__(self, signal: Signal, stages: Iterable[Stage]) -> None:
        super().__init__()
        self.signal = signal
        self.built = build_in_turn(signal, stages)
        self.stages = nn.ModuleList(self.built)
        self.fixed = list(itertools.takewhile(lambda stage: stage._fixed, self.built))
        self.prepared: Description = self.fixed[-1].output if self.fixed else signal
        self.output: Description = self.built[-1].output if self.built else signal
        self._front = Chain(self.fixed)
        self.finish = Chain(self.built[len(self.fixed) :])
        self.register_buffer("_like", torch.empty(0), persistent=False)

    @property
    def needs_fitting(self) -> bool:
        return any(stage._fitted for stage in self.built)

    def fit(self, prepared: Examples, strata: Tensor) -> None:
        """Fit the fitted stages on training windows as `prepare` gives them, whose class indices are ``strata``.

        Of many windows, a stage that cannot add them up gets a sample. The stages go to the windows' device for this.
        """
        if not self.needs_fitting:
            return
        home = self._like.device
        self.to(prepared.y.device)
        self.finish.fit(*replace(prepared, y=strata).sample(strata))
        self.to(home)

    def selected(self) -> tuple[str, ...]:
        """The features that a fitted stage has chosen, if any stage selects."""
        return self.finish.selected()

    def fresh_copy(self) -> Self:
        """The same stages, with nothing fitted or trained."""
        return type(self)(self.signal, [fresh_copy(stage) for stage in self.built])

    def key(self) -> Hashable:
        """A key that is equal for pipelines whose `prepare` is the same."""
        return self.signal, *(stage._key() for stage in self.fixed)

    def split_finish(self) -> tuple[Chain, Chain]:
        """`finish` in two parts: the settled stages, whose output training does not change, and the live ones."""
        stages = self.finish.stages
        settled = list(itertools.takewhile(lambda stage: stage._settled, stages))
        return Chain(settled), Chain(stages[len(settled) :])

    def prepare(self, x: Tensor) -> Tensor:
        if isinstance(x, Processed):
            raise InputError(
                "These windows have been through the decoder's first stages already, and would be filtered twice. "
                "Read the raw ones from trainer.datamodule.x, or do this in a step of a subclass of DecoderModule."
            )
        check_shape("The decoder", x, self.signal)
        # Offsets come off before the cast, so float64 windows keep their precision.
        centred = call_in_full_precision(centre, x)
        return self._front(centred.to(self._like.dtype))

    def forward(self, x: Tensor) -> Tensor:
        return self.finish(self.prepare(x))
