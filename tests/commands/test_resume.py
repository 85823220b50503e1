import errno
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
import torch

from eegdl.cli import main
from eegdl.nn import Decoder
from tests.helpers import ROOT, SMALL, counting, make_raw, names_but_figures, without_figures

QUICK = (*SMALL, "model=mlp", "baselines=lda", "trainer.max_epochs=6", "trainer.checkpoint_seconds=0", "logger=csv")
# With no dropout, nothing is drawn at random in a step. A batch of 51 is shared unevenly.
EXACT = "model.head.dropout=0", "optimizer.batch_size=51"
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures"), pytest.mark.xdist_group("resume")]


def run(folder, *overrides):
    return main(["train", *QUICK, f"output_dir={folder}", *overrides])


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    with pytest.MonkeyPatch.context() as patch, without_figures():
        epochs = counting(patch)
        assert run(folder) == 0
    return folder, epochs


@pytest.fixture
def unbroken(counted):
    return counted[0]


@pytest.fixture(scope="module")
def one_process(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    with without_figures():
        assert run(folder, *EXACT) == 0
    return folder


def assert_same(folder, unbroken):
    assert (folder / "predictions.csv").read_bytes() == (unbroken / "predictions.csv").read_bytes()
    torch.testing.assert_close(Decoder.load(folder).state_dict(), Decoder.load(unbroken).state_dict(), rtol=0, atol=0)
    assert names_but_figures(folder) == names_but_figures(unbroken)


@pytest.mark.parametrize("epoch", [1, 4, 9, 33])
def test_a_run_broken_off_in_any_epoch_repeats_only_that_one(counted, tmp_path, monkeypatch, epoch):
    unbroken, unbroken_epochs = counted
    counting(monkeypatch, fail_at=epoch)
    assert run(tmp_path / "run") == 130
    rest = counting(monkeypatch)
    assert run(tmp_path / "run", "resume=true") == 0
    assert rest == unbroken_epochs[epoch - 1 :]
    assert_same(tmp_path / "run", unbroken)


SWA = "+callbacks.swa={_target_:pytorch_lightning.callbacks.StochasticWeightAveraging,swa_lrs:0.01,swa_epoch_start:2}"


@pytest.mark.parametrize(
    "options",
    [
        "scheduler=plateau scheduler.patience=0 optimizer.lr=0.03",
        "scheduler=onecycle optimizer=sgd +trainer.accumulate_grad_batches=3",
        f"scheduler=cosine {SWA}",
    ],
    ids=["plateau", "onecycle", "swa"],
)
def test_schedules_and_callbacks_go_on_where_they_were(tmp_path, monkeypatch, options):
    settings = *options.split(), "baselines=none", "split=holdout", "trainer.refit=false"
    assert run(tmp_path / "whole", *settings) == 0
    assert pd.read_csv(tmp_path / "whole/logs/metrics.csv")["lr"].nunique() > 1
    for epoch in (2, 3, 2):
        counting(monkeypatch, fail_at=epoch)
        assert run(tmp_path / "run", *settings, "resume=true") == 130
    monkeypatch.undo()
    assert run(tmp_path / "run", *settings, "resume=true") == 0
    assert_same(tmp_path / "run", tmp_path / "whole")
    assert (tmp_path / "run/logs/metrics.csv").read_text() == (tmp_path / "whole/logs/metrics.csv").read_text()


@pytest.mark.parametrize(("name", "first_epoch"), [("in-fit", 4), ("in-refit", 2)])
def test_a_run_that_format_1_left_unfinished_goes_on(tmp_path, monkeypatch, name, first_epoch):
    kept = ROOT / "tests/fixtures/format-1/runs"
    shutil.copytree(kept / name, tmp_path / "run")
    epochs = counting(monkeypatch)
    assert main(["train", "--config", str(tmp_path / "run"), f"output_dir={tmp_path}/run", "resume=true"]) == 0
    assert epochs[0] == first_epoch
    got, expected = (pd.read_csv(folder / "predictions.csv") for folder in (tmp_path / "run", kept))
    pd.testing.assert_frame_equal(got, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "job", "n_epochs"),
    [
        ("in-pool", [], 23),
        ("in-fold", [], 13),
        ("in-finals", [], 2),
        ("one-job", ["jobs=2", "job=0"], 17),
        ("idle-job", ["jobs=2", "job=0"], 0),
    ],
)
def test_a_run_that_format_2_left_unfinished_repeats_nothing(tmp_path, monkeypatch, name, job, n_epochs):
    kept = ROOT / "tests/fixtures/format-2/runs"
    shutil.copytree(kept / name, tmp_path / "run")
    epochs = counting(monkeypatch)
    assert main(["train", "--config", str(kept / name), f"output_dir={tmp_path}/run", "resume=true", *job]) == 0
    assert len(epochs) == n_epochs
    expected = pd.read_csv(kept / ("stacked-predictions.csv" if name == "idle-job" else "predictions.csv"))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "run/predictions.csv"), expected, atol=1e-4)
    assert len(list(tmp_path.rglob("*.ckpt"))) == (3 if name == "idle-job" else 5)


