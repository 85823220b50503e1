"""Lightning's arguments, callbacks, optimisers, schedules, losses and loggers, from the command line."""

import sys

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.nn.utils import parameters_to_vector

from eegdl.cli import main
from eegdl.nn import Decoder
from eegdl.training import DecoderModule
from tests.helpers import aucs_of, metrics_of

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_figures")]

# One fold, then the final model, each of them one fit of a small network with no dropout.
TINY = (
    "data.simulate={subjects:2,text:H,repetitions:6,amplitude:14}",
    "data.channels=[Pz]",
    "split=holdout",
    "split.test=0.3",
    "model=mlp",
    "model.head={hidden:[3],dropout:0}",
    "baselines=none",
    "optimizer.batch_size=16",
    "trainer={max_epochs:4,calibrate:false,refit:false}",
)
CALLBACKS = "pytorch_lightning.callbacks"
MINE = """
import pytorch_lightning as pl
import torch

from eegdl.nn import Stage


class Snapshots(pl.Callback):
    def __init__(self, note="none"):
        self.note, self.weights = note, []

    def on_train_epoch_start(self, trainer, module):
        self.weights.append(torch.nn.utils.parameters_to_vector(module.parameters()).detach().cpu())

    def on_train_batch_end(self, trainer, module, outputs, batch, index):
        x, y = batch
        module.log("batch_size", float(len(y)))

    def on_fit_end(self, trainer, module):
        torch.save({"weights": self.weights, "steps": trainer.global_step, "note": self.note}, "snapshots.pt")


class Gain(Stage):
    def __init__(self, factor=1.0):
        super().__init__()
        self.factor = factor

    def transform(self, x):
        return self.factor * x


class Net(torch.nn.Linear):
    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__(n_chans * n_times, n_outputs)

    def forward(self, x):
        return super().forward(x.flatten(1))


def flat_loss(logits, targets, value):
    return 0 * logits.sum() + value
"""
SNAPSHOTS = "+callbacks.snapshots._target_=mine.Snapshots"


@pytest.fixture(autouse=True)
def _working_folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("mine", None)


def weights(path):
    return parameters_to_vector(Decoder.load(path).parameters()).detach()


def curves(run, fold=-1):
    return pd.read_csv(run / "logs/metrics.csv").query(f"fold == {fold}")


def test_model_checkpoint_keeps_each_fits_own_files_which_load_and_export(train, tmp_path):
    run = train(
        *TINY, "trainer.refit=true", f"+callbacks.best={{_target_:{CALLBACKS}.ModelCheckpoint,monitor:val_loss}}"
    )
    assert sorted(folder.name for folder in (run / "fits").iterdir()) == ["final", "fold-0"]
    (file,) = run.glob("fits/final/checkpoints/*.ckpt")
    assert torch.load(file)["epoch"] == curves(run)["val_loss"].argmin()
    plain = train(*TINY, name="plain")
    torch.testing.assert_close(
        DecoderModule.load_from_checkpoint(file).decoder.state_dict(), Decoder.load(plain).state_dict()
    )
    assert not (plain / "fits").exists()
    assert main(["export", str(file), "--out", str(tmp_path / "bundle")]) == 0


def test_weight_averaging_gives_the_stored_model_and_is_not_stopped_early(train):
    swa = f"+callbacks.swa={{_target_:{CALLBACKS}.StochasticWeightAveraging,swa_lrs:0.05,swa_epoch_start:2}}"
    run = train(*TINY, "trainer.patience=1", "optimizer.lr=0.05", SNAPSHOTS, swa)
    snapshots = torch.load("snapshots.pt")["weights"]
    assert len(snapshots) == 4
    torch.testing.assert_close(weights(run), torch.stack(snapshots[1:]).mean(0))
    assert any("no early stopping" in note for note in metrics_of(run)["notes"])


def test_pruning_gives_the_stored_model_its_zeros(train):
    run = train(*TINY, f"+callbacks.prune={{_target_:{CALLBACKS}.ModelPruning,pruning_fn:l1_unstructured,amount:0.2}}")
    assert (weights(run) == 0).float().mean() == pytest.approx(1 - 0.8**4, abs=0.02)


