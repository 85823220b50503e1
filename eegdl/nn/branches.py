"""Several rows of stages side by side."""

from collections import Counter
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from eegdl.errors import InputError
from eegdl.nn.descriptions import Description, Features, Graphs, Signal
from eegdl.nn.pipeline import Chain, build_in_turn
from eegdl.nn.stage import Stage


class Branches(Stage):
    """Give the input to each list of stages in ``branches``, and join what they return into one row of features.

    An empty list passes the input on. Features keep their names; one that two branches share gets the branch's number.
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
        named = [(i, name) for i, output in enumerate(self._outputs) for name in output.names]
        uses = Counter(name for _, name in named)
        return Features(
            (len(named),), tuple(name if uses[name] == 1 else f"{i}:{name}" for i, name in named), tuple(self._outputs)
        )

    def transform(self, x: Tensor) -> Tensor:
        pairs = zip(self._chains, self._outputs, strict=True)
        return torch.cat([chain(x).flatten(-len(output.shape)) for chain, output in pairs], -1)

    def fit(self, x: Tensor, y: Tensor) -> None:
        for chain in self._chains:
            chain.fit(x, y)

    @property
    def _fitted(self) -> bool:
        return any(stage._fitted for branch in self.branches for stage in branch)

    def learned(self) -> dict[str, float]:
        stages = [stage for branch in self.branches for stage in branch]
        return {f"{type(stage).__name__} {name}": value for stage in stages for name, value in stage.learned().items()}

    def _selected(self) -> tuple[str, ...]:
        return tuple(name for chain in self._chains for name in chain.selected())
