"""In turn, in forked or spawned workers, in jobs and under DDP: the same results, also after a kill."""

import contextlib
import dataclasses
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import eegdl
from eegdl import nn
from eegdl.cli import main
from eegdl.experiment import executor
from eegdl.tasks import Classification
from eegdl.training import devices, workers
from eegdl.training.workers import can_fork
from tests.helpers import counting, metrics_of, names_but_figures, without_figures

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("executors")]
FORKS = pytest.mark.skipif(not can_fork(), reason="no fork")

# Pools, folds, final models, an audit, a grid and a learning curve. With no dropout, DDP takes the same steps.
SMALL = (
    "data.simulate={subjects:2,text:HI,repetitions:4,amplitude:14}",
    "data.channels=[Cz,Pz]",
    "split=within_subject",
    "split.folds=2",
    "pool=true",
    "model=mlp",
    "model.head={hidden:[3],dropout:0}",
    "baselines=lda",
    "trainer={max_epochs:2,refit:false}",
    "logger=csv",
)
EVERYTHING = *SMALL, "audit=true", "audit_permutations=2", "+grid.Butterworth.high=[12]", "learning_curve=[4]"
TABLES = "predictions", "audit", "grid", "learning_curve", "relevance"
SPAWNING = "import multiprocessing, sys; multiprocessing.set_start_method('spawn'); from eegdl.cli import main; main()"


def run(folder, *overrides, settings=EVERYTHING):
    return main(["train", *settings, f"output_dir={folder}", *overrides])


@pytest.fixture(scope="module")
def in_turn(tmp_path_factory):
    """The folder of a run in this process, and the epochs that it trained."""
    folder = tmp_path_factory.mktemp("in-turn")
    with without_figures(), pytest.MonkeyPatch.context() as patch:
        epochs = counting(patch)
        assert run(folder) == 0
    return folder, epochs


def assert_same(folder, in_turn, tolerance=0.0):
    own, expected = eegdl.Results.load(folder), eegdl.Results.load(in_turn[0])
    for name in TABLES if not tolerance else ["predictions"]:
        pd.testing.assert_frame_equal(own.tables[name], expected.tables[name], rtol=0, atol=tolerance)
    for model in [(None, None), (None, "simulated-02"), ("lda", "simulated-01")]:
        weights = own.model(*model).state_dict(), expected.model(*model).state_dict()
        torch.testing.assert_close(*weights, rtol=0, atol=tolerance)
    assert names_but_figures(folder) == names_but_figures(in_turn[0])


@FORKS
def test_any_number_of_workers_gives_the_same_run(in_turn, tmp_path):
    assert run(tmp_path, "workers=3") == 0
    assert_same(tmp_path, in_turn)
    assert (tmp_path / "logs/metrics.csv").read_bytes() == (in_turn[0] / "logs/metrics.csv").read_bytes()
    assert metrics_of(tmp_path)["notes"] == metrics_of(in_turn[0])["notes"]
    assert not multiprocessing.active_children()


def test_jobs_share_all_the_fits_and_train_none_twice(in_turn, tmp_path, monkeypatch):
    shares = []
    for job in (2, 0, 1):
        assert not (tmp_path / "metrics.json").exists()
        shares.append(counting(monkeypatch))
        assert run(tmp_path, "jobs=3", f"job={job}") == 0
    assert sum(map(len, shares)) == len(in_turn[1])
    assert max(map(len, shares)) < 0.6 * len(in_turn[1])
    assert_same(tmp_path, in_turn)


def test_an_audit_a_grid_and_a_curve_go_on_where_they_were(in_turn, tmp_path, monkeypatch):
    total = len(in_turn[1])
    trained = 0
    for share in (0.35, 0.7, 0.9):
        epochs = counting(monkeypatch, fail_at=2 * int(share * total / 2) - trained + 1)
        assert run(tmp_path, "resume=true") == 130
        trained += len(epochs) - 1
    rest = counting(monkeypatch)
    assert run(tmp_path, "resume=true") == 0
    assert trained + len(rest) == total
    assert_same(tmp_path, in_turn)


