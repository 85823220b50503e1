"""Classifiers at the end of a decoder."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from eegdl.descriptions import Description, Features
from eegdl.errors import InputError, check_choice, check_count, listing
from eegdl.nn.stage import Batches, Head, fresh_copy, mapped

ACTIVATIONS: dict[str, Callable[[], nn.Module]] = {
    "elu": nn.ELU,
    "gelu": nn.GELU,
    "relu": nn.ReLU,
    "sigmoid": nn.Sigmoid,
    "tanh": nn.Tanh,
}


class MLP(Head):
    """A multilayer perceptron from any input, flattened, to ``(classes,)`` logits.

    Args:
        hidden: The width of each hidden layer. With none, this is logistic regression.
        activation: ``elu``, ``gelu``, ``relu``, ``sigmoid`` or ``tanh``.
        dropout: The share of each layer's inputs that is dropped in training.
    """

    def __init__(self, hidden: Sequence[int] = (32,), activation: str = "elu", dropout: float = 0.0) -> None:
        super().__init__()
        self.hidden = hidden if isinstance(hidden, Sequence) else [hidden]
        self.activation = activation
        self.dropout = dropout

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

    def _take_over(self, other: Self) -> None:
        self.layers[:-1].load_state_dict(other.layers[:-1].state_dict())

    def forward(self, x: Tensor) -> Tensor:
        x = x.flatten(1)
        for depth, layer in enumerate(self.layers):
            if depth:
                x = self.activate(x)
            x = layer(self.drop(x))
        return x


class Ensemble(Head):
    """Copies of a head, each trained on its own loss, that decide by their mean logits (Hansen and Salamon 1990).

    Args:
        head: The head to copy.
        members: How many see all the features; or, for each, a text that the names of its features contain.
    """

    def __init__(self, head: Head, members: int | Sequence[str] = 5) -> None:
        super().__init__()
        # A pattern, and no part of the model.
        self.__dict__["head"] = head
        self.members = members

    def build(self, description: Description, n_classes: int) -> Self:
        if isinstance(self.members, str) or not isinstance(self.members, Sequence) or not self.members:
            check_count("members, unless it is a list of texts,", self.members)
        pattern = self.__dict__["head"]
        names = description.names
        self.networks = nn.ModuleList()
        texts = self.members if isinstance(self.members, Sequence) else [""] * self.members
        for i, text in enumerate(texts):
            columns = [k for k, name in enumerate(names) if text in name]
            if not columns:
                raise InputError(f"No feature has {text!r} in its name. They are {listing(names, 6)}.")
            self.register_buffer(f"columns_{i}", torch.tensor(columns) if text else None, persistent=False)
            member_input = Features((len(columns),), tuple(names[k] for k in columns)) if text else description
            self.networks.append(fresh_copy(pattern).build(member_input, n_classes))
        return self

    def _input_of(self, member: int, x: Tensor) -> Tensor:
        columns = getattr(self, f"columns_{member}")
        return x if columns is None else x.flatten(1).index_select(1, columns)

    def _inputs(self, x: Tensor) -> Iterator[tuple[Any, Tensor]]:
        for i, network in enumerate(self.networks):
            yield network, self._input_of(i, x)

    def fit(self, x: Tensor, y: Tensor) -> None:
        for network, features in self._inputs(x):
            network.fit(features, y)

    def _fit_on_all(self, x: Tensor, y: Tensor, batches: Batches) -> None:
        for i, (network, features) in enumerate(self._inputs(x)):
            network._fit_on_all(features, y, mapped(batches, functools.partial(self._input_of, i)))

    def _members(self, x: Tensor) -> Tensor:
        return torch.stack([network(features) for network, features in self._inputs(x)], 1)

    def forward(self, x: Tensor) -> Tensor:
        return self._members(x).mean(1)
