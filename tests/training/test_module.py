"""DecoderModule and WindowsDataModule in a Trainer of the user's own."""

import copy
import functools

import numpy as np
import pandas as pd
import pytest
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import LearningRateMonitor, ModelCheckpoint, StochasticWeightAveraging
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.tuner import Tuner
from sklearn.metrics import balanced_accuracy_score, log_loss, roc_auc_score
from sklearn.utils.class_weight import compute_sample_weight
from torch.nn.utils import parameters_to_vector
from torch.utils.data import DataLoader, TensorDataset

from eegdl import InputError, nn, recipe
from eegdl.config.composing import compose
from eegdl.nn.blueprint import built
from eegdl.training import DecoderModule, WindowsDataModule
from eegdl.training.optimizers import DEFAULT_OPTIONS
from tests.helpers import make_raw

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:pytorch_lightning", "ignore::FutureWarning")

SIGNAL = nn.Signal(["Cz", "Pz"], 100, 40)
SGD = functools.partial(torch.optim.SGD, lr=0.1)


def planted(n=192, seed=0):
    """Noise of 10 µV. A quarter of the windows are of class 1, and have a bump."""
    generator = torch.Generator().manual_seed(seed)
    y = (torch.arange(n) % 4 == 0).long()
    bump = torch.exp(-(((torch.arange(40) - 20) / 5) ** 2))
    return 10 * torch.randn(n, 2, 40, generator=generator) + 12 * y[:, None, None] * bump, y


def loader(n=192, seed=0, batch_size=32):
    return DataLoader(TensorDataset(*planted(n, seed)), batch_size)


def decoder():
    torch.manual_seed(0)
    return nn.Decoder(SIGNAL, "ab", [nn.Butterworth(high=20, order=2), nn.Standardize()], nn.MLP([4], "tanh"))


def trainer(*callbacks, **arguments):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "max_epochs": 2}
    checkpoints = any(isinstance(callback, ModelCheckpoint) for callback in callbacks)
    return pl.Trainer(callbacks=list(callbacks), enable_checkpointing=checkpoints, **{**quiet, **arguments})


def weights(model):
    return parameters_to_vector(model.parameters()).detach().cpu().clone()


class Snapshots(pl.Callback):
    def __init__(self):
        self.weights = []

    def on_train_epoch_start(self, trainer, module):
        self.weights.append(weights(module))


def test_the_default_decoder_trains_with_lightnings_callbacks_and_comes_back(tmp_path):
    model = nn.Decoder(SIGNAL, "ab", built(recipe().stages), nn.Discriminant())
    best = ModelCheckpoint(monitor="val_loss")
    callbacks = best, StochasticWeightAveraging(1e-3, 2), LearningRateMonitor("epoch")
    options = {"max_epochs": 3, "gradient_clip_val": 1.0, "accumulate_grad_batches": 2, "logger": CSVLogger(tmp_path)}
    fit = trainer(*callbacks, **options)
    fit.fit(DecoderModule(model), loader(), loader(seed=1))

    logged = pd.read_csv(f"{fit.log_dir}/metrics.csv")
    assert {"train_loss", "val_loss", "val_auc", "val_balanced_accuracy", "lr-AdamW"} <= set(logged)
    x, y = planted(seed=1)
    restored = DecoderModule.load_from_checkpoint(best.best_model_path).decoder
    assert log_loss(y, restored(x).detach()) == pytest.approx(float(best.best_model_score), rel=1e-4)
    assert roc_auc_score(y, restored(x)[:, 1].detach()) > 0.95
    torch.testing.assert_close(nn.Decoder.load(best.best_model_path)(x), restored(x))
    assert "eegdl_decoder" in torch.load(best.best_model_path, weights_only=True)