def processes_of(session):
    """The living processes of a session, by their numbers."""
    found = []
    for file in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, _, own_session, *_ = file.read_text().rpartition(")")[2].split()
            found += [file.parent.name] if state != "Z" and int(own_session) == session else []
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(
    ("start", "words", "sent"),
    [
        pytest.param("-m eegdl", "workers=2", signal.SIGKILL, id="forked"),
        pytest.param("-m eegdl", "workers=2", signal.SIGINT, id="forked, Ctrl-C", marks=pytest.mark.exhaustive),
        pytest.param("spawning", "workers=2", signal.SIGKILL, id="spawned", marks=pytest.mark.exhaustive),
        pytest.param("spawning", "workers=2", signal.SIGTERM, id="spawned, SIGTERM", marks=pytest.mark.exhaustive),
        pytest.param("-m eegdl", "jobs=2 job=0", signal.SIGKILL, id="a job", marks=pytest.mark.exhaustive),
        pytest.param("-m eegdl", "trainer=ddp_cpu", signal.SIGKILL, id="DDP", marks=pytest.mark.exhaustive),
    ],
)
def test_no_process_outlives_a_killed_run_which_then_resumes(in_turn, tmp_path, start, words, sent):
    program = ["-c", SPAWNING] if start == "spawning" else start.split()
    command = [sys.executable, *program, "train", *EVERYTHING, *words.split(), f"output_dir={tmp_path}"]
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, **options) as process:
        while process.poll() is None and len(list(tmp_path.glob("progress/*.fit"))) < 20:
            time.sleep(0.005)
        assert len(processes_of(process.pid)) >= (1 if "job" in words else 3)
        process.send_signal(sent)
    deadline = time.monotonic() + 20
    while processes_of(process.pid):
        assert time.monotonic() < deadline
    assert not (tmp_path / "metrics.json").exists()
    assert run(tmp_path, *words.split(), "resume=true") == 0
    if "job" in words:
        assert run(tmp_path, "jobs=2", "job=1") == 0
    assert_same(tmp_path, in_turn, tolerance=1e-3 if "ddp" in words else 0)


class Witness(pl.Callback):
    """Notes each fit's process, and the number of its training windows."""

    def __init__(self, file):
        self.file = file

    def on_train_start(self, trainer, module):
        with self.file.open("a") as file:
            print(os.getpid(), len(trainer.datamodule.train_rows), file=file)

    def on_train_epoch_end(self, trainer, module):
        module.log("witness", float(trainer.current_epoch))


def with_callback(recipe, callback):
    return dataclasses.replace(recipe, training=dataclasses.replace(recipe.training, callbacks=[callback]))


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


@FORKS
@pytest.mark.parametrize("has_folder", [False, True])
def test_by_default_each_pool_is_trained_once_in_workers_that_a_callback_does_not_turn_off(
    tmp_path, two_threads, has_folder
):
    recipe = eegdl.recipe("p300", "pool=true", "data.simulate={subjects:3,text:HI,repetitions:4}", "logger=csv")
    recipe = with_callback(recipe, Witness(tmp_path / "fits"))
    split = {"name": "within_subject", "folds": 2}
    folder = tmp_path / "run" if has_folder else None
    eegdl.cross_validate(
        recipe, eegdl.load_windows(None, recipe), split=split, baselines=[], final=False, output_dir=folder
    )
    fits = pd.read_csv(tmp_path / "fits", sep=" ", names=["process", "windows"])
    assert len(fits) == 2 + 3 * 2 * 2  # Two pools; and for each person two folds, each with its refit.
    assert (fits["windows"] > 48).sum() == 2
    assert len(set(fits["process"]) - {os.getpid()}) == 2
    assert torch.get_num_threads() == 2
    if has_folder:
        assert pd.read_csv(folder / "logs/metrics.csv").dropna(subset="witness")["fold"].nunique() == 6


