"""What schedulers and shared file systems do to a run."""

import errno
import fcntl
import os
import signal
from types import SimpleNamespace

import pytest
import torch

from eegdl import InputError
from eegdl.commands import train as training
from eegdl.config.composing import compose
from eegdl.evaluation.search import Search, space_of
from eegdl.experiment.workbench import FitObserver
from eegdl.files import locked
from eegdl.training.launching import launch
from tests.helpers import SMALL


@pytest.mark.slow
def test_a_fit_goes_on_after_a_sigterm_that_the_process_ignores_as_submitit_does(tmp_path, monkeypatch, no_figures):
    heard = []
    previous = signal.signal(signal.SIGTERM, lambda *_: heard.append(1))
    monkeypatch.setattr(FitObserver, "epoch_ended", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    quick = "model=mlp", "baselines=none", "trainer.max_epochs=2", "logger=csv"
    try:
        training.run(compose(*SMALL, *quick, f"output_dir={tmp_path}"))
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert heard
    assert (tmp_path / "metrics.json").exists()


@pytest.mark.parametrize("after", [b"", b"\0\0\n", "a record"])
def test_a_sweep_goes_on_after_a_torn_line_in_its_journal(tmp_path, after):
    search = Search(3, "none", space_of({"lr": {"range": [0.0, 1.0]}}), {"lr": 0.5}, 0, tmp_path)
    search.finish(search.next(), 0.7, pruned=False)
    *lines, last = (tmp_path / "study.log").read_bytes().splitlines(keepends=True)
    # An earlier release appended the next record to the torn one.
    ending = last[:25] + last if after == "a record" else last + last[:25] + after
    (tmp_path / "study.log").write_bytes(b"".join(lines) + ending)
    while trial := search.next():
        search.finish(trial, 0.6, pruned=False)
    assert search.table()["auc"].tolist() == [0.7, 0.6, 0.6]


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_with_no_locks_it_goes_on_and_what_a_killed_process_left_is_no_lock(tmp_path, monkeypatch, caplog, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with locked(tmp_path / "lock"), locked(tmp_path / "lock", wait=False) as got:
        assert got
    assert "has no locks" in caplog.text


def test_one_gpu_for_each_task_is_refused_with_advice(monkeypatch):
    for name, value in {"SLURM_STEP_NUM_TASKS": 4, "SLURM_STEP_NUM_NODES": 1, "SLURM_NTASKS_PER_NODE": 4}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    settings = SimpleNamespace(distributed=True, devices="auto", num_nodes=1, device=torch.device("cuda"))
    with pytest.raises(InputError, match="--gpus-per-node=4 in place of --gpus-per-task"):
        launch(settings, print)
