"""braindecode's models by name, and weights from a file."""

import pytest
import safetensors.torch
import torch
from braindecode.models import EEGNet
from braindecode.models.util import models_dict

from eegdl import InputError, nn
from tests.helpers import SMALL, eeg_like, metrics_of

SIGNAL = nn.Signal(["Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"], 128, 256)
X = eeg_like(4, *SIGNAL.shape).float() / 10
Y = torch.arange(4) % 2
DOWNLOADS = {"REVE"}
FOR_MUSCLES = {"EMG2QwertyNet", "MetaNeuromotorHand", "NeuroPose", "SensingDynamics"}  # Each takes one wristband's EMG.


def decoder_of(module="EEGNet", classes="ab", **settings):
    stages = [nn.Pick(["Cz"])] if module == "AttnSleep" else []  # It is made for one channel.
    return nn.Decoder(SIGNAL, classes, stages, nn.Network(module, {"drop_prob": 0.25}, **settings))


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(models_dict) - DOWNLOADS - FOR_MUSCLES))
@pytest.mark.exhaustive
def test_each_of_braindecodes_models_gives_logits_with_gradients(name):
    decoder = decoder_of(name, "abc").fit_stages(X, torch.arange(4) % 3).train()
    logits = decoder.logits(X[:2])
    assert logits.shape == (2, 3)
    torch.nn.functional.cross_entropy(logits, Y[:2]).backward()
    gradients = [parameter.grad for parameter in decoder.parameters() if parameter.grad is not None]
    assert all(gradient.isfinite().all() for gradient in gradients)
    assert any(gradient.any() for gradient in gradients)


@pytest.mark.slow
def test_a_network_is_scored_under_its_own_name(train, no_figures):
    quick = "baselines=none", "trainer.max_epochs=1", "trainer.refit=false", "relevance=0", "split=holdout"
    run = train(*SMALL, *quick, "model=eegnet", "model.head.module=ATCNet")
    assert list(metrics_of(run)["models"]) == ["ATCNet"]
    assert type(nn.Decoder.load(run).head.network).__name__ == "ATCNet"


@pytest.mark.parametrize(("name", "message"), [("ATCnet", "Did you mean ATCNet"), ("SensingDynamics", "16-channel")])
def test_a_model_that_cannot_be_built_says_why(name, message):
    with pytest.raises(InputError, match=message):
        decoder_of(name)


@pytest.fixture
def theirs():
    torch.manual_seed(1)
    network = EEGNet(8, 2, 256)
    network(X)  # This moves the batch statistics.
    return network.eval()


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("plain.pt", torch.save),
        ("plain.safetensors", safetensors.torch.save_file),
        ("lightning.ckpt", lambda state, file: torch.save({"state_dict": {f"net.{k}": state[k] for k in state}}, file)),
    ],
)
def test_stored_weights_give_their_networks_logits_and_are_not_needed_again(theirs, tmp_path, name, save):
    save(theirs.state_dict(), tmp_path / name)
    decoder_of(weights=tmp_path / name).fit_stages(X, Y).save(tmp_path / "model.ckpt")
    (tmp_path / name).unlink()
    expected = theirs(X - X.mean(-1, keepdim=True))
    torch.testing.assert_close(nn.Decoder.load(tmp_path).logits(X), expected, atol=1e-5, rtol=0)


def test_frozen_layers_keep_their_weights_and_statistics_under_a_new_last_layer(theirs, tmp_path, caplog):
    torch.save(theirs.state_dict(), tmp_path / "two.pt")
    y = torch.arange(4) % 3
    decoder = decoder_of(classes="abc", weights=tmp_path / "two.pt", freeze=True).fit_stages(X, y).train()
    assert "start at random" in caplog.text
    last = decoder.head.network.final_layer.conv_classifier.weight.clone()
    torch.nn.functional.cross_entropy(decoder.logits(X), y).backward()
    torch.optim.AdamW(decoder.parameters(), 0.1).step()
    state = decoder.head.network.state_dict()
    moved = {name for name, value in theirs.state_dict().items() if not torch.equal(state[name], value)}
    assert {name.partition(".")[0] for name in moved} == {"final_layer"}
    assert not torch.equal(decoder.head.network.final_layer.conv_classifier.weight, last)


@pytest.mark.parametrize(
    ("stored", "freeze", "message"),
    [
        (lambda: None, False, "holds no state dict"),
        (lambda: EEGNet(8, 2, 256).final_layer, False, "not the network"),
        (lambda: {"other": torch.ones(1)}, False, "No tensor"),
        (lambda: EEGNet(5, 2, 256).state_dict(), True, "frozen at random values"),
        (lambda: EEGNet(8, 2, 256).state_dict(), ["nothing"], "list of the layers conv_temporal"),
    ],
)
def test_weights_that_do_not_fit_are_refused(tmp_path, stored, freeze, message):
    torch.save(stored(), tmp_path / "weights.pt")
    with pytest.raises(InputError, match=message):
        decoder_of(weights=tmp_path / "weights.pt", freeze=freeze).fit_stages(X, Y)