@pytest.mark.parametrize("source", ["loader", "datamodule"])
def test_the_steps_are_those_of_a_plain_loop_behind_stages_fitted_on_training_windows_alone(source):
    x, y = planted()
    expected = decoder().fit_stages(x, y)
    optimizer = SGD(expected.parameters())
    for _ in range(2):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(expected.logits(x), y).backward()
        optimizer.step()

    model, (held_x, held_y) = decoder(), planted(seed=1)
    if source == "loader":
        data = loader(batch_size=192), DataLoader(TensorDataset(100 * held_x, held_y), 192)
    else:
        both = torch.cat([x, 100 * held_x]), torch.cat([y, held_y])
        data = (WindowsDataModule(*both, validation=range(192, 384), batch_size=None),)
    trainer().fit(DecoderModule(model, SGD), *data)
    torch.testing.assert_close(model.state_dict(), expected.state_dict())
    assert model.stages[1].gain.max() < 0.5


class OwnSteps(DecoderModule):
    def training_step(self, batch, batch_idx):
        x, y = batch
        return torch.nn.functional.cross_entropy(self.decoder.logits(x), y)

    def validation_step(self, batch, batch_idx):
        self.validated = batch[0]


class OwnHook(DecoderModule):
    def on_after_batch_transfer(self, batch, dataloader_idx):
        self.validated, y = batch
        return self.validated, y


@pytest.mark.parametrize("kind", [OwnSteps, OwnHook])
def test_a_subclass_that_unpacks_a_batch_gets_raw_windows_and_takes_the_same_steps(kind):
    x, y = planted()
    data = WindowsDataModule(x, y, validation=range(160, 192))
    own, usual = kind(decoder(), SGD), DecoderModule(decoder(), SGD)
    for module in (own, usual):
        trainer().fit(module, data)
    torch.testing.assert_close(weights(own), weights(usual))
    assert torch.equal(own.validated, x[160:])


@pytest.mark.parametrize("hook", ["on_train_batch_start", "on_validation_batch_start"])
def test_a_callback_cannot_filter_a_batch_twice(hook):
    callback = type("Twice", (pl.Callback,), {hook: lambda self, trainer, module, batch, *_: module(2 * batch[0])})
    with pytest.raises(InputError, match="filtered twice"):
        trainer(callback()).fit(DecoderModule(decoder()), WindowsDataModule(*planted()))
    unstaged = nn.Decoder(SIGNAL, "ab", [], nn.MLP([]))
    trainer(callback()).fit(DecoderModule(unstaged), WindowsDataModule(*planted()))


def test_a_decoder_that_was_fitted_or_loaded_keeps_its_stages(tmp_path):
    x, y = planted()
    decoder().fit_stages(3 * x, y).save(tmp_path / "model.ckpt")
    model = nn.Decoder.load(tmp_path)
    before = copy.deepcopy(model)
    trainer().fit(DecoderModule(model), loader())
    assert torch.equal(model.stages[1].gain, before.stages[1].gain)
    assert not torch.equal(weights(model), weights(before))


@pytest.mark.parametrize(("weight", "priors"), [(None, [0.75, 0.25]), (torch.tensor([1.0, 9.0]), [0.25, 0.75])])
def test_training_records_the_priors_and_drops_the_scores_of_the_weights_before(weight, priors):
    model = decoder()
    model.metadata = {"scores": {"auc": 0.9}, "use": {"threshold": 0.2, "average": 5}}
    trainer().fit(DecoderModule(model, loss=torch.nn.CrossEntropyLoss(weight)), loader())
    assert model.metadata == {
        "use": {"average": 5, "priors": pytest.approx(priors), "amplitude": pytest.approx(10, 0.05)}
    }


def test_a_loop_of_ones_own_is_warned_until_the_stages_are_fitted(recwarn):
    model, (x, y) = decoder(), planted()
    with pytest.warns(UserWarning, match="fit_stages"):
        model.logits(x)
    torch.testing.assert_close(model.fit_stages(x, y).logits(x).softmax(1), model(x))
    assert model.training
    assert not recwarn


def test_a_loader_too_large_to_keep_is_sampled_all_through_with_every_class(monkeypatch):
    monkeypatch.setattr("eegdl.training.loader_sample._MOST_VALUES", 80 * 40)
    seen = []

    class Spy(nn.Stage):
        def fit(self, x, y):
            seen.append((x.std((1, 2)), y))

        def transform(self, x):
            return x

    x, _ = planted()
    x[96:] *= 100
    y = (torch.arange(192) == 77).long()
    model = nn.Decoder(SIGNAL, "ab", [Spy()], nn.MLP([]))
    trainer(fast_dev_run=True).fit(DecoderModule(model), DataLoader(TensorDataset(x, y), 16))
    ((sizes, targets),) = seen
    assert 20 <= len(targets) <= 40
    assert targets.sum() == 1
    assert (sizes > 100).float().mean() == pytest.approx(0.5, abs=0.06)


