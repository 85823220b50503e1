import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

from eegdl.training import fit
from eegdl.training.workers import can_fork
from tests.commands import test_resume, test_transfer
from tests.commands.test_resume import QUICK, assert_same, run
from tests.helpers import metrics_of

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.skipif(not can_fork(), reason="no fork"),
]
unbroken = test_resume.unbroken


def test_any_number_of_workers_gives_the_same_run(unbroken, tmp_path):
    assert run(tmp_path, "workers=3") == 0
    assert_same(tmp_path, unbroken)
    for file in ("logs/metrics.csv", "relevance.csv"):
        assert (tmp_path / file).read_bytes() == (unbroken / file).read_bytes()
    assert metrics_of(tmp_path)["notes"] == metrics_of(unbroken)["notes"]
    assert not multiprocessing.active_children()


def test_the_number_of_cores_changes_nothing_and_each_pool_is_trained_once(tmp_path, monkeypatch):
    data = test_transfer.write_sessions(tmp_path / "data")
    assert test_transfer.run(tmp_path / "one", data) == 0
    make_trainer = fit.make_trainer

    def noting_the_process(*arguments):
        with (tmp_path / "fits").open("a") as file:
            print(os.getpid(), file=file)
        return make_trainer(*arguments)

    monkeypatch.setattr(fit, "make_trainer", noting_the_process)
    torch.set_num_threads(2)
    try:
        assert test_transfer.run(tmp_path / "two", data) == 0
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)
    assert_same(tmp_path / "two", tmp_path / "one")
    processes = (tmp_path / "fits").read_text().split()
    assert len(processes) == 7  # Two pools, each with two people, and the model of everyone.
    assert len(set(processes) - {str(os.getpid())}) == 2


def test_a_workers_notes_and_refusals_reach_the_user(tmp_path, capsys):
    forest = "baselines.lda.estimator={_target_:sklearn.ensemble.RandomForestClassifier,n_estimators:2}"
    drop = "~baselines.lda.estimator.solver", "~baselines.lda.estimator.shrinkage"
    assert run(tmp_path / "noted", "workers=2", f"++{forest}", *drop) == 0
    assert any("not saved for export" in note for note in metrics_of(tmp_path / "noted")["notes"])
    assert (
        run(
            tmp_path / "refused",
            "workers=2",
            "baselines.lda.estimator.solver=svd",
            "baselines.lda.estimator.shrinkage=7",
        )
        == 2
    )
    assert "The baseline lda fails" in capsys.readouterr().err


def test_a_worker_that_dies_is_reported_and_the_run_resumes(unbroken, tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr("eegdl.experiment.fits.FinalFit.run", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        assert run(tmp_path, "workers=2") == 2
    assert "A worker has ended" in capsys.readouterr().err
    assert run(tmp_path, "resume=true", "workers=1") == 0
    assert_same(tmp_path, unbroken)


def is_running(process):
    try:
        return Path(f"/proc/{process}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGINT])
def test_no_worker_outlives_its_run(unbroken, tmp_path, sent):
    command = [sys.executable, "-m", "eegdl", "train", *QUICK, "workers=2", f"output_dir={tmp_path}"]
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        while process.poll() is None and not list(tmp_path.glob("progress/*/*.state")):
            time.sleep(0.002)
        workers = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        process.send_signal(sent)
    assert len(workers) == 2
    deadline = time.monotonic() + 10
    while any(map(is_running, workers)):
        assert time.monotonic() < deadline
    assert run(tmp_path, "resume=true", "workers=2") == 0
    assert_same(tmp_path, unbroken)
