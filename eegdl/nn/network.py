"""Any torch module as a head."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

from torch import Tensor, nn

from eegdl.errors import InputError, listing, need
from eegdl.nn.descriptions import Description, Signal
from eegdl.nn.stage import Head, stored_name

M = TypeVar("M", bound=type[nn.Module])


class Network(Head):
    """A braindecode model, or a module of your own, that maps a batch to one logit per class.

    Args:
        module: The name of a braindecode model, such as ``EEGNet`` (Lawhern et al. 2018); or a class, or its
            ``module.Name`` once it is registered. Its constructor is given those of ``n_chans``, ``n_times``,
            ``sfreq`` and ``n_outputs`` that it takes.
        options: Its other arguments, as plain values.
    """

    _registered: ClassVar[dict[str, type[nn.Module]]] = {}

    def __init__(self, module: str | type[nn.Module], options: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self.module = module if isinstance(module, str) else stored_name(self.register(module))
        self.options = options

    @classmethod
    def register(cls, module: M) -> M:
        """A class decorator that lets a checkpoint name the class. A checkpoint never imports anything itself."""
        if not (isinstance(module, type) and issubclass(module, nn.Module)):
            raise InputError(f"Network makes its module anew in each fold, so it takes a class, not {module!r}.")
        cls._registered[stored_name(module)] = module
        return module

    def _class(self) -> type[nn.Module]:
        if self.module in self._registered:
            return self._registered[self.module]
        if "." in self.module:
            raise InputError(
                f"{self.module} is not known. Decorate it with @eegdl.nn.Network.register, and import its module first."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            models = need("braindecode.models.util", "braindecode").models_dict
        if self.module not in models:
            raise InputError(f"braindecode has no model {self.module}. It has {listing(sorted(models), 100)}.")
        return models[self.module]

    def build(self, description: Description, n_classes: int) -> Self:
        kind = self._class()
        facts: dict[str, float] = {
            "n_chans": description.shape[0],
            "n_times": description.shape[-1],
            "n_outputs": n_classes,
        }
        if isinstance(description, Signal):
            facts["sfreq"] = description.sfreq
        parameters = inspect.signature(kind.__init__).parameters
        taken = {name: value for name, value in facts.items() if name in parameters}
        self.network = kind(**{**taken, **(self.options or {})})
        self._n_classes = n_classes
        return self

    def forward(self, x: Tensor) -> Tensor:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using padding='same'")
            logits = self.network(x)
        if not isinstance(logits, Tensor) or logits.shape[1:] != (self._n_classes,):
            got = getattr(logits, "shape", type(logits))
            raise InputError(f"{self.module} must return (windows, {self._n_classes}) logits, not {got}.")
        return logits