def test_each_epochs_train_loss_is_the_mean_over_its_batches():
    class Losses(pl.Callback):
        def on_train_batch_end(self, trainer, module, outputs, *_):
            steps.append(float(outputs["loss"]))

        def on_train_epoch_end(self, trainer, module):
            logged.append(float(trainer.callback_metrics["train_loss"]))

    steps, logged = [], []
    trainer(Losses(), max_epochs=3, val_check_interval=2).fit(DecoderModule(decoder(), SGD), loader(), loader(seed=1))
    assert logged == pytest.approx(np.reshape(steps, (3, -1)).mean(1))


def test_the_learning_rate_finder_sets_the_rate_and_leaves_the_weights(tmp_path):
    model, fit = decoder(), trainer(default_root_dir=tmp_path, max_epochs=5)
    module, start = DecoderModule(model, SGD), weights(model)
    found = Tuner(fit).lr_find(module, loader(), num_training=25, min_lr=1e-4).suggestion()
    torch.testing.assert_close(weights(model), start)
    fit.fit(module, loader())
    assert fit.optimizers[0].param_groups[0]["lr"] == module.lr == found != 0.1


def test_clipping_bounds_a_step():
    model = decoder()
    start = weights(model)
    trainer(max_steps=1, gradient_clip_val=0.01).fit(DecoderModule(model, SGD), loader())
    assert (weights(model) - start).norm() == pytest.approx(0.1 * 0.01, rel=1e-2)


def test_accumulating_two_batches_is_one_of_twice_the_size():
    small, large = decoder(), decoder()
    trainer(accumulate_grad_batches=2).fit(DecoderModule(small, SGD), loader(batch_size=16))
    trainer().fit(DecoderModule(large, SGD), loader(batch_size=32))
    torch.testing.assert_close(weights(small), weights(large))


def test_stochastic_weight_averaging_ends_on_the_mean_of_the_last_epochs():
    model, snapshots = decoder(), Snapshots()
    trainer(snapshots, StochasticWeightAveraging(0.1, 2), max_epochs=4).fit(DecoderModule(model, SGD), loader())
    torch.testing.assert_close(weights(model), torch.stack(snapshots.weights[1:]).mean(0))


@pytest.mark.parametrize("loss", [None, torch.nn.CrossEntropyLoss()], ids=["each window", "mean"])
@pytest.mark.parametrize("balanced", [False, True])
def test_the_logged_metrics_are_scikit_learns(loss, balanced):
    module, fit = DecoderModule(decoder(), loss=loss, class_weights=balanced), trainer()
    fit.fit(module, loader(), loader(100, seed=1))
    x, y = planted(100, seed=1)
    p = module.decoder(x).detach()
    sample_weight = compute_sample_weight("balanced", y) if balanced else None
    assert {name: float(fit.callback_metrics[f"val_{name}"]) for name in ("loss", "auc", "balanced_accuracy")} == {
        "loss": pytest.approx(log_loss(y, p, sample_weight=sample_weight), rel=1e-4),
        "auc": pytest.approx(roc_auc_score(y, p[:, 1])),
        "balanced_accuracy": pytest.approx(balanced_accuracy_score(y, p.argmax(1))),
    }


@pytest.mark.parametrize(
    ("scheduler", "last_rate"),
    [
        ("cosine", 0.0),
        ("onecycle", 0.1 / 25 / 1e4),
        (lambda optimizer: torch.optim.lr_scheduler.ExponentialLR(optimizer, 0.5), 0.1 / 4),
        (lambda optimizer: {"scheduler": torch.optim.lr_scheduler.StepLR(optimizer, 4), "interval": "step"}, 1e-4),
    ],
)
def test_a_schedule_spans_the_fit(scheduler, last_rate):
    class Rates(pl.Callback):
        def on_train_batch_end(self, trainer, *_):
            rates.append(trainer.optimizers[0].param_groups[0]["lr"])

    rates = []
    trainer(Rates()).fit(DecoderModule(decoder(), SGD, scheduler), loader())
    assert rates[-2 if scheduler == "onecycle" else -1] == pytest.approx(last_rate, abs=1e-9)


