"""Several rows of stages side by side."""

import itertools
from collections import Counter
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.descriptions import Description, Features, Graphs, Signal
from eegdl.errors import InputError
from eegdl.nn.pipeline import Chain, build_in_turn
from eegdl.nn.stage import Batches, Stage


class Branches(Stage):
    """Run several lists of stages side by side on the same input, and join their outputs.

    Maps any input to ``(features,)``. Features keep their names; one that two branches share gets the branch's number.

    Args:
        branches: A list of stages for each branch. An empty list passes the input on.
    """

    takes = (Signal, Features, Graphs)

    def __init__(self, branches: Sequence[Sequence[Stage]]) -> None:
        super().__init__()
        if not branches or not all(isinstance(branch, Sequence) for branch in branches):
            raise InputError("Branches takes a list of lists of stages.")
        self.branches = [list(branch) for branch in branches]

    def describe(self, description: Description) -> Features:
        self._chains = [Chain(build_in_turn(description, branch)) for branch in self.branches]
        self.parts = nn.ModuleList(map(nn.ModuleList, self.branches))
        self._outputs = [branch[-1].output if branch else description for branch in self.branches]
        uses = Counter(itertools.chain.from_iterable(output.names for output in self._outputs))
        names = []
        for number, output in enumerate(self._outputs):
            names += [name if uses[name] == 1 else f"{number}:{name}" for name in output.names]
        return Features((len(names),), tuple(names), tuple(self._outputs))

    def transform(self, x: Tensor) -> Tensor:
        pairs = zip(self._chains, self._outputs, strict=True)
        return torch.cat([chain(x).flatten(-len(output.shape)) for chain, output in pairs], -1)

    def fit(self, x: Tensor, y: Tensor) -> None:
        for chain in self._chains:
            chain.fit(x, y)

    def _fit_on_all(self, x: Tensor, y: Tensor, batches: Batches) -> None:
        for chain in self._chains:
            chain.fit(x, y, batches)

    @property
    def _fitted(self) -> bool:
        return any(stage._fitted for stage in itertools.chain(*self.branches))

    def learned(self) -> dict[str, float]:
        values: dict[str, float] = {}
        for stage in itertools.chain(*self.branches):
            values |= {f"{type(stage).__name__} {name}": value for name, value in stage.learned().items()}
        return values

    def _selected(self) -> tuple[str, ...]:
        return tuple(itertools.chain.from_iterable(chain.selected() for chain in self._chains))
