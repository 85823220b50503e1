"""Weights in the layout of the Hugging Face Hub: a folder, or a name there, with a config beside the tensors."""

import json
import re
from pathlib import Path
from typing import Any

from eegdl.errors import InputError, need

_FILES = ("model.safetensors", "pytorch_model.bin")
_HUB_NAME = re.compile(r"[\w.-]+/[\w.-]+")
_FILE_NAME = re.compile(r".*\.(pt|pth|bin|ckpt|safetensors|tar)")
# The settings that describe the data which a network was trained on, and not the network.
_OF_THE_DATA = {"n_chans", "n_times", "n_outputs", "sfreq", "chs_info", "input_window_seconds", "braindecode_version"}
_OF_THE_OUTPUT = {"return_encoder_output", "return_feature"}


def _folder_of(weights: str) -> Path | None:
    """The folder that is named, or that a name on the Hub is fetched into. ``None`` for a file."""
    path = Path(weights).expanduser()
    if path.exists() or not _HUB_NAME.fullmatch(weights) or _FILE_NAME.fullmatch(weights):
        return path if path.is_dir() else None
    hub = need("huggingface_hub", "braindecode")
    try:
        folder = Path(hub.snapshot_download(weights, allow_patterns=["config.json", _FILES[0]]))
        return folder if (folder / _FILES[0]).exists() else Path(hub.snapshot_download(weights, allow_patterns=_FILES))
    except Exception as error:  # The errors of the Hub and of the network have no common type.
        raise InputError(
            f"The weights {weights} are no folder here, and cannot be fetched from the Hugging Face Hub "
            f"({type(error).__name__}). Download them where there is a network, and give their folder."
        ) from error


def weights_file(weights: str) -> Path:
    """The file of tensors that a file's name, a folder or a name on the Hub stands for."""
    folder = _folder_of(weights)
    if folder is None:
        return Path(weights).expanduser()
    file = next((folder / name for name in _FILES if (folder / name).is_file()), None)
    if file is None:
        raise InputError(f"{folder} has neither {' nor '.join(_FILES)}. Give a folder from save_pretrained, or a file.")
    return file


def stored_options(weights: str) -> dict[str, Any]:
    """The numbers and flags with which the network of a folder was made. Names of classes in it are never followed."""
    folder = _folder_of(weights)
    if folder is None or not (folder / "config.json").is_file():
        return {}
    try:
        config = json.loads((folder / "config.json").read_bytes())
        names = config.keys() - _OF_THE_DATA - _OF_THE_OUTPUT
    except (ValueError, AttributeError) as error:
        raise InputError(f"{folder / 'config.json'} is damaged. Download it again.") from error
    return {name: value for name, value in config.items() if name in names and '"' not in json.dumps(value)}