def test_a_fit_goes_on_from_lightnings_checkpoint_whatever_its_loss(tmp_path):
    def module():
        return DecoderModule(decoder(), loss=torch.nn.CrossEntropyLoss(torch.tensor([1.0, 3.0])))

    data, whole, resumed = WindowsDataModule(*planted(), batch_size=32), module(), module()
    trainer(ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1), max_epochs=3).fit(whole, data)
    trainer(max_epochs=3).fit(resumed, data, ckpt_path=tmp_path / "epoch=0.ckpt")
    torch.testing.assert_close(weights(resumed), weights(whole))
    torch.testing.assert_close(weights(DecoderModule.load_from_checkpoint(tmp_path / "epoch=2.ckpt")), weights(whole))


def test_the_datamodule_tests_predicts_and_gives_raw_windows_outside_a_fit():
    x, y = planted()
    data, module, fit = (
        WindowsDataModule(x, y, test=range(150, 192), batch_size=50),
        DecoderModule(decoder()),
        trainer(),
    )
    fit.fit(module, data)
    (probabilities,) = fit.predict(module, data)
    torch.testing.assert_close(probabilities, module.decoder(x[150:]))
    assert fit.test(module, data, verbose=False)[0]["test_auc"] == pytest.approx(
        roc_auc_score(y[150:], probabilities[:, 1])
    )
    raw = torch.cat([windows for part in (data.train_dataloader(), data.val_dataloader()) for windows, _ in part])
    assert torch.equal(raw[:, 0, 0].sort().values, x[:150, 0, 0].sort().values)


def test_windows_from_recordings_share_no_sample_between_training_and_validation(tmp_path):
    onsets = 1 + np.arange(200) / 4
    make_raw([(t, "1" if i % 3 else "2") for i, t in enumerate(onsets)], 53).save(tmp_path / "a_raw.fif")
    data = WindowsDataModule.from_recordings(tmp_path, {1: "nontarget", 2: "target"})
    assert np.abs(onsets[data.train_rows, None] - onsets[data.validation_rows]).min() >= 1.8
    model = nn.Decoder(data.signal, data.classes, [nn.Crop(), nn.Standardize()], nn.MLP([]))
    trainer().fit(DecoderModule(model), data)
    assert model.stages[1].gain.flatten().tolist() == pytest.approx([0.1, 0.1], rel=0.05)
    with pytest.raises(InputError, match="Build it as"):
        trainer().fit(DecoderModule(decoder()), data)


X, Y = planted(16)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: DataLoader(X, 4), "pair of tensors"),
        (lambda: iter(loader()), "not an iterator"),
        (lambda: DataLoader(TensorDataset(X, Y + 1), 4), "These include 2"),
        (lambda: DataLoader(TensorDataset(X, 0 * Y), 4), "No training window has the class b"),
        (lambda: DataLoader(TensorDataset(X, torch.eye(2)[Y]), 4), "one class index"),
        (lambda: DataLoader(TensorDataset(X[..., :9], Y), 4), "was built for"),
        (lambda: DataLoader(TensorDataset(X / 0, Y), 4), "NaN"),
        (lambda: WindowsDataModule(X / 0, Y), "NaN"),
        (lambda: WindowsDataModule(X, Y - 1), "These include -1"),
        (lambda: WindowsDataModule(X, ["a", "b"] * 8), "not the classes' names"),
        (lambda: WindowsDataModule(X, Y[:3]), "y is"),
        (lambda: WindowsDataModule(X, Y, validation=[1], test=[1]), "in common"),
        (lambda: WindowsDataModule(X, Y, validation=[16]), "row numbers"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        trainer().fit(DecoderModule(decoder()), data())


@pytest.mark.parametrize("name", DEFAULT_OPTIONS)
def test_an_optimisers_name_means_what_it_does_on_the_command_line(name):
    assert DEFAULT_OPTIONS[name].items() <= compose(f"optimizer={name}")["optimizer"].items()