def test_personal_models_that_format_1_began_keep_their_reserve_and_their_draws(tmp_path):
    kept = ROOT / "tests/fixtures/format-1/runs"
    expected = pd.read_csv(kept / "personal-predictions.csv")
    again = "train", "--config", str(kept / "personal")
    shutil.copytree(kept / "personal", tmp_path / "begun")
    assert main([*again, f"output_dir={tmp_path}/begun", "resume=true"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "begun/predictions.csv"), expected, atol=1e-4)
    for _ in range(2):  # A new run has the draws of today, and is found again as such.
        assert main([*again, f"output_dir={tmp_path}/new", "resume=true"]) == 0
    assert pd.read_csv(tmp_path / "new/predictions.csv")["onset"].tolist() != expected["onset"].tolist()


def test_an_added_schedule_or_trainer_argument_is_another_run(tmp_path, monkeypatch, capsys):
    counting(monkeypatch, fail_at=1)
    assert run(tmp_path) == 130
    assert run(tmp_path, "resume=true", "+trainer.gradient_clip_val=1", "scheduler=cosine") == 2
    message = capsys.readouterr().err
    assert "scheduler.name (it was none)" in message
    assert "trainer.gradient_clip_val (it was None)" in message


@pytest.mark.parametrize("sent", [pytest.param(signal.SIGKILL, marks=pytest.mark.exhaustive), signal.SIGTERM])
def test_a_killed_run_is_resumed(unbroken, tmp_path, sent):
    with subprocess.Popen([sys.executable, "-m", "eegdl", "train", *QUICK, f"output_dir={tmp_path}"]) as process:
        while process.poll() is None and not list(tmp_path.glob("progress/fold-1-*/*.state")):
            time.sleep(0.002)
        process.send_signal(sent)
    assert process.returncode in (-sent, 128 + sent)
    assert (tmp_path / "FAILED.txt").exists() == (sent == signal.SIGTERM)
    assert run(tmp_path, "resume=true") == 0
    assert_same(tmp_path, unbroken)


def test_a_full_disk_leaves_finished_folds_whole(unbroken, tmp_path, monkeypatch, capsys):
    real = type(tmp_path).write_bytes

    def write(path, content):
        if "fold-1-" in path.name:
            real(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(type(tmp_path), "write_bytes", write)
        assert run(tmp_path) == 2
    assert "No space left" in capsys.readouterr().err
    assert run(tmp_path, "resume=true") == 0
    assert "Fit 1 of 3 (simulated-01): done earlier" in capsys.readouterr().out
    assert_same(tmp_path, unbroken)


def test_the_last_job_gathers_the_folds(unbroken, tmp_path):
    assert run(tmp_path, "jobs=2", "job=1") == 0
    assert not (tmp_path / "predictions.csv").exists()
    assert run(tmp_path, "jobs=2", "job=0") == 0
    assert_same(tmp_path, unbroken)


def test_with_no_folder_named_the_run_of_the_same_config_is_found(unbroken, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(unbroken, "checkpoints/old")
    assert main(["train", *QUICK, "resume=true"]) == 0
    assert "This run is finished" in capsys.readouterr().out


def test_other_settings_or_data_are_refused(tmp_path, monkeypatch, capsys):
    marks = [(1 + i / 2, "nontarget" if i % 3 else "target") for i in range(90)]
    make_raw(marks, 50).save(file := tmp_path / "a_raw.fif")
    data = f"data.path={file}", "split=within_subject", "resume=true"
    counting(monkeypatch, fail_at=2)
    assert run(tmp_path / "run", *data) == 130
    assert run(tmp_path / "run", *data, "model.high=12") == 2
    assert "model.high (it was 20.0)" in capsys.readouterr().err
    make_raw(marks, 50, seed=1).save(file, overwrite=True)
    assert run(tmp_path / "run", *data) == 2
    assert "signals or labels have changed" in capsys.readouterr().err
    assert run(tmp_path, *data) == 2
    assert "nothing to resume" in capsys.readouterr().err


@pytest.mark.parametrize("starter", [pytest.param("lightning", marks=pytest.mark.exhaustive), "torchrun"])
def test_two_processes_take_the_steps_of_one(one_process, tmp_path, starter):
    torchrun = "-m torch.distributed.run --nproc-per-node 2 --local-addr 127.0.0.1"
    torchrun += " --rdzv-backend c10d --rdzv-endpoint 127.0.0.1:0"
    words = *torchrun.split()[: 99 * (starter == "torchrun")], "-m", "eegdl", "train", *QUICK, *EXACT, "trainer=ddp_cpu"
    done = subprocess.run(
        [sys.executable, *words, f"output_dir={tmp_path}/two"], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("in 2 processes") == 1
    one, two = (pd.read_csv(folder / "predictions.csv") for folder in (one_process, tmp_path / "two"))
    assert not two.duplicated(["model", "recording", "onset"]).any()
    pd.testing.assert_frame_equal(two.drop(columns="predicted"), one.drop(columns="predicted"), atol=1e-3)


@pytest.mark.exhaustive
def test_a_grid_runs_through_submitit_and_a_refusal_comes_back(unbroken, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(tmp_path / "grid", "launcher=local", "model.high=20,500") == 2
    assert "Nyquist" in capsys.readouterr().err
    assert_same(tmp_path / "grid/0", unbroken)
