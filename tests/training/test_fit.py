from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import torch

from eegdl import InputError, nn
from eegdl.data.splits import Fold
from eegdl.data.windows import Windows
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.fit import fit_decoder
from eegdl.training.levenberg_marquardt import LevenbergMarquardt, per_item_jacobian
from eegdl.training.settings import Training

SIGNAL = nn.Signal(["Cz"], 10, 6)
FOLD = Fold(0, 0, "test", np.arange(400), np.arange(400, 500), np.arange(500, 900))
SETTINGS = {
    "adamw": Training("adamw", {"lr": 0.02, "weight_decay": 0.01}, max_epochs=30, patience=4, accelerator="cpu"),
    "rprop": Training("rprop", batch_size=None, accelerator="cpu"),
    "lm": Training("lm", batch_size=None, accelerator="cpu"),
}


def planted(shares, size):
    """Noise, with a spike at the sample whose index is the class."""
    rng = np.random.default_rng(0)
    y = rng.choice(len(shares), 900, p=shares)
    x = (rng.standard_normal((900, 6)) + size * np.eye(6)[y])[:, None].astype(np.float32)
    classes = tuple("abc"[: len(shares)])
    return Windows(x, pd.DataFrame({"label": np.array(classes)[y]}), SIGNAL, classes)


def fit(windows, settings, store=None):
    template = nn.Decoder(SIGNAL, windows.classes, [nn.Standardize()], nn.MLP([5], "tanh"))
    return fit_decoder(template, FeatureCache(windows, torch.device("cpu"), store), FOLD, settings, seed=0)


def predicted(decoder, windows):
    return decoder(torch.tensor(windows.x[FOLD.test])).argmax(1).numpy()


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.3, 0.3, 0.4]])
@pytest.mark.parametrize("optimizer", SETTINGS)
def test_every_optimiser_learns_a_planted_effect(optimizer, shares):
    windows = planted(shares, 4)
    decoder, _ = fit(windows, SETTINGS[optimizer])
    assert (predicted(decoder, windows) == windows.y[FOLD.test]).mean() > 0.95


@pytest.mark.parametrize("optimizer", SETTINGS)
def test_class_weights_make_a_rare_class_count(optimizer):
    windows = planted([0.9, 0.1], 1)
    rare = windows.y[FOLD.test] == 1
    found = [
        predicted(fit(windows, replace(SETTINGS[optimizer], class_weights=w))[0], windows)[rare].mean()
        for w in (True, False)
    ]
    assert found[0] > found[1] + 0.2


def test_training_stops_early_and_keeps_the_best_epoch():
    windows = planted([0.5, 0.5], 0.5)
    decoder, history = fit(windows, replace(SETTINGS["rprop"], class_weights=False))
    losses = [scores["val_loss"] for scores in history]
    assert len(losses) == np.argmin(losses) + 11 < 100
    probabilities = decoder(torch.tensor(windows.x[FOLD.validation])).detach().numpy()
    assert -np.log(probabilities[np.arange(100), windows.y[FOLD.validation]]).mean() == pytest.approx(min(losses), 1e-5)


def test_test_windows_and_their_labels_cannot_change_the_model():
    windows = planted([0.5, 0.5], 1)
    changed = replace(windows, x=windows.x.copy(), table=windows.table.copy())
    changed.x[FOLD.test] *= 100
    changed.table.loc[FOLD.test, "label"] = "a"
    first, second = (fit(own, SETTINGS["adamw"])[0].state_dict() for own in (windows, changed))
    torch.testing.assert_close(first, second, rtol=0, atol=0)


@pytest.mark.parametrize("points", [2, 40], ids=["dual", "primal"])
def test_levenberg_marquardt_reaches_scipys_minimum(points):
    x = torch.linspace(-1, 1, 2 * points, dtype=torch.float64).view(points, 2).pow(torch.tensor([1, 2]))
    y = 0.5 + 0.3 * torch.sin(3 * x[:, :1])
    model = torch.nn.Sequential(torch.nn.Linear(2, 1), torch.nn.Sigmoid()).double()
    optimizer = LevenbergMarquardt(model.parameters())
    for _ in range(30):
        optimizer.step(residuals=lambda: (model(x) - y).flatten(), jacobian=per_item_jacobian(model, x).flatten(0, 1))
    best = scipy.optimize.least_squares(
        lambda w: scipy.special.expit(x.numpy() @ w[:2] + w[2]) - y[:, 0].numpy(), np.zeros(3), gtol=1e-12
    )
    np.testing.assert_allclose((model(x) - y).detach()[:, 0], best.fun, atol=1e-5)


def test_a_jacobian_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="1 GB"):
        SETTINGS["lm"].check(nn.Decoder(SIGNAL, ["a", "b"], [], nn.MLP([10000])), torch.arange(10000) % 2)
