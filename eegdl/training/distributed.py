"""The processes that train one model together. Lightning starts them, unless ``torchrun`` or ``srun`` has.

Every process runs the same code. Whatever writes, or could come out differently, is left to the leader.
"""

import datetime
import functools
import logging
import multiprocessing
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import torch
import torch.distributed
from lightning_fabric import Fabric
from lightning_fabric.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment
from lightning_fabric.strategies import DDPStrategy
from pytorch_lightning.strategies import DDPStrategy as TrainerStrategy

from eegdl.errors import InputError, exit_status
from eegdl.notes import console
from eegdl.training.parcel import Parcel

if TYPE_CHECKING:
    from eegdl.training.settings import Training

T = TypeVar("T")

# Lightning sets this for the sake of forking, which is never used here. With it, every step of an optimiser on a
# machine with no GPU looks for NVIDIA's library again.
os.environ.pop("PYTORCH_NVML_BASED_CUDA_CHECK", None)

_PATIENCE = datetime.timedelta(days=1)  # The others wait while the leader fits the baselines.


@dataclass(frozen=True)
class _Group:
    environment: Any
    devices: int
    nodes: int


_joined: list[_Group] = []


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


def single_process(device: torch.device) -> dict[str, Any]:
    """The arguments that keep a Lightning trainer to this process and device, even inside a Slurm job of many tasks."""
    return {"devices": 1 if device.index is None else [device.index], "plugins": [LightningEnvironment()]}


def trainer_options(device: torch.device) -> dict[str, Any]:
    """The arguments that make a Lightning trainer use these processes, and start no others."""
    if not _joined:
        return single_process(device)
    (group,) = _joined
    strategy = TrainerStrategy(cluster_environment=group.environment)
    return {"devices": group.devices, "num_nodes": group.nodes, "strategy": strategy}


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


def _started_group() -> _Group | None:
    """The processes that ``torchrun`` or ``srun`` has started, if there are several."""
    if TorchElasticEnvironment.detect() and int(os.environ["WORLD_SIZE"]) > 1:
        per_node = int(os.environ["LOCAL_WORLD_SIZE"])
        return _Group(TorchElasticEnvironment(), per_node, int(os.environ["WORLD_SIZE"]) // per_node)
    n_tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    if n_tasks > 1:
        nodes = int(os.environ["SLURM_STEP_NUM_NODES"])
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(n_tasks // nodes))  # Lightning refuses a bare --ntasks.
        return _Group(SLURMEnvironment(auto_requeue=False), n_tasks // nodes, nodes)
    return None


def _join(fabric: Fabric, group: _Group, function: Callable[[], T]) -> T:
    if fabric.device.type == "cuda":
        torch.cuda.set_device(fabric.device)
    _joined.append(_Group(fabric.strategy.cluster_environment, group.devices, group.nodes))  # type: ignore[attr-defined]
    console.quiet = not leads()
    try:
        result = function()
        torch.distributed.barrier()
        torch.distributed.destroy_process_group()
        return result
    finally:
        _joined.clear()
        console.quiet = False


def _spawned(fabric: Fabric, group: _Group, parcel: Parcel, refusals: Any) -> None:
    def work() -> None:
        try:
            with quiet_lightning():
                result = _join(fabric, group, parcel.open())
            if fabric.is_global_zero:
                (parcel.folder / "result").write_bytes(pickle.dumps(result))
        except InputError as error:
            refusals.put(str(error)[:4000])
            os._exit(2)  # The others may be waiting for this one, and are ended by the launcher.

    status = exit_status(work)
    if status:
        sys.exit(status)


def launch(settings: "Training", function: Callable[[], T]) -> T:
    """Call ``function`` in each of the processes that the settings ask for, and return this one's or the leader's."""
    if _joined:
        return function()
    started = _started_group()
    if not settings.distributed:
        if started and isinstance(started.environment, TorchElasticEnvironment):
            raise InputError("torchrun has started several processes. Set trainer=ddp or trainer=ddp_cpu.")
        return function()
    if started is None and settings.num_nodes > 1:
        raise InputError("Several nodes need a launcher. Start it with srun, one task per device, or with torchrun.")
    n_devices = max(1, torch.cuda.device_count()) if settings.devices == "auto" else int(settings.devices)
    group = started or _Group(LightningEnvironment(), n_devices, 1)
    if group.devices * group.nodes == 1:
        return function()
    if settings.device.type == "cuda" and group.devices > torch.cuda.device_count():
        advice = "Lower trainer.devices, or the processes of torchrun."
        if isinstance(group.environment, SLURMEnvironment):
            advice = (
                f"Every task must see all GPUs of its node: ask for --gpus-per-node={group.devices} in place of "
                "--gpus-per-task, or add --gpu-bind=none."
            )
        raise InputError(
            f"{group.devices} processes need a GPU each, and torch sees {torch.cuda.device_count()}. {advice}"
        )
    if started is None and hasattr(sys, "ps1"):
        raise InputError("Data-parallel training starts further processes from a script, and not from a notebook.")
    if group.nodes == 1 and sys.platform == "linux":
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo")
    start_method: Any = "popen" if started else "spawn"
    strategy = DDPStrategy(cluster_environment=group.environment, timeout=_PATIENCE, start_method=start_method)
    with quiet_lightning():
        fabric = Fabric(
            accelerator=settings.device.type, devices=group.devices, num_nodes=group.nodes, strategy=strategy
        )
        if started:
            fabric.launch()
            return _join(fabric, group, function)
        return _spawn(fabric, group, function)


def _spawn(fabric: Fabric, group: _Group, function: Callable[[], T]) -> T:
    refusals = multiprocessing.get_context("spawn").SimpleQueue()
    earlier_children = set(multiprocessing.active_children())
    with Parcel.of(function) as parcel:
        try:
            fabric.launch(functools.partial(_spawned, group=group, parcel=parcel, refusals=refusals))
        except (torch.multiprocessing.ProcessExitedException, torch.multiprocessing.ProcessRaisedException):
            if refusals.empty():
                raise
            raise InputError(refusals.get()) from None
        finally:
            os.environ.pop("MASTER_PORT", None)
            for process in set(multiprocessing.active_children()) - earlier_children:
                process.terminate()
        return pickle.loads((parcel.folder / "result").read_bytes())