def test_a_list_of_weights_in_the_loss_takes_the_place_of_the_class_weights(train):
    run = train(*TINY, "+loss={_target_:torch.nn.CrossEntropyLoss,weight:[1,1]}")
    torch.testing.assert_close(weights(run), weights(train(*TINY, "trainer.class_weights=false", name="plain")))
    assert any("weights of its own" in note for note in metrics_of(run)["notes"])


@pytest.mark.parametrize(("calibrate", "target_prior"), [(False, 15 / 20), (True, 0.5)])
def test_a_model_has_the_priors_of_its_loss_until_it_is_calibrated(train, calibrate, target_prior):
    # One flash in six is a target.
    run = train(*TINY, "+loss={_target_:torch.nn.CrossEntropyLoss,weight:[1,15]}", f"trainer.calibrate={calibrate}")
    assert Decoder.load(run / "model.ckpt").metadata["use"]["priors"][1] == pytest.approx(target_prior, abs=0.01)


def test_the_learning_rate_monitor_logs_the_cosine_at_every_step(train):
    monitor = f"+callbacks.lr._target_={CALLBACKS}.LearningRateMonitor"
    run = train(*TINY, "scheduler=cosine", monitor, "+trainer.log_every_n_steps=1")
    rates = curves(run)["lr-AdamW"].dropna().to_numpy()
    cosine = 0.001 * (1 + np.cos(np.pi * np.arange(len(rates)) / len(rates))) / 2
    np.testing.assert_allclose(rates, cosine, rtol=1e-5)
    np.testing.assert_allclose(curves(run)["lr"].dropna(), cosine[:: len(rates) // 4], rtol=1e-5)


def test_clipping_bounds_a_step_of_sgd(train):
    sgd = "optimizer=sgd", "optimizer={lr:0.1,weight_decay:0}"
    run = train(*TINY, *sgd, SNAPSHOTS, "+trainer.gradient_clip_val=0.01", "+trainer.max_steps=1")
    assert (weights(run) - torch.load("snapshots.pt")["weights"][0]).norm() == pytest.approx(0.1 * 0.01, rel=1e-2)


def test_accumulating_two_batches_is_one_of_twice_the_size(train):
    small = train(
        *TINY, "+trainer.accumulate_grad_batches=2", "+trainer.limit_train_batches=4", SNAPSHOTS, name="small"
    )
    assert torch.load("snapshots.pt")["steps"] == 4 * 2
    large = train(*TINY, "optimizer.batch_size=32", "+trainer.limit_train_batches=2", name="large")
    torch.testing.assert_close(weights(small), weights(large))


def test_a_fast_dev_run_takes_one_step_on_one_fold_and_says_so(train):
    run = train("data.simulate={subjects:2,text:HI}", "baselines=none", SNAPSHOTS, "+trainer.fast_dev_run=true")
    assert torch.load("snapshots.pt")["steps"] == 1
    assert metrics_of(run)["split"]["n_folds"] == 1
    assert "fast_dev_run" in (run / "report.html").read_text()


def test_an_optimiser_and_a_schedule_by_their_classes(train, capsys):
    by_class = "+optimizer._target_=torch.optim.SGD", "+optimizer.momentum=0.9", "optimizer={lr:0.01,weight_decay:0.01}"
    torch.testing.assert_close(weights(train(*TINY, *by_class)), weights(train(*TINY, "optimizer=sgd", name="named")))
    assert "suits AdamW" not in capsys.readouterr().out
    halving = "scheduler._target_=torch.optim.lr_scheduler.ExponentialLR", "+scheduler.gamma=0.5"
    run = train(*TINY, *halving, "optimizer._target_=torch.optim.Adam", name="halving")
    assert curves(run)["lr"].tolist() == pytest.approx([1e-3, 5e-4, 2.5e-4, 1.25e-4])
    assert "suits AdamW" in capsys.readouterr().out


def test_a_loss_by_its_class_keeps_the_class_weights_and_one_by_its_function_is_used(train):
    by_class = train(*TINY, "+loss._target_=torch.nn.CrossEntropyLoss", name="class")
    torch.testing.assert_close(weights(by_class), weights(train(*TINY)))
    flat = train(*TINY, "+loss={_target_:mine.flat_loss,value:7}", name="flat")
    assert curves(flat)["val_loss"].tolist() == pytest.approx([7] * 4)


def test_early_stopping_of_ones_own_replaces_the_default_and_picks_the_weights(train):
    stopping = f"+callbacks.stop={{_target_:{CALLBACKS}.EarlyStopping,monitor:val_loss,mode:max,patience:2}}"
    run = train(*TINY, stopping, SNAPSHOTS, "+callbacks.snapshots.note=hello")
    snapshots = torch.load("snapshots.pt")
    assert (len(curves(run).dropna(subset="val_loss")), snapshots["note"]) == (3, "hello")
    assert torch.equal(weights(run), snapshots["weights"][1])


def test_a_callback_turns_the_stacked_shortcut_off_and_changes_no_result(train):
    cohort = "experiment=cohort_erp", "data.simulate={patients:5,controls:5,targets:3}", "split.repeats=2"
    settings = *cohort, "baselines=none", "trainer.max_epochs=5"
    stacked, alone = train(*settings), train(*settings, SNAPSHOTS, name="alone")
    assert torch.load("snapshots.pt")["steps"] == 5
    torch.testing.assert_close(weights(alone), weights(stacked), atol=1e-4, rtol=0)
    assert any("one by one" in note for note in metrics_of(alone)["notes"])


@pytest.mark.parametrize("logger", ["tensorboard", "class"])
def test_tensorboard_gets_the_curves_and_the_scores(train, logger):
    if logger == "class":
        run = train(*TINY, "+logger._target_=pytorch_lightning.loggers.TensorBoardLogger", logger="wandb")
    else:
        run = train(*TINY, logger=logger)
    (file,) = run.rglob("events.out.tfevents.*")
    events = EventAccumulator(str(file)).Reload()
    for name in ("fold0/val_loss", "final/val_auc", "final/lr"):
        assert [event.step for event in events.Scalars(name)] == [1, 2, 3, 4]
    assert events.Scalars("test/auc")[0].value == pytest.approx(aucs_of(run)["mlp"])


def test_a_stage_a_network_and_a_config_in_the_working_folder_are_found(train, tmp_path):
    (tmp_path / "conf/model").mkdir(parents=True)
    (tmp_path / "conf/model/mine.yaml").write_text(
        "name: mine\nstages: [{_target_: eegdl.nn.Crop}, {_target_: mine.Gain, factor: 0.1}]\n"
        "head: {_target_: eegdl.nn.Network, module: mine.Net}"
    )
    run = train(*(word for word in TINY if not word.startswith("model")), "model=mine")
    decoder = Decoder.load(run)
    assert (decoder.stages[1].factor, type(decoder.head.network).__name__) == (0.1, "Net")
    del sys.modules["mine"], decoder.head._registered["mine.Net"]
    assert main(["export", str(run), "--out", "bundle"]) == 2
    assert main(["export", str(run), "--out", "bundle", "--import", "mine"]) == 0


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import missing_package", "ModuleNotFoundError: No module named 'missing_package' ({}, line 1)"),
        ("\nundefined", "NameError: name 'undefined' is not defined ({}, line 2)"),
        ("\n\ndef f(:", "SyntaxError: invalid syntax ({}, line 3)"),
        ("class Snapshot: ...", "mine has no Snapshots. Did you mean Snapshot?"),
        ("class Snapshots: ...", "mine.Snapshots is not a pytorch_lightning.Callback"),
    ],
)
def test_an_import_that_fails_shows_its_cause(tmp_path, capsys, code, message):
    (tmp_path / "mine.py").write_text(code)
    assert main(["train", *TINY, SNAPSHOTS]) == 2
    assert message.format(tmp_path / "mine.py") in capsys.readouterr().err
