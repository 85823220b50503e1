"""Starting a network from the weights in a file, and freezing some."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch
from torch import Tensor, nn

from eegdl.errors import InputError, listing, need

log = logging.getLogger(__name__)

_CONTAINERS = ("state_dict", "model_state_dict", "model")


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


def load_weights(network: nn.Module, path: str) -> list[str]:
    """Take each tensor whose name and shape fit. Returns the names of the parameters that got none.

    All the names may have one prefix, as a wrapper such as Lightning's module gives them.
    """
    file = Path(path).expanduser()
    stored = _read(file)
    present = network.state_dict()

    def fitting(prefix: str) -> dict[str, Tensor]:
        found = {name: stored[prefix + name] for name in present if prefix + name in stored}
        return {name: value for name, value in found.items() if value.shape == present[name].shape}

    prefixes = {"", *(name[: i + 1] for name in stored for i, letter in enumerate(name) if letter == ".")}
    taken = max(map(fitting, sorted(prefixes, key=lambda prefix: (len(prefix), prefix))), key=len)
    parameters = [name for name, _ in network.named_parameters()]
    missing = [name for name in parameters if name not in taken]
    if len(missing) == len(parameters):
        raise InputError(
            f"No tensor in {file} fits {type(network).__name__}. It has {listing(stored, 3)}, and the network has "
            f"{listing(parameters, 3)}."
        )
    network.load_state_dict(taken, strict=False)
    if missing:
        log.warning(f"{file.name} has nothing of the name and shape of {listing(missing, 8)}, which start at random.")
    return missing


def frozen_names(network: nn.Module, freeze: bool | Sequence[str]) -> set[str]:
    """The parameters under these names; or, for ``True``, all but those of the last layer."""
    names = [name for name, _ in network.named_parameters()]

    def under(layer: str) -> set[str]:
        return {name for name in names if f"{name}.".startswith(f"{layer}.")}

    if isinstance(freeze, bool):
        last = under("final_layer") or under(names[-1].rpartition(".")[0]) if names else set()
        return set(names) - last if freeze else set()
    if isinstance(freeze, str) or not isinstance(freeze, Sequence) or not all(under(str(layer)) for layer in freeze):
        layers = dict.fromkeys(name.partition(".")[0] for name in names)
        raise InputError(f"freeze is true, false, or a list of the layers {listing(layers, 40)}; not {freeze!r}.")
    return set[str]().union(*(under(str(layer)) for layer in freeze))
