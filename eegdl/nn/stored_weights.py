"""Starting a network from the weights in a file, and freezing some."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from eegdl.errors import InputError, listing, need
from eegdl.nn.repositories import weights_file

log = logging.getLogger(__name__)

_CONTAINERS = ("state_dict", "model_state_dict", "model")
_LEAST_SHARE = 0.5  # Of the values under the last layer, for which there must be weights.


def _read(file: Path) -> dict[str, Tensor]:
    if not file.is_file():
        raise InputError(f"The weights {file} do not exist. Give a state dict from torch.save, or a .safetensors file.")
    is_safetensors = file.suffix == ".safetensors"
    reader = need("safetensors.torch", "braindecode") if is_safetensors else None
    try:
        stored = reader.load_file(file) if reader else torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # The readers' errors have no common type.
        raise InputError(
            f"{file} is damaged, or holds more than tensors. Save the network's state_dict(), and not the network."
        ) from error
    if not isinstance(stored, Mapping):
        raise InputError(f"{file} holds no state dict. Save the network's state_dict().")
    state = next((stored[key] for key in _CONTAINERS if isinstance(stored.get(key), Mapping)), stored)
    return {str(name): value for name, value in state.items() if isinstance(value, Tensor)}


def _first_times(name: str, stored: Tensor, present: Tensor) -> Tensor:
    """A stored tensor, cut to the present length of time.

    LaBraM has an embedding for each second of its windows. Shorter ones take the first.
    """
    is_longer = name.endswith("temporal_embedding") and stored.ndim == present.ndim == 3
    return stored[:, : present.shape[1]] if is_longer else stored


def load_weights(network: nn.Module, path: str) -> list[str]:
    """Take each tensor whose name and shape fit, if most do. Returns the names of the parameters that got none.

    All the names may have one prefix, as a wrapper such as Lightning's module gives them.
    """
    file = weights_file(path)
    stored = _read(file)
    present = network.state_dict()
    renamed = getattr(network, "mapping", None) or {}  # braindecode's names for tensors of earlier releases.

    def fitting(prefix: str) -> dict[str, Tensor]:
        bare = {name.removeprefix(prefix): value for name, value in stored.items() if name.startswith(prefix)}
        named = {renamed.get(name, name): value for name, value in bare.items()}
        found = {name: _first_times(name, named[name], present[name]) for name in present if name in named}
        return {name: value for name, value in found.items() if value.shape == present[name].shape}

    prefixes = {"", *(name[: i + 1] for name in stored for i, letter in enumerate(name) if letter == ".")}
    taken = max(map(fitting, sorted(prefixes, key=lambda prefix: (len(prefix), prefix))), key=len)
    parameters = [name for name, _ in network.named_parameters()]
    missing = [name for name in parameters if name not in taken]
    sizes = {name: present[name].numel() for name in set(parameters) - last_layer(network) or parameters}
    share = sum(size for name, size in sizes.items() if name in taken) / max(1, sum(sizes.values()))
    if share < _LEAST_SHARE:
        what = (
            f"Only {share:.0%} of the weights that it needs are in {file}, which hardly"
            if share
            else f"No tensor in {file}"
        )
        raise InputError(
            f"{what} fits {type(network).__name__}. It has {listing(stored, 3)}, and the network lacks "
            f"{listing(missing, 3)}. Check the module and its options."
        )
    network.load_state_dict(taken, strict=False)
    if missing:
        log.warning(f"{file.name} has nothing of the name and shape of {listing(missing, 8)}, which start at random.")
    return missing


def _under(network: nn.Module, layer: str) -> set[str]:
    return {name for name, _ in network.named_parameters() if f"{name}.".startswith(f"{layer}.")}


def last_layer(network: nn.Module) -> set[str]:
    """The names of the parameters that give a network's outputs."""
    names = [name for name, _ in network.named_parameters()]
    return _under(network, "final_layer") or _under(network, names[-1].rpartition(".")[0]) if names else set()


def frozen_names(network: nn.Module, freeze: bool | Sequence[str]) -> set[str]:
    """The parameters under these names; or, for ``True``, all but those of the last layer."""
    names = [name for name, _ in network.named_parameters()]
    if isinstance(freeze, bool):
        return set(names) - last_layer(network) if freeze else set()
    is_list = isinstance(freeze, Sequence) and not isinstance(freeze, str)
    if not is_list or not all(_under(network, str(layer)) for layer in freeze):
        layers = dict.fromkeys(name.partition(".")[0] for name in names)
        raise InputError(f"freeze is true, false, or a list of the layers {listing(layers, 40)}; not {freeze!r}.")
    return set[str]().union(*(_under(network, str(layer)) for layer in freeze))
