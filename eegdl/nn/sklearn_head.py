"""A fitted scikit-learn classifier as a head, so that a baseline is stored and exported as a decoder is."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from eegdl.descriptions import Description
from eegdl.errors import check_choice
from eegdl.functional import covariance, tangent_space
from eegdl.nn.stage import Head


def _rbf(x: Tensor, vectors: Tensor, gamma: Tensor) -> Tensor:
    closeness = 2 * x @ vectors.T - x.square().sum(1, keepdim=True) - vectors.square().sum(1)  # −‖x − vector‖²
    return torch.exp(gamma * closeness)


def _votes(x: Tensor, sides: Tensor) -> Tensor:
    """Turn a score for each pair of classes into one for each class, as scikit-learn's ``SVC`` does."""
    wins = (x >= 0).to(x.dtype) @ sides + (sides < 0).sum(0)
    margins = x @ sides
    return wins + margins / (3 * (margins.abs() + 1))


def _log_variance(x: Tensor, filters: Tensor) -> Tensor:
    return (filters @ x * filters).sum(-1).log()


# Stored heads name these, so what each computes must never change.
STEPS: dict[str, Callable[..., Tensor]] = {
    "flatten": lambda x: x.flatten(1),
    "pick": lambda x, columns: x.index_select(1, columns.long()),
    "scale": lambda x, gains, offsets: x * gains + offsets,
    "linear": lambda x, weights, offsets: x @ weights + offsets,
    "rbf": _rbf,
    "votes": _votes,
    "prototypes": lambda x, filters, waves: torch.cat([waves.expand(x.shape[0], -1, -1), filters @ x], 1),
    "covariance": covariance,
    "oas": lambda x: covariance(x, "oas"),
    "tangent": tangent_space,
    "log_variance": _log_variance,
}


class Frozen(Head):
    """Fixed steps in float64, each given as its name and the shapes of its arrays. Nothing in this head is trained."""

    def __init__(self, steps: Sequence[tuple[str, Sequence[Sequence[int]]]]) -> None:
        super().__init__()
        self.steps = steps

    def build(self, description: Description, n_classes: int) -> Self:
        for i, (name, shapes) in enumerate(self.steps):
            check_choice("step of a baseline", name, STEPS)
            for k, shape in enumerate(shapes):
                self.register_buffer(f"array_{i}_{k}", torch.zeros(list(shape), dtype=torch.float64))
        return self

    def fill(self, arrays: Sequence[Any]) -> None:
        for buffer, array in zip(self.buffers(), arrays, strict=True):
            buffer.copy_(torch.tensor(array))

    def forward(self, x: Tensor) -> Tensor:
        y = x.double()
        for i, (name, shapes) in enumerate(self.steps):
            arrays = [self.get_buffer(f"array_{i}_{k}") for k in range(len(shapes))]
            y = STEPS[name](y, *arrays)
        return y.to(x.dtype)