@FORKS
def test_a_callback_that_needs_the_loggers_own_object_gets_it(tmp_path):
    class Writes(pl.Callback):
        def on_train_end(self, trainer, module):
            with contextlib.suppress(Exception):
                trainer.logger.experiment.add_scalar("mine", 7.0)

    recipe = with_callback(eegdl.recipe("p300", *SMALL, "pool=false", "logger=tensorboard"), Writes())
    results = eegdl.cross_validate(recipe, eegdl.load_windows(None, recipe), workers=2, output_dir=tmp_path)
    (file,) = tmp_path.rglob("events.out.tfevents.*")
    assert [event.value for event in EventAccumulator(str(file)).Reload().Scalars("mine")] == [7.0] * 7
    assert any("go on in turn" in note for note in results.metrics["notes"])


def test_spawned_workers_get_the_classes_of_a_notebook_once_there_is_work_enough(tmp_path, monkeypatch, two_threads):
    class Gain(nn.Stage):
        def transform(self, x):
            return x / 10

    class Net(torch.nn.Module):
        def __init__(self, n_times, n_outputs):
            super().__init__()
            self.linear = torch.nn.utils.parametrizations.weight_norm(torch.nn.Linear(n_times, n_outputs))

        def forward(self, x):
            return self.linear(x)

    class Squared(Classification):
        def losses(self, logits, targets):
            return super().losses(logits, targets).square()

    class Noted(pl.Callback):
        def on_train_start(self, trainer, module):
            (tmp_path / str(os.getpid())).touch()

    stages = [nn.Resample(32), nn.Branches([[Gain(), nn.Standardize()]])]
    training = {"max_epochs": 2, "callbacks": [Noted()], "align": True}
    recipe = eegdl.Recipe(stages, nn.Ensemble(nn.Network(Net), 2), task=Squared, training=training)
    windows = eegdl.load_windows(None, eegdl.recipe("p300", *SMALL))
    monkeypatch.setattr(sys, "platform", "darwin")
    expected = eegdl.cross_validate(recipe, windows, split="within_subject", baselines=["lda"])
    assert [file.name for file in tmp_path.iterdir()] == [str(os.getpid())]
    monkeypatch.setattr(executor, "WORTH_SPAWNING", 0)
    own = eegdl.cross_validate(recipe, windows, split="within_subject", baselines=["lda"])
    assert len(list(tmp_path.iterdir())) > 1
    pd.testing.assert_frame_equal(own.predictions, expected.predictions, check_exact=True)
    assert type(own.decoder.task) is Squared


def test_a_class_that_cannot_be_pickled_is_run_in_turn(monkeypatch):
    lock = threading.Lock()

    class Locked(nn.Stage):
        def transform(self, x):
            with lock:
                return x

    monkeypatch.setattr(sys, "platform", "darwin")
    recipe = eegdl.Recipe([Locked()], nn.MLP([]), training={"max_epochs": 1})
    results = eegdl.cross_validate(recipe, eegdl.load_windows(None, eegdl.recipe(*SMALL)), split="holdout", workers=2)
    assert any("cannot be handed to another process" in note for note in results.metrics["notes"])
    assert len(results.predictions)


@pytest.mark.exhaustive
def test_a_script_trains_with_ddp_and_gets_its_results(in_turn, tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, eegdl\n"
        "if __name__ == '__main__':\n"
        "    recipe = eegdl.recipe('p300', *sys.argv[1:], 'trainer=ddp_cpu')\n"
        "    results = eegdl.cross_validate(recipe, eegdl.load_windows(None, recipe))\n"
        "    results.predictions.to_csv('predictions.csv', index=False)\n"
        "    results.report('report.html')\n"
    )
    subprocess.run([sys.executable, "script.py", *SMALL], cwd=tmp_path, check=True, timeout=300)
    tables = [pd.read_csv(folder / "predictions.csv") for folder in (tmp_path, in_turn[0])]
    pd.testing.assert_frame_equal(*tables, atol=1e-3)
    assert "Training curves" in (tmp_path / "report.html").read_text()


