"""The base classes of everything inside a decoder."""

import functools
import inspect
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from torch import Tensor, nn

from eegdl.descriptions import Description, Signal
from eegdl.errors import InputError
from eegdl.functional.precision import call_in_full_precision

PartT = TypeVar("PartT", bound="Part")

# Starts a pass over all the training items of a fold and their class indices, a batch at a time.
Batches = Callable[[], Iterable[tuple[Tensor, Tensor]]]

_MOST_SHOWN = 8  # Items of a list in a module's repr.


def to_plain(value: Any) -> Any:
    """``value`` as the lists, dicts, numbers and text that a checkpoint may hold."""
    if isinstance(value, np.ndarray | np.generic | Tensor):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Part):
        return {"part": known_name(value), "settings": settings_of(value)}
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [to_plain(item) for item in value]
    raise InputError(f"A setting must be a number, text, or a list or dict of those, not {type(value).__name__}.")


def from_plain(value: Any) -> Any:
    """The inverse of `to_plain`. Stages and heads are made again, but only from classes that are already defined."""
    if isinstance(value, list):
        return [from_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if set(value) != {"part", "settings"}:
        return {key: from_plain(item) for key, item in value.items()}
    if value["part"] not in Part._known:
        raise InputError(
            f"{value['part']} is not a known stage or head. If it is your own, import its module before loading, "
            "which a command does with --import MODULE. Otherwise upgrade eegdl."
        )
    return Part._known[value["part"]](**from_plain(value["settings"]))


def stored_name(kind: type) -> str:
    """The name under which a checkpoint stores a class."""
    return kind.__name__ if kind.__module__.startswith("eegdl.") else f"{kind.__module__}.{kind.__qualname__}"


def known_name(part: "Part") -> str:
    """The stored name of a part's class, which is from now on known by it. It may have come from another process."""
    name = stored_name(type(part))
    Part._known[name] = type(part)
    return name


@functools.cache
def _argument_names(constructor: Callable[..., None]) -> list[str]:
    _, *parameters = inspect.signature(constructor).parameters.values()
    variadic = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    return [parameter.name for parameter in parameters if parameter.kind not in variadic]


def _abbreviated(value: Any) -> str:
    if isinstance(value, dict) and "part" in value:
        return str(value["part"])
    if isinstance(value, list):
        items = [_abbreviated(item) for item in value[:_MOST_SHOWN]]
        if len(value) > _MOST_SHOWN:
            items.append("…")
        return f"[{', '.join(items)}]"
    return repr(value)


class Part(nn.Module):
    """A module that keeps each constructor argument in an attribute of that name, and so can be made again."""

    # Classes that the running program has defined. A checkpoint can name these and nothing else.
    _known: ClassVar[dict[str, type["Part"]]] = {}
    # Arguments that count as settings only where they are not at their defaults. Stored fits are found by the settings.
    _optional: ClassVar[Mapping[str, object]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        Part._known[stored_name(cls)] = cls

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. A part from before an argument was added has its default."""
        super().__setstate__({**self._optional, **state})

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={_abbreviated(value)}" for name, value in settings_of(self).items())


# These are functions, and not methods, so that a user's subclass is free to use their names for its own attributes.
def arguments_of(part: Part) -> dict[str, Any]:
    """The constructor arguments of a stage or head."""
    names = _argument_names(type(part).__init__)
    for name in names:
        if not hasattr(part, name):
            raise InputError(f"{type(part).__name__} must keep its argument {name} as self.{name}.")
    return {name: getattr(part, name) for name in names}


def settings_of(part: Part) -> dict[str, Any]:
    """The constructor arguments of a stage or head as plain values, as a checkpoint has them."""
    settings = to_plain(arguments_of(part))
    return {name: value for name, value in settings.items() if (name, value) not in part._optional.items()}


def fresh_copy(part: PartT) -> PartT:
    """An unbuilt stage or head with the same settings."""
    return type(part)(**from_plain(settings_of(part)))


class Stage(Part):
    """One step of a decoder. Make it from its settings, then `build` it from a description of its input.

    A subclass gives `describe` and `transform`. It is *fitted* if it also gives `fit`, *trained* if it has
    parameters, and otherwise *fixed*.

    Attributes:
        takes: The kinds of description that the stage accepts.
        linear: Whether it applies one linear map to the last axis of every channel. Such neighbours, if fixed, are
            folded into one matrix.
        random: Whether it draws random numbers in training, as augmentation does.
        takes_any_channels: Whether its weights serve any channels, and a flat one counts as absent.
        input: The description that it was built from.
        output: The description of what it returns.

    Example:
        >>> import torch
        >>> from eegdl import nn
        >>> class Rectify(nn.Stage):
        ...     def describe(self, signal):
        ...         return signal
        ...
        ...     def transform(self, x):
        ...         return x.abs()
        >>> Rectify().build(nn.Signal(["Cz"], sfreq=100, n_times=2))(torch.tensor([[[-3.0, 4.0]]]))
        tensor([[[3., 4.]]])
    """

    takes: ClassVar[tuple[type, ...]] = (Signal,)
    linear: bool = False
    random: ClassVar[bool] = False
    takes_any_channels: ClassVar[bool] = False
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
        """Set buffers from the training items of one fold, ``(items, *input.shape)``, and their class indices.

        In a regression, the classes are the lower and the upper half of the targets.
        """

    def _fit_on_all(self, x: Tensor, y: Tensor, batches: Batches) -> None:
        """`fit`, where ``x`` may be only a sample. A stage that can add up what it needs reads the ``batches``."""
        self.fit(x, y)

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
        """Whether the stage's output, once it is fitted, stays the same all through training."""
        has_parameters = next(self.parameters(), None) is not None
        is_random = any(getattr(module, "random", False) for module in self.modules())
        return not has_parameters and not is_random

    @property
    def _fixed(self) -> bool:
        return self._settled and not self._fitted

    def _key(self) -> tuple[type, str]:
        return type(self), json.dumps(settings_of(self))


class Head(Part):
    """The last part of a decoder: from ``(items, *description.shape)`` to one logit per class."""

    def build(self, description: Description, n_classes: int) -> Self:
        """Make the layers."""
        raise NotImplementedError

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Set the head's start from the training items of one fold, as the stages give them, and their targets.

        Those are class indices or, in a regression, numbers in standard deviations from their mean.
        """

    @property
    def _fitted(self) -> bool:
        return type(self).fit is not Head.fit

    def _fit_on_all(self, x: Tensor, y: Tensor, batches: Batches) -> None:
        """`fit`, where ``x`` is only a sample. A head that can add up what it needs reads the ``batches``."""
        self.fit(x, y)

    def _start_without_labels(self, x: Tensor, y: Tensor) -> None:
        """Set the head's start where the targets are no labels. By default, as `fit` does."""
        self.fit(x, y)

    def _for_other_targets(self) -> Self:
        """An unbuilt head that is to `_take_over` from this one."""
        return fresh_copy(self)

    def _take_over(self, other: Self) -> None:
        """Copy what serves other targets too from a trained head with the same settings. By default, nothing does."""

    def _suits(self, batches: Batches) -> bool:
        """Whether a trained head is a better start for new items than none. Only a closed form can do without."""
        return True

    def _share_of_new(self, count: int) -> float:
        """The share that new items get beside the earlier ones, with this many in their rarest class."""
        return 1.0

    def _adapt(self, batches: Batches) -> None:
        """Move a head that has been trained on other data towards these items, in the place of `fit`."""

    def _members(self, x: Tensor) -> Tensor:
        """The logits ``(items, members, classes)`` of the head's networks, each of which is trained on its own loss."""
        return self(x)[:, None]


class Accumulating(Stage):
    """A stage that is fitted from sums over the items, and so on all of them, however many there are."""

    def fit(self, x: Tensor, y: Tensor) -> None:
        self._accumulate([(x, y)])

    def _fit_on_all(self, x: Tensor, y: Tensor, batches: Batches) -> None:
        if type(self).fit is Accumulating.fit:
            self._accumulate(batches())
        else:  # A user's subclass has a fit of its own.
            self.fit(x, y)

    def _accumulate(self, batches: Iterable[tuple[Tensor, Tensor]]) -> None:
        raise NotImplementedError


def mapped(batches: Batches, function: Callable[[Tensor], Tensor]) -> Batches:
    """The same passes, with ``function`` applied to the items."""
    return lambda: ((function(x), y) for x, y in batches())


def filter_gains(stage: Stage, frequencies: Tensor) -> dict[str, Tensor]:
    """The gain of each of a stage's filters at frequencies in Hz. A stage that is no filter has none."""
    return stage._gains(frequencies)


def check_shape(owner: str, x: Tensor, description: Description) -> None:
    """Refuse an input whose last axes are not those that ``owner`` was built for."""
    shape = description.shape
    if not isinstance(x, Tensor):
        raise InputError(f"{owner} takes a torch tensor, not {type(x).__name__}. Convert it with torch.as_tensor.")
    if tuple(x.shape[-len(shape) :]) != shape:
        raise InputError(f"{owner} was built for (..., {', '.join(map(str, shape))}), not {tuple(x.shape)}.")
