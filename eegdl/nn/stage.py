"""The base classes of everything inside a decoder."""

import functools
import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from torch import Tensor, nn

from eegdl.errors import InputError
from eegdl.functional.support import call_in_full_precision
from eegdl.nn.descriptions import Description, Signal


def plain(value: Any) -> Any:
    """``value`` as the lists, dicts, numbers and text that a checkpoint may hold."""
    if isinstance(value, np.ndarray | np.generic | Tensor):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Part):
        return {"part": stored_name(type(value)), "settings": value._settings()}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [plain(item) for item in value]
    raise InputError(f"A setting must be a number, text, or a list or dict of those, not {type(value).__name__}.")


def revived(value: Any) -> Any:
    """Settings from `plain`, with the parts among them made again. Only classes that are already defined are used."""
    if isinstance(value, list):
        return list(map(revived, value))
    if not isinstance(value, dict):
        return value
    if set(value) != {"part", "settings"}:
        return {key: revived(item) for key, item in value.items()}
    if value["part"] not in Part._known:
        raise InputError(
            f"{value['part']} is not a known stage or head. If it is your own, import its module before loading; "
            "otherwise upgrade eegdl."
        )
    return Part._known[value["part"]](**revived(value["settings"]))


def stored_name(kind: type) -> str:
    """The name under which a checkpoint stores a class."""
    return kind.__name__ if kind.__module__.startswith("eegdl.") else f"{kind.__module__}.{kind.__qualname__}"


@functools.cache
def _arguments(constructor: Callable[..., None]) -> list[str]:
    parameters = list(inspect.signature(constructor).parameters.values())[1:]
    return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _shown(value: Any) -> str:
    if isinstance(value, dict) and "part" in value:
        return str(value["part"])
    if isinstance(value, list):
        return f"[{', '.join(map(_shown, value[:8]))}{', …' * (len(value) > 8)}]"
    return repr(value)


class Part(nn.Module):
    """A module that keeps each constructor argument in an attribute of that name, and so can be made again."""

    # Classes that the running program has defined. A checkpoint can name these and nothing else.
    _known: ClassVar[dict[str, type["Part"]]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        Part._known[stored_name(cls)] = cls

    def _settings(self) -> dict[str, Any]:
        for name in (names := _arguments(type(self).__init__)):
            if not hasattr(self, name):
                raise InputError(f"{type(self).__name__} must keep its argument {name} as self.{name}.")
        return {name: plain(getattr(self, name)) for name in names}

    def _fresh(self) -> Self:
        return type(self)(**revived(self._settings()))

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={_shown(value)}" for name, value in self._settings().items())


class Stage(Part):
    """One step of a decoder. Make it from its settings, then `build` it from a description of its input.

    A subclass gives `describe` and `transform`. It is *fitted* if it also gives `fit`, *trained* if it has
    parameters, and otherwise *fixed*.

    Attributes:
        takes: The kinds of description that the stage accepts.
        linear: Whether it applies one linear map to the last axis of every channel. Such neighbours, if fixed, are
            folded into one matrix.
        random: Whether it draws random numbers in training, as augmentation does.
        input: The description that it was built from.
        output: The description of what it returns.
    """

    takes: ClassVar[tuple[type, ...]] = (Signal,)
    linear: bool = False
    random: ClassVar[bool] = False
    input: Any
    output: Description

    def build(self, description: Description) -> Self:
        """Check the settings against the input, and make the stage ready to be called."""
        name = type(self).__name__
        if not isinstance(description, self.takes):
            wanted = " or ".join(kind.__name__ for kind in self.takes)
            raise InputError(f"{name} takes {wanted}, but gets {type(description).__name__}. Reorder the stages.")
        self.input = description
        try:
            self.output = self.describe(description)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return self

    def describe(self, description: Any) -> Description:
        """Make any parameters and buffers, and describe the output. By default it is shaped like the input."""
        return description

    def transform(self, x: Tensor) -> Tensor:
        """Map ``(..., *input.shape)`` to ``(..., *output.shape)``, each item on its own."""
        raise NotImplementedError

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Set buffers from the training items of one fold, ``(items, *input.shape)``, and their class indices."""

    def learned(self) -> dict[str, float]:
        """The trained settings, such as band edges, by name and in their own units."""
        return {}

    def _selected(self) -> tuple[str, ...]:
        """The names of the features that `fit` has chosen."""
        return ()

    def _gains(self, frequencies: Tensor) -> dict[str, Tensor]:
        """The gain of each of the stage's filters at frequencies in Hz, for the report."""
        return {}

    def forward(self, x: Tensor) -> Tensor:
        if not hasattr(self, "output"):
            raise InputError(f"{type(self).__name__} is not built. Call its build method, or put it in a Decoder.")
        check_shape(type(self).__name__, x, self.input)
        return call_in_full_precision(self.transform, x)

    @property
    def _fitted(self) -> bool:
        return type(self).fit is not Stage.fit

    @property
    def _settled(self) -> bool:
        return next(self.parameters(), None) is None and not any(
            getattr(own, "random", False) for own in self.modules()
        )

    @property
    def _fixed(self) -> bool:
        return self._settled and not self._fitted

    def _key(self) -> tuple[type, str]:
        return type(self), json.dumps(self._settings())


class Head(Part):
    """The last part of a decoder: from ``(items, *description.shape)`` to one logit per class."""

    def build(self, description: Description, n_classes: int) -> Self:
        """Make the layers."""
        raise NotImplementedError

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Set its start from the training items of one fold, as the stages give them, and their class indices."""

    def _adapt(self, x: Tensor, y: Tensor) -> None:
        """What takes the place of `fit` for a head that has been trained on other data."""

    def _members(self, x: Tensor) -> Tensor:
        """``(items, members, classes)``: the logits of the networks in it, each of which is trained on its own loss."""
        return self(x)[:, None]


def check_shape(owner: str, x: Tensor, description: Description) -> None:
    """Refuse an input whose last axes are not those that ``owner`` was built for."""
    shape = description.shape
    if not isinstance(x, Tensor):
        raise InputError(f"{owner} takes a torch tensor, not {type(x).__name__}. Convert it with torch.as_tensor.")
    if tuple(x.shape[-len(shape) :]) != shape:
        raise InputError(f"{owner} was built for (..., {', '.join(map(str, shape))}), not {tuple(x.shape)}.")
