"""Classifiers at the end of a decoder."""

import math
from collections.abc import Callable, Sequence
from typing import Self

from torch import Tensor, nn

from eegdl._errors import InputError, check_choice, check_count
from eegdl.nn._descriptions import Description
from eegdl.nn._stage import Head

ACTIVATIONS: dict[str, Callable[[], nn.Module]] = {
    "elu": nn.ELU,
    "gelu": nn.GELU,
    "relu": nn.ReLU,
    "sigmoid": nn.Sigmoid,
    "tanh": nn.Tanh,
}


class MLP(Head):
    """A multilayer perceptron on the flattened input.

    Args:
        hidden: The width of each hidden layer. With none, this is logistic regression.
        activation: ``elu``, ``gelu``, ``relu``, ``sigmoid`` or ``tanh``.
        dropout: The share of each layer's inputs that is dropped in training.
    """

    def __init__(self, hidden: Sequence[int] = (32,), activation: str = "elu", dropout: float = 0.0) -> None:
        super().__init__()
        self.hidden = hidden if isinstance(hidden, Sequence) else [hidden]
        self.activation, self.dropout = activation, dropout

    def build(self, description: Description, n_classes: int) -> Self:
        check_choice("activation", self.activation, ACTIVATIONS)
        if not 0 <= self.dropout < 1:
            raise InputError(f"dropout must be at least 0 and under 1, not {self.dropout}.")
        widths = [math.prod(description.shape), *self.hidden, n_classes]
        for width in self.hidden:
            check_count("The width of a hidden layer", width)
        self.layers = nn.ModuleList(map(nn.Linear, widths, widths[1:]))
        self.activate = ACTIVATIONS[self.activation]()
        self.drop = nn.Dropout(self.dropout)
        return self

    def forward(self, x: Tensor) -> Tensor:
        x = x.flatten(1)
        for i, layer in enumerate(self.layers):
            x = layer(self.drop(self.activate(x) if i else x))
        return x
