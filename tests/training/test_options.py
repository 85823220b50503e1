"""Calibration, precision, compilation, streaming from disk, fine-tuning, and networks from elsewhere."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
import torch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from eegdl import InputError, nn
from eegdl.data.store import Store
from eegdl.training import WindowsDataModule
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.fit import fit_decoder
from eegdl.training.trainer import make_trainer
from tests.helpers import aucs_of, eeg_like, metrics_of
from tests.training.test_fit import FOLD, SETTINGS, SIGNAL, fit, planted, predicted

ADAMW = SETTINGS["adamw"]


def test_the_validation_auc_is_scikit_learns():
    windows = planted([0.3, 0.3, 0.4], 1)
    decoder, (scores,) = fit(windows, replace(ADAMW, max_epochs=1))
    p = decoder(torch.tensor(windows.x[FOLD.validation])).detach()
    assert scores["val_auc"] == pytest.approx(roc_auc_score(windows.y[FOLD.validation], p, multi_class="ovr"))


def test_calibration_gives_the_planted_odds(tmp_path):
    windows = planted([0.5, 0.5], 1)
    timid, x = replace(ADAMW, optimizer_options={"lr": 0.02, "weight_decay": 10}), torch.tensor(windows.x[FOLD.test])
    odds = x[:, 0, 1] - x[:, 0, 0]
    for calibrate, slope in [(False, 0.1), (True, 1.0)]:
        fit(windows, replace(timid, calibrate=calibrate, refit=True))[0].save(tmp_path / "model.ckpt")
        assert np.polyfit(odds, nn.Decoder.load(tmp_path)(x)[:, 1].logit().detach(), 1)[0] == pytest.approx(
            slope, abs=0.3
        )


def test_mixed_precision_learns():
    windows = planted([0.5, 0.5], 4)
    decoder, _ = fit(windows, replace(ADAMW, precision="bf16-mixed", max_epochs=4))
    assert (predicted(decoder, windows) == windows.y[FOLD.test]).mean() > 0.95


@pytest.mark.parametrize("change", ["compile", "stream"])
def test_compiling_or_streaming_changes_no_step(monkeypatch, change):
    windows, settings, graphs = planted([0.5, 0.5], 1), replace(ADAMW, max_epochs=3), []
    expected, compile = fit(windows, settings)[0].state_dict(), torch.compile
    monkeypatch.setattr(torch, "compile", lambda f: compile(f, backend=lambda graph, _: graphs.append(graph) or graph))
    if change == "stream":
        monkeypatch.setattr("eegdl.training.batches._HOST_BYTES", 0)
        monkeypatch.setattr("eegdl.training.batches.batch_size", lambda shape: 130)
    torch.testing.assert_close(fit(windows, replace(settings, compile=change == "compile"))[0].state_dict(), expected)
    assert bool(graphs) == (change == "compile")


@pytest.mark.parametrize("has_room", [True, False])
def test_features_too_large_for_memory_are_fitted_from_the_store(monkeypatch, tmp_path, has_room):
    windows, settings, store, seen = planted([0.5, 0.5], 1), replace(ADAMW, max_epochs=3), Store(tmp_path), []
    expected = fit(windows, settings)[0].state_dict()
    monkeypatch.setattr("eegdl.training.batches._HOST_BYTES", 0)
    monkeypatch.setattr("eegdl.training.batches.batch_size", lambda shape: 130)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=10**9 * has_room))
    forward = nn.Standardize.forward
    monkeypatch.setattr(nn.Standardize, "forward", lambda self, x: seen.append(len(x)) or forward(self, x))
    torch.testing.assert_close(fit(windows, settings, store)[0].state_dict(), expected)
    assert sum(seen) // (len(FOLD.train) + len(FOLD.validation)) == (1 if has_room else 3)
    assert not [file for file in tmp_path.rglob("*") if file.is_file()]


def test_the_discriminant_starts_as_scikit_learns():
    x, y = eeg_like(90, 7), torch.arange(90) % 3
    head = nn.Discriminant(0.3).build(nn.Features((7,), tuple("abcdefg")), 3).double()
    head.fit(x, y)
    expected = LinearDiscriminantAnalysis("lsqr", 0.3).fit(x, y).decision_function(x)
    np.testing.assert_allclose(np.diff(head(x).detach()) / 0.65, np.diff(expected), atol=1e-9)


@pytest.mark.parametrize(
    ("stages", "head"),
    [
        (lambda: [nn.Branches([[nn.Crop(), nn.XdawnCovariance(2), nn.Edges()], []])], nn.Discriminant),
        (lambda: [nn.CSP(2), nn.Variance()], lambda: nn.Ensemble(nn.Discriminant(), 2)),
    ],
    ids=["xdawn", "csp"],
)
def test_closed_forms_are_fitted_on_all_windows_however_many_batches_they_make(monkeypatch, stages, head):
    x, y = eeg_like(300, *SIGNAL.shape).float(), torch.arange(300) % 2
    expected = nn.Decoder(SIGNAL, "ab", stages(), head()).fit_stages(x, y)
    monkeypatch.setattr("eegdl.nn.pipeline._BATCH", 70 * x[0].numel())
    monkeypatch.setattr("eegdl.training.batches._HOST_BYTES", 0)
    decoder = nn.Decoder(SIGNAL, "ab", stages(), head())
    WindowsDataModule(x, y, validation=0).serve(decoder, torch.device("cpu"))
    torch.testing.assert_close(decoder.logits(x), expected.logits(x), atol=1e-4, rtol=0)


def test_aligned_windows_are_white_whatever_mixed_them():
    x = eeg_like(4, 4) @ eeg_like(3, 4, 4000, seed=1).diff() / 100
    white = nn.Align().build(nn.Signal(list("abcd"), 100, 3999))(x)
    values, vectors = torch.linalg.eigh((x @ x.mT + 4 * torch.eye(4)) / 4003)
    np.testing.assert_allclose(white, vectors / values.sqrt()[:, None] @ vectors.mT @ x, atol=1e-3)


def test_augmentation_moves_windows_and_drops_channels_in_training_only():
    stage, x = nn.Augment(0.02, 0.25).build(nn.Signal(["a", "b"], 100, 9)), torch.arange(1.0, 10).expand(500, 2, 9)
    torch.manual_seed(0)
    assert set((stage(x)[..., 4] * 0.75).round().flatten().tolist()) == {0, 3, 4, 5, 6, 7}
    assert torch.equal(stage.eval()(x), x)


class Flat(torch.nn.Linear):
    def __init__(self, n_chans, n_times, n_outputs, bias=True):
        super().__init__(n_chans * n_times, n_outputs, bias)

    def forward(self, x):
        return super().forward(x.flatten(1))


def test_a_module_of_ones_own_trains_and_loads_only_once_registered(tmp_path, monkeypatch):
    windows, template = planted([0.5, 0.5], 4), nn.Decoder(SIGNAL, "ab", [], nn.Network(Flat, {"bias": False}))
    fit_decoder(template, FeatureCache(windows, torch.device("cpu")), FOLD, ADAMW, 0)[0].save(tmp_path / "model.ckpt")
    assert (predicted(nn.Decoder.load(tmp_path), windows) == windows.y[FOLD.test]).mean() > 0.95
    monkeypatch.setattr(nn.Network, "_registered", {})
    with pytest.raises(InputError, match=r"Network\.register"):
        nn.Decoder.load(tmp_path)


@pytest.mark.slow
def test_a_few_windows_do_better_from_a_checkpoint_than_from_nothing(train, no_figures):
    start = train("baselines=none", "split=holdout", "data.simulate.subjects=2", "data.tmax=0.7", name="others")
    new = "baselines=none", "data.simulate={subjects:1,text:ABC,repetitions:2,seed:1}", "split=by_recording"
    tuned, alone = train(*new, f"init_from={start}", name="tuned"), train(*new, name="alone")
    assert aucs_of(tuned)["xdawn_bank"] > aucs_of(alone)["xdawn_bank"] + 0.03
    before, after = (nn.Decoder.load(run) for run in (start, tuned))
    assert after.signal == before.signal
    assert not torch.equal(after.head.start, before.head.start)
    again = train(*new, f"init_from={tuned}", name="again")
    assert any("these very recordings" in note for note in metrics_of(again)["notes"])


def test_the_trainer_is_given_the_current_device(monkeypatch):
    given = {}
    monkeypatch.setattr("pytorch_lightning.Trainer", lambda **arguments: given.update(arguments) or MagicMock())
    for name, answer in {"is_available": True, "get_device_capability": (8, 0), "current_device": 2}.items():
        monkeypatch.setattr(torch.cuda, name, lambda *_, answer=answer: answer)
    make_trainer(replace(ADAMW, accelerator="auto"), torch.nn.Identity(), [], None, ".")
    assert (given["accelerator"], given["devices"]) == ("cuda", [2])
