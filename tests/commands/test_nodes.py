"""Two nodes on loopback, each started by its own torchrun, with its own copy of the files and its own store."""

import os
import shutil
import socket
import subprocess
import sys

import pandas as pd
import pytest

from eegdl.cli import main
from tests.helpers import make_raw, without_figures

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("nodes")]

PARTS = '''
import os, signal
import pytorch_lightning as pl
import torch

class Spare(torch.nn.Module):
    """It never uses its second layer."""
    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__()
        self.used = torch.nn.Linear(n_chans * n_times, n_outputs)
        self.spare = torch.nn.Linear(2, 2)
    def forward(self, x):
        return self.used(x.flatten(1))

class Count(pl.Callback):
    def on_validation_batch_end(self, trainer, module, outputs, batch, *_):
        with open("validated.txt", "a") as file:
            print(len(batch.y), file=file)

class Die(pl.Callback):
    def on_train_epoch_end(self, trainer, module):
        if os.path.exists("die") and trainer.current_epoch == 1:
            os.kill(os.getpid(), signal.SIGKILL)
'''
SETTINGS = [
    *("data.path=data", "data.store=store", "split=by_subject", "baselines=lda", "logger=csv", "relevance=0"),
    *("model=eegnet", "model.head.module=parts.Spare", "model.stages.3.shift=0", "optimizer.batch_size=51"),
    *("trainer.max_epochs=4", "trainer.checkpoint_seconds=0"),
    *("+callbacks.count._target_=parts.Count", "+callbacks.die._target_=parts.Die"),
]


def write_recording(file, seed, n_markers=91):
    markers = [(1 + i / 2, "nontarget" if i % 3 else "target") for i in range(n_markers)]
    make_raw(markers, 50, seed=seed).save(file, overwrite=True, verbose="error")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The folder of a run in one process."""
    folder = tmp_path_factory.mktemp("alone")
    (folder / "data").mkdir()
    (folder / "parts.py").write_text(PARTS)
    for seed in range(3):
        write_recording(folder / f"data/sub-{seed}_raw.fif", seed)
    with pytest.MonkeyPatch.context() as patch, without_figures():
        patch.chdir(folder)
        patch.syspath_prepend(folder)
        assert main(["train", *SETTINGS, "output_dir=run"]) == 0
    del sys.modules["parts"]
    return folder


@pytest.fixture
def nodes(alone, tmp_path):
    others = shutil.ignore_patterns("run", "store", "validated.txt")
    return [shutil.copytree(alone, tmp_path / f"node-{rank}", ignore=others) for rank in range(2)]


def run_on(nodes, *words, command="train"):
    """Each node's exit status and output."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    torchrun = f"-m torch.distributed.run --nnodes 2 --master-addr 127.0.0.1 --master-port {port}"
    words = "-m", "eegdl", command, *SETTINGS, "trainer=ddp_cpu", f"output_dir={nodes[0].parent}/run", *words
    processes = []
    try:
        for rank, node in enumerate(nodes):
            with (node / "output.txt").open("w") as output:
                start = [sys.executable, *torchrun.split(), f"--node-rank={rank}", *words]
                environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
                processes.append(subprocess.Popen(start, cwd=node, env=environment, stdout=output, stderr=output))
        statuses = [process.wait(300) for process in processes]
    finally:
        for process in processes:
            process.terminate()
    return statuses, [(node / "output.txt").read_text() for node in nodes]


def assert_same_predictions(first, second):
    tables = [pd.read_csv(folder / "run/predictions.csv").drop(columns="predicted") for folder in (first, second)]
    pd.testing.assert_frame_equal(*tables, atol=1e-3)


def validated(folder):
    return sum(map(int, (folder / "validated.txt").read_text().split()))


def test_two_nodes_share_the_validation_and_get_the_predictions_of_one_process(alone, nodes, tmp_path):
    statuses, outputs = run_on(nodes)
    assert statuses == [0, 0], outputs
    assert_same_predictions(tmp_path, alone)
    assert [len(list(node.glob("store/signals/*.f32"))) for node in nodes] == [3, 3]
    shares = list(map(validated, nodes))
    assert sum(shares) == validated(alone) > 0
    assert min(shares) > 0.45 * sum(shares)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.unlink(), "it lacks sub-1_raw.fif"),
        (lambda file: write_recording(file, 1, 90), "other windows or labels in sub-1_raw.fif"),
        (lambda file: write_recording(file, 7), "its samples"),
        (lambda file: file.write_bytes(b"damaged"), "sub-1_raw.fif cannot be read"),
    ],
    ids=["missing", "markers", "samples", "damaged"],
)
def test_nodes_with_different_copies_all_refuse_before_training(nodes, tmp_path, change, message):
    change(nodes[1] / "data/sub-1_raw.fif")
    statuses, outputs = run_on(nodes)
    assert all(statuses)
    assert all("eegdl: Process 1 on" in output and message in output for output in outputs), outputs
    assert not (tmp_path / "run").exists()


@pytest.mark.exhaustive
def test_when_a_node_dies_the_other_says_how_to_resume_and_that_works(alone, nodes, tmp_path):
    (nodes[1] / "die").touch()
    statuses, outputs = run_on(nodes)
    assert all(statuses)
    assert "same command with resume=true" in outputs[0]
    (nodes[1] / "die").unlink()
    statuses, outputs = run_on(nodes, "resume=true")
    assert statuses == [0, 0], outputs
    assert_same_predictions(tmp_path, alone)


@pytest.mark.exhaustive
def test_a_strategy_of_ones_own_is_used(nodes):
    strategy = "+trainer.strategy={_target_:pytorch_lightning.strategies.DDPStrategy,find_unused_parameters:false}"
    statuses, outputs = run_on(nodes, strategy)
    assert all(statuses)
    assert "parameters that were not used in producing the loss" in "".join(outputs)


@pytest.mark.exhaustive
def test_a_sweeps_further_worker_stands_apart_from_the_launchers_processes(nodes, tmp_path):
    search = "sweep.trials=3", "sweep.workers=2", "trainer.num_nodes=2", "trainer.devices=1", "reserve.share=0.3"
    statuses, outputs = run_on(nodes, *search, command="sweep")
    assert statuses == [0, 0], outputs
    assert "A worker has failed" not in outputs[0]
    assert "eegdl: " not in outputs[0]
    assert pd.read_csv(tmp_path / "run/trials.csv")["auc"].notna().sum() == 3
