"""What only a CUDA device, real or emulated, can show. Launches and waits are counted by the emulator alone."""

import sys
from collections import Counter
from contextlib import contextmanager

import pandas as pd
import pytest
import pytorch_lightning as pl
import torch

from eegdl import nn
from eegdl.cli import main
from eegdl.config.shipped import config_names
from tests.helpers import SMALL, eeg_like, metrics_of, only_the_first_fold
from tests.helpers import counting as interrupting
from tests.test_battery import CASES, assert_same
from tests.test_docs import cut_down

pytestmark = [
    pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA"),
    pytest.mark.usefixtures("no_figures"),
]
counted = pytest.mark.skipif("emulate" not in sys.modules, reason="no emulator")


@contextmanager
def counting():
    totals, counts = sys.modules["emulate"].counts, Counter()
    before = totals.copy()
    yield counts
    counts.update(totals - before)


@pytest.fixture
def tf32():
    torch.set_float32_matmul_precision("high")
    yield
    assert torch.get_float32_matmul_precision() == "high"
    torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients_are_the_same_under_tf32_and_autocast(name, request):
    function, x = CASES[name].make(torch.float32, "cuda"), CASES[name].example().float().cuda().requires_grad_()
    inputs = [x, *(function.parameters() if isinstance(function, nn.Stage) else [])]

    def with_gradients():
        y = function(x)
        return y, *torch.autograd.grad(y, inputs, torch.arange(y.numel(), device="cuda").view_as(y).cos())

    expected = with_gradients()
    request.getfixturevalue("tf32")
    with torch.autocast("cuda"):
        for got, exact in zip(with_gradients(), expected, strict=True):
            assert_same(got, exact, 1e-6)
        assert torch.is_autocast_enabled("cuda")


def test_the_head_keeps_the_precision_that_the_user_chose(tf32):
    decoder = nn.Decoder(nn.Signal(["a", "b"], 100, 200), "ab", [nn.Tikhonov(learnable=True)], nn.MLP([])).cuda()
    modes = []
    decoder.head.register_forward_hook(lambda *_: modes.append(torch.backends.cuda.matmul.fp32_precision))
    decoder.logits(eeg_like(4, 2, 200).float().cuda()).sum().backward()
    assert modes == ["tf32"]


@counted
@pytest.mark.parametrize("order", [2, 4])
def test_three_trained_bands_take_few_launches_and_no_wait(order):
    stage = (
        nn.FilterBank([(8, 13), (13, 20), (20, 30)], order, learnable=True).build(nn.Signal([*"abc"], 80, 320)).cuda()
    )
    x = eeg_like(32, 3, 320).float().cuda().requires_grad_()
    stage(x).sum().backward()  # The constants go to the device.
    with counting() as counts:
        stage(x).sum().backward()
    assert 0 < counts["launches"] <= 150
    assert not counts["syncs"]


class CountWaits(pl.Callback):
    """Those from the end of a fit's second step to the end of its third, the loader's included."""

    waits = []  # noqa: RUF012

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        total = sys.modules["emulate"].counts["syncs"]
        if batch_idx == 2:
            self.waits.append(total - self.total)
        self.total = total


@counted
@pytest.mark.parametrize(
    "choice",
    [
        "model=xdawn_bank",
        "model=eegnet",
        "model=wavelet",
        "experiment=motor_imagery",
        "experiment=motor_imagery model=filter_bank",
        "experiment=connectivity",
    ],
)
def test_a_step_never_waits_for_the_host(train, monkeypatch, choice):
    monkeypatch.setattr(CountWaits, "waits", [])
    monkeypatch.setattr("eegdl.training.settings.Training.make_callbacks", lambda self: [CountWaits()])
    small = cut_down(f"eegdl train {choice}")
    train(
        *choice.split(),
        *small,
        "baselines=none",
        "optimizer.batch_size=4",
        "+trainer.limit_train_batches=3",
        "split=holdout",
    )
    assert set(CountWaits.waits) == {0}


@pytest.mark.parametrize("name", config_names("experiment"))
def test_each_experiment_runs_and_leaves_no_switch_set(train, monkeypatch, capsys, name):

    only_the_first_fold(monkeypatch)
    run = train(f"experiment={name}", *cut_down(f"eegdl train experiment={name} "), "trainer=gpu")
    assert "Training on cuda" in capsys.readouterr().out
    assert all(0 <= scores["accuracy"]["value"] <= 1 for scores in metrics_of(run)["models"].values())
    assert not torch.are_deterministic_algorithms_enabled()


def test_stages_are_fitted_on_the_device(train, monkeypatch):
    devices, fit = set(), nn.Standardize.fit
    monkeypatch.setattr(nn.Standardize, "fit", lambda self, x, y: devices.add(x.device.type) or fit(self, x, y))
    train(*cut_down("eegdl train"), "baselines=lda", "split=holdout")
    assert devices == {"cuda"}


@counted
@pytest.mark.parametrize(("accelerator", "is_used"), [("cpu", False), ("auto", True)])
def test_an_analysis_can_be_kept_off_the_device(tmp_path, accelerator, is_used):
    command = "eegdl analyze analysis=group_stats"
    with counting() as counts:
        assert (
            main([*command.split()[1:], *cut_down(command), f"accelerator={accelerator}", f"output_dir={tmp_path}"])
            == 0
        )
    assert bool(counts["launches"]) == is_used


def test_the_doctor_finds_the_device_in_order(capsys):
    assert main(["doctor", "--quick"]) == 0
    assert "cuda:0" in capsys.readouterr().out


SMOOTH_MASK = "{_target_:braindecode.augmentation.SmoothTimeMask,probability:0.5,mask_len_samples:20}"


@pytest.mark.parametrize("augment", ["augment=mixup", f"+augment.mask={SMOOTH_MASK}"])
def test_a_resumed_run_augments_as_an_unbroken_one(train, tmp_path, monkeypatch, augment):
    only_the_first_fold(monkeypatch)
    settings = *SMALL, augment, "model=mlp", "baselines=none", "final=false", "relevance=0", "trainer.max_epochs=4"
    settings = *settings, "trainer.checkpoint_seconds=0"
    unbroken = train(*settings, name="unbroken")
    with monkeypatch.context() as patch:
        interrupting(patch, fail_at=2)
        assert main(["train", "logger=csv", *settings, f"output_dir={tmp_path}/run"]) == 130
    epochs = interrupting(monkeypatch)
    resumed = train(*settings, "resume=true")
    assert epochs[0] > 1
    assert (resumed / "predictions.csv").read_text() == (unbroken / "predictions.csv").read_text()


@pytest.mark.parametrize("augment", ["none", "noise"])
def test_a_fold_that_is_read_ahead_into_pinned_memory_trains_as_one_on_the_device(train, monkeypatch, augment):
    settings = *SMALL, "model=mlp", "baselines=none", "trainer.max_epochs=2", f"augment={augment}", "relevance=0"
    resident = train(*settings, name="resident")
    pinned, pin = [], torch.Tensor.pin_memory
    monkeypatch.setattr(torch.Tensor, "pin_memory", lambda x: pinned.append(len(x)) or pin(x))
    monkeypatch.setattr("eegdl.training.batches._free_bytes", lambda device: 0)
    monkeypatch.setattr("eegdl.training.batches.batch_size", lambda shape: 64)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    streamed = train(*settings, name="streamed")
    assert 64 in pinned
    tables = [pd.read_csv(run / "predictions.csv").drop(columns="predicted") for run in (resident, streamed)]
    pd.testing.assert_frame_equal(*tables, atol=1e-3)
