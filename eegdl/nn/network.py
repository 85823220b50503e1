"""Any torch module as a head."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor, nn

from eegdl.descriptions import Description, Signal
from eegdl.errors import InputError, listing
from eegdl.nn.braindecode_models import Fitting, construct, facts_of, fitting_of, model_class, usable_options
from eegdl.nn.stage import Head, stored_name
from eegdl.nn.stored_weights import frozen_names, last_layer, load_weights

M = TypeVar("M", bound=type[nn.Module])


def _make_lazy_layers(network: nn.Module, fitting: Fitting, description: Description) -> None:
    """Give a size to the layers that take theirs from the first input."""
    if any(map(nn.parameter.is_lazy, network.parameters())):
        with torch.no_grad():
            fitting.call(network.eval(), torch.zeros(2, *description.shape))


class Network(Head):
    """A braindecode model, or a module of your own, that maps a batch to one logit per class.

    Args:
        module: The name of a braindecode model, such as ``EEGNet`` (Lawhern et al. 2018); or a class, or its
            ``module.Name`` once it is registered. Its constructor is given those of ``n_chans``, ``n_times``,
            ``sfreq`` and ``n_outputs`` that it takes.
        options: Its other arguments, as plain values.
        weights: What to start from: a state dict from ``torch.save``, a ``.safetensors`` file, a folder from
            ``save_pretrained``, or a name on the Hugging Face Hub. A few tensors of another name or shape, such as
            those of the last layer, start at random.
        freeze: The names of layers that are not trained, or ``True`` for all but the last. Their batch statistics stay.
    """

    _optional: ClassVar = {"weights": None, "freeze": False}
    _registered: ClassVar[dict[str, type[nn.Module]]] = {}

    def __init__(
        self,
        module: str | type[nn.Module],
        options: Mapping[str, Any] | None = None,
        weights: str | None = None,
        freeze: bool | Sequence[str] = False,
    ) -> None:
        super().__init__()
        self.module = module if isinstance(module, str) else stored_name(self.register(module))
        self.options = options
        self.weights = weights if weights is None else str(weights)
        self.freeze = freeze

    @classmethod
    def register(cls, module: M) -> M:
        """A class decorator that lets a checkpoint name the class. A checkpoint never imports anything itself."""
        if not (isinstance(module, type) and issubclass(module, nn.Module)):
            raise InputError(f"Network makes its module anew in each fold, so it takes a class, not {module!r}.")
        cls._registered[stored_name(module)] = module
        return module

    @classmethod
    def registered(cls) -> list[type[nn.Module]]:
        return list(cls._registered.values())

    def _class(self) -> type[nn.Module]:
        if self.module in self._registered:
            return self._registered[self.module]
        if "." in self.module:
            raise InputError(
                f"{self.module} is not known. Give a command --import {self.module.rpartition('.')[0]}. In Python, "
                "decorate it with @eegdl.nn.Network.register, and import its module first."
            )
        return model_class(self.module)

    def build(self, description: Description, n_classes: int) -> Self:
        kind = self._class()
        options = usable_options(kind, self.options or {})
        self._fitting = Fitting(description.shape[-1], has_channels=False)
        if self.module in self._registered or not isinstance(description, Signal):
            self.network = construct(kind, facts_of(description, n_classes), options)
        else:
            self._fitting = fitting_of(self.module, description, n_classes, options, self.weights is not None)
            self.network = self._fitting.build(self.module, description, n_classes, options)
        _make_lazy_layers(self.network, self._fitting, description)
        n_features = self._fitting.n_features
        self.readout = nn.Sequential(nn.Flatten(), nn.Linear(n_features, n_classes)) if n_features else nn.Identity()
        self._n_classes = n_classes
        self._frozen = frozen_names(self.network, self.freeze)
        if n_features and self.freeze is True:  # The last layer is the readout.
            self._frozen = {name for name, _ in self.network.named_parameters()}
        for name in self._frozen:
            self.network.get_parameter(name).requires_grad_(False)
        return self.train(self.training)

    @property
    def _fitted(self) -> bool:
        return self.weights is not None or type(self).fit is not Network.fit

    def fit(self, x: Tensor, y: Tensor) -> None:
        """Load the weights. A checkpoint holds its own, so it does not need the file."""
        if self.weights is None:
            return
        untrained = sorted(self._frozen.intersection(load_weights(self.network, self.weights)))
        if untrained:
            raise InputError(
                f"{listing(untrained, 8)} would be frozen at random values, as the weights have nothing that fits. "
                "Use the channels and window that they were trained on, or list the layers to freeze."
            )

    def _for_other_targets(self) -> Self:
        head = super()._for_other_targets()
        head.weights = None  # Those that it has are newer than its file's.
        return head

    def _take_over(self, other: Self) -> None:
        last = set() if self._fitting.n_features else last_layer(self.network)
        own = self.network.state_dict()
        stored = other.network.state_dict().items()
        fitting = {name: value for name, value in stored if name in own and own[name].shape == value.shape}
        self.network.load_state_dict({name: value for name, value in fitting.items() if name not in last}, strict=False)

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        for name in getattr(self, "_frozen", ()):
            layer = self.network.get_submodule(name.rpartition(".")[0])
            if getattr(layer, "track_running_stats", False):
                layer.eval()
        return self

    def forward(self, x: Tensor) -> Tensor:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using padding='same'")
            logits = self.readout(self._fitting.call(self.network, x))
        if not isinstance(logits, Tensor) or logits.shape[1:] != (self._n_classes,):
            got = getattr(logits, "shape", type(logits))
            raise InputError(f"{self.module} must return (windows, {self._n_classes}) logits, not {got}.")
        return logits