@FORKS
def test_a_workers_notes_and_refusals_reach_the_user(tmp_path, capsys):
    forest = "++baselines.lda.estimator={_target_:sklearn.ensemble.RandomForestClassifier,n_estimators:2}"
    drop = "~baselines.lda.estimator.solver", "~baselines.lda.estimator.shrinkage"
    assert run(tmp_path / "noted", "workers=2", forest, *drop, settings=SMALL) == 0
    assert any("not saved for export" in note for note in metrics_of(tmp_path / "noted")["notes"])
    assert run(tmp_path / "refused", "workers=2", "baselines.lda.estimator.shrinkage=7", settings=SMALL) == 2
    assert "The baseline lda fails" in capsys.readouterr().err


@FORKS
def test_a_worker_that_dies_is_reported_and_the_run_resumes(in_turn, tmp_path, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr("eegdl.experiment.fits.FinalFit.run", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        assert run(tmp_path, "workers=2") == 2
    assert "A worker has ended" in capsys.readouterr().err
    next(tmp_path.glob("progress/fold-0-*.fit")).write_bytes(b"damaged")
    assert run(tmp_path, "resume=true", "workers=1") == 0
    assert_same(tmp_path, in_turn)


@pytest.mark.parametrize(
    ("n_gpus", "chosen", "mode", "expected"),
    [(1, 0, "Default", [0]), (4, 0, "Default", [0, 1, 3]), (4, 1, "Default", [1]), (4, 0, "Exclusive_Process", [1, 3])],
)
def test_workers_get_the_gpus_that_they_can_use(monkeypatch, tmp_path, n_gpus, chosen, mode, expected):
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho {mode}\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: n_gpus)
    monkeypatch.setattr(devices, "lack_of_kernels", lambda index: index == 2)
    assert [device.index for device in devices.devices_beside(torch.device("cuda", chosen))] == expected


@FORKS
def test_by_default_a_machine_of_several_gpus_gives_each_a_worker_and_fits(monkeypatch, tmp_path, two_threads):
    """The workers are real, and note the GPU that they would turn to. The fits stay on the CPU."""
    recipe = eegdl.recipe(*SMALL, "model=mlp", "trainer.max_epochs=30", "trainer.patience=30", "relevance=0")
    count_for = executor._count_for
    on_gpu = SimpleNamespace(device=torch.device("cuda", 0))
    monkeypatch.setattr(executor, "_count_for", lambda fits, _, asked: count_for(fits, on_gpu, asked))
    monkeypatch.setattr(executor, "devices_beside", lambda _: [torch.device("cuda", index) for index in range(3)])
    monkeypatch.setattr(executor, "device_for", lambda _: torch.device("cpu"))
    cuda = SimpleNamespace(
        is_available=lambda: True, set_device=lambda gpu: (tmp_path / f"{gpu} {os.getpid()}").touch()
    )
    monkeypatch.setattr(executor, "torch", SimpleNamespace(cuda=cuda, get_num_threads=torch.get_num_threads))
    eegdl.cross_validate(recipe, eegdl.load_windows(None, recipe), split="within_subject", baselines=[])
    gpus, processes = zip(*sorted(file.name.split() for file in tmp_path.iterdir()), strict=True)
    assert gpus == ("cuda:0", "cuda:1", "cuda:2")
    assert len(set(processes)) == 3


def test_where_it_cannot_fork_reading_starts_in_turn_and_spawns_workers_once_much_is_left(monkeypatch, two_threads):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert set(workers.side_by_side([os.getpid] * 6, "auto")) == {os.getpid()}
    monkeypatch.setattr(workers, "WORTH_SPAWNING", 0)
    first, *others = workers.side_by_side([os.getpid] * 6, "auto")
    assert (first, len(others), first in others) == (os.getpid(), 5, False)
