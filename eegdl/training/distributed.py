"""What the processes that train one model together tell each other.

Every process runs the same code. Whatever writes, or could come out differently, is left to the leader.
"""

import logging
import os
import socket
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
import torch.distributed
from lightning_fabric.plugins.environments import LightningEnvironment

from eegdl.data.windows import Rows
from eegdl.errors import InputError
from eegdl.notes import console
from eegdl.tasks.task import Array

T = TypeVar("T")

# Lightning sets this for the sake of forking, which is never used here. With it, every step of an optimiser on a
# machine with no GPU looks for NVIDIA's library again.
os.environ.pop("PYTORCH_NVML_BASED_CUDA_CHECK", None)


@dataclass(frozen=True)
class Group:
    environment: Any
    devices: int
    nodes: int


_joined: list[Group] = []


@contextmanager
def joining(group: Group) -> Iterator[None]:
    """Be one of a group that has been started. Only its leader prints."""
    _joined.append(group)
    console.quiet = not leads()
    try:
        yield
    finally:
        _joined.clear()
        console.quiet = False


def rank() -> int:
    return torch.distributed.get_rank() if _joined else 0


def size() -> int:
    return torch.distributed.get_world_size() if _joined else 1


def leads() -> bool:
    return rank() == 0


def from_leader(function: Callable[[], T]) -> T:
    """Call a function in the leader alone. All processes get its result, or its refusal."""
    if not _joined:
        return function()
    result: Any = None
    refusal = None
    try:
        result = function() if leads() else None
    except InputError as error:
        refusal = str(error)
    message = [result, refusal]
    torch.distributed.broadcast_object_list(message)
    result, refusal = message
    if refusal is not None:
        raise InputError(refusal)
    return result


def from_each(function: Callable[[], T]) -> list[T]:
    """Call a function in every process. All get every result, or the first refusal."""
    if not _joined:
        return [function()]
    own: tuple[Any, str | None]
    try:
        own = function(), None
    except InputError as error:
        own = None, f"Process {rank()} on {socket.gethostname()}: {error}" if rank() else str(error)
    messages: list[Any] = [None] * size()
    torch.distributed.all_gather_object(messages, own)
    for _, refusal in messages:
        if refusal is not None:
            raise InputError(refusal)
    return [result for result, _ in messages]


def in_each(function: Callable[[], T]) -> T:
    """Call a function in every process. Each gets its own result, unless any has a refusal."""
    results: list[T] = []
    from_each(lambda: results.append(function()))
    return results[0]


def shared(function: Callable[[Rows], Array], rows: Rows) -> Array:
    """A function's result for each row, in every process. Each works out a share."""
    if not 1 < size() <= len(rows):
        return function(rows)
    return np.concatenate(from_each(lambda: function(np.array_split(rows, size())[rank()])))


def single_process(device: torch.device) -> dict[str, Any]:
    """The arguments that keep a Lightning trainer to this process and device, even inside a Slurm job of many tasks."""
    return {"devices": 1 if device.index is None else [device.index], "plugins": [LightningEnvironment()]}


def trainer_options(device: torch.device, strategy: Callable[[], Any]) -> dict[str, Any]:
    """The arguments that make a Lightning trainer use these processes, and start no others."""
    if not _joined:
        return single_process(device)
    (group,) = _joined
    chosen = strategy()
    chosen.cluster_environment = group.environment
    return {"devices": group.devices, "num_nodes": group.nodes, "strategy": chosen}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence the device summary and the tips that Lightning would repeat for every fold. Callbacks still speak."""
    levels = {
        "pytorch_lightning": logging.ERROR,
        "lightning_fabric": logging.ERROR,
        "pytorch_lightning.callbacks": logging.INFO,
        "pytorch_lightning.profilers": logging.INFO,
    }
    previous_levels = {name: logging.getLogger(name).level for name in levels}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        try:
            for name, level in levels.items():
                logging.getLogger(name).setLevel(level)
            yield
        finally:
            for name, level in previous_levels.items():
                logging.getLogger(name).setLevel(level)
