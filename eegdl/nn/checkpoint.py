"""Checkpoint files. They hold only tensors and plain values, so opening one runs nothing that it names."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from eegdl import __version__
from eegdl.errors import InputError
from eegdl.files import write_bytes
from eegdl.nn import alignment, sklearn_head  # noqa: F401 - Checkpoints name their classes, so those must be defined.
from eegdl.nn.stage import Part, PartT, from_plain, known_name, settings_of

FORMAT = 2  # It adds regression. A classifier is still stored as format 1, which earlier releases open.
# In a checkpoint of Lightning's, this key holds the decoder's architecture. Its weights are in Lightning's state_dict.
LIGHTNING_KEY = "eegdl_decoder"
LIGHTNING_PREFIX = "decoder."


def store_part(part: Part, weights: bool) -> dict[str, Any]:
    entry = {"name": known_name(part), "settings": settings_of(part)}
    if weights:
        entry["state"] = {name: value.detach().cpu() for name, value in part.state_dict().items()}
    return entry


def restore_part(entry: Mapping[str, Any], base: type[PartT]) -> PartT:
    """The unbuilt stage or head that `store_part` described."""
    part = from_plain({"part": entry["name"], "settings": entry["settings"]})
    if not isinstance(part, base):
        raise InputError(f"{entry['name']} is not a {base.__name__.lower()}.")
    return part


def write_checkpoint(file: Path, content: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save({**content, "eegdl": __version__}, buffer)
    write_bytes(file, buffer.getvalue())


def read_checkpoint(file: Path) -> dict[str, Any]:
    """A stored decoder. From a checkpoint of Lightning's, it has its weights under ``state_dict``."""
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give a run folder or its model.ckpt.")
    try:
        stored = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # The reader's errors have no common type.
        raise InputError(f"{file} is damaged, or is not an eegdl checkpoint.") from error
    if isinstance(stored, dict) and isinstance(stored.get(LIGHTNING_KEY), dict):
        weights = {
            name.removeprefix(LIGHTNING_PREFIX): value
            for name, value in stored.get("state_dict", {}).items()
            if name.startswith(LIGHTNING_PREFIX)
        }
        stored = {**stored[LIGHTNING_KEY], "state_dict": weights}
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise InputError(f"{file} is not an eegdl checkpoint: it has no format number.")
    if stored["format"] > FORMAT:
        raise InputError(f"{file} has format {stored['format']}, and this eegdl reads up to {FORMAT}. Upgrade eegdl.")
    return stored
