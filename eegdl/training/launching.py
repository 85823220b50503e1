"""Starting the processes that train one model together. Lightning does it, unless ``torchrun`` or ``srun`` has."""

import datetime
import functools
import multiprocessing
import os
import pickle
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import torch
import torch.distributed
from lightning_fabric import Fabric
from lightning_fabric.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment
from lightning_fabric.strategies import DDPStrategy

from eegdl.errors import InputError, exit_status
from eegdl.training.distributed import Group, joining, quiet_lightning, size
from eegdl.training.parcel import Parcel
from eegdl.training.settings import Training

T = TypeVar("T")

_PATIENCE = datetime.timedelta(days=1)  # The others wait while the leader fits the baselines.
_OF_A_LAUNCHER = re.compile(r"(SLURM|TORCHELASTIC|MASTER)_\w+|((LOCAL|GROUP|NODE|ROLE)_)?(RANK|WORLD_SIZE)")
_LOST_PEER = re.compile(r"(closed|reset) by peer|Broken pipe|remote process exited")  # In Gloo's and NCCL's words.
_ONE_HAS_ENDED = (
    "One of the run's processes has ended; its own output may say why. What was finished is kept. To go on, give the "
    "same command with resume=true."
)


def leave_launcher() -> None:
    """Keep a child of a process that ``torchrun`` or ``srun`` has started from passing for that process."""
    for name in filter(_OF_A_LAUNCHER.fullmatch, list(os.environ)):
        del os.environ[name]


def has_lost_a_process(error: Exception) -> bool:
    return isinstance(error, RuntimeError) and bool(_LOST_PEER.search(str(error)))


def _started_group() -> Group | None:
    """The processes that ``torchrun`` or ``srun`` has started, if there are several."""
    if TorchElasticEnvironment.detect() and int(os.environ["WORLD_SIZE"]) > 1:
        per_node = int(os.environ["LOCAL_WORLD_SIZE"])
        return Group(TorchElasticEnvironment(), per_node, int(os.environ["WORLD_SIZE"]) // per_node)
    n_tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    if n_tasks > 1:
        nodes = int(os.environ["SLURM_STEP_NUM_NODES"])
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(n_tasks // nodes))  # Lightning refuses a bare --ntasks.
        return Group(SLURMEnvironment(auto_requeue=False), n_tasks // nodes, nodes)
    return None


def _join(fabric: Fabric, group: Group, function: Callable[[], T]) -> T:
    if fabric.device.type == "cuda":
        torch.cuda.set_device(fabric.device)
    environment = fabric.strategy.cluster_environment  # type: ignore[attr-defined]
    try:
        with joining(Group(environment, group.devices, group.nodes)):
            result = function()
            torch.distributed.barrier()
            torch.distributed.destroy_process_group()
            return result
    except RuntimeError as error:
        if has_lost_a_process(error):
            raise InputError(_ONE_HAS_ENDED) from error
        raise


def _spawned(fabric: Fabric, group: Group, parcel: Parcel, refusals: Any) -> None:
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


def launch(settings: Training, function: Callable[[], T]) -> T:
    """Call ``function`` in each of the processes that the settings ask for, and return this one's or the leader's."""
    if size() > 1:
        return function()
    started = _started_group()
    if not settings.distributed:
        if started and isinstance(started.environment, TorchElasticEnvironment):
            raise InputError("torchrun has started several processes. Set trainer=ddp or trainer=ddp_cpu.")
        return function()
    if started is None and settings.num_nodes > 1:
        raise InputError("Several nodes need a launcher. Start it with srun, one task per device, or with torchrun.")
    n_devices = max(1, torch.cuda.device_count()) if settings.devices == "auto" else int(settings.devices)
    group = started or Group(LightningEnvironment(), n_devices, 1)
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


def _spawn(fabric: Fabric, group: Group, function: Callable[[], T]) -> T:
    refusals = multiprocessing.get_context("spawn").SimpleQueue()
    earlier_children = set(multiprocessing.active_children())
    with Parcel.of(function) as parcel:
        try:
            fabric.launch(functools.partial(_spawned, group=group, parcel=parcel, refusals=refusals))
        except (torch.multiprocessing.ProcessExitedException, torch.multiprocessing.ProcessRaisedException) as error:
            if refusals.empty() and isinstance(error, torch.multiprocessing.ProcessRaisedException):
                raise
            raise InputError(_ONE_HAS_ENDED if refusals.empty() else refusals.get()) from None
        finally:
            os.environ.pop("MASTER_PORT", None)
            for process in set(multiprocessing.active_children()) - earlier_children:
                process.terminate()
        return pickle.loads((parcel.folder / "result").read_bytes())
