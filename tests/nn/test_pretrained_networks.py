"""LaBraM, CBraMod and BIOT, from small random weights that are saved here as the Hugging Face Hub lays them out."""

import numpy as np
import pytest
import safetensors.torch
import torch
from braindecode import models

from eegdl import InputError, nn, recipe
from eegdl.cli import main
from tests.caps import CAPS, write_people
from tests.helpers import eeg_like

SMALL = {
    "labram": ("Labram", {"num_layers": 1}),
    "cbramod": ("CBraMod", {"n_layer": 1}),
    "biot": ("BIOT", {"num_layers": 1, "embed_dim": 32}),
}
SIGNAL = nn.Signal(CAPS["crown"], 200, 400)


def saved(name, folder):
    """As if pre-trained on other channels, longer windows and other classes."""
    torch.manual_seed(1)
    module, options = SMALL[name]
    shape = {"n_chans": 18 if name == "biot" else 128, "n_times": 1600, "n_outputs": 5, "sfreq": 200}
    network = getattr(models, module)(**shape, **options).eval()
    network(torch.zeros(1, shape["n_chans"], 1600))
    network.save_pretrained(folder)
    return network


def decoder_of(name, weights, **options):
    module, small = SMALL[name]
    head = nn.Network(module, small | options, weights=str(weights))
    x = eeg_like(4, *SIGNAL.shape).float() / 100
    return nn.Decoder(SIGNAL, "ab", [], head).fit_stages(x, torch.arange(4) % 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
@pytest.mark.exhaustive
def test_a_probe_keeps_the_folders_weights_and_exports_without_it(name, train, no_figures, tmp_path):
    theirs = saved(name, tmp_path / "weights").state_dict()
    data = write_people(tmp_path / "data", "wide", trials=10, sfreq=250.0)
    settings = f"data.path={data}", "data.events={left:left,right:right}", "split=by_subject", "pool=false"
    probe = f"model={name}", f"model.head.weights={tmp_path}/weights", "model.head.freeze=true"
    run = train("experiment=motor_imagery", *settings, *probe, "trainer.max_epochs=1", "baselines=none", "relevance=0")
    (tmp_path / "weights/model.safetensors").unlink()
    ours = dict(nn.Decoder.load(run).head.network.named_parameters())
    changed = [key for key in ours if not torch.equal(ours[key], theirs[key])]
    assert all(key.startswith(("final_layer", "temporal_embedding")) for key in changed)
    assert main(["export", str(run), "--out", str(tmp_path / "bundle")]) == 0


@pytest.mark.parametrize("name", ["labram", "cbramod"])
def test_the_stages_give_200_hz_in_hundreds_of_microvolts_with_no_mains(name):
    stages = [stage.build() for stage in recipe("motor_imagery", f"model={name}").stages]
    times = torch.arange(2000) / 500 - 0.5
    x = 30 * torch.sin(2 * torch.pi * 10 * times) + 30 * torch.sin(2 * torch.pi * 50 * times)
    pipeline = nn.Decoder(nn.Signal(["Cz"], 500, 2000, -0.5, (0, 3)), "ab", stages, nn.MLP([])).pipeline
    expected = 0.3 * np.sin(2 * np.pi * 10 * np.arange(600) / 200)
    np.testing.assert_allclose(pipeline(x[None, None])[0, 0], expected, atol=0.03)


def test_weights_of_which_little_fits_are_refused(tmp_path):
    saved("cbramod", tmp_path)
    with pytest.raises(InputError, match=r"Only \d+% of the weights"):
        decoder_of("cbramod", tmp_path, n_layer=6)


def test_tensors_with_the_names_of_an_earlier_release_load(tmp_path):
    theirs = models.EEGNet(8, 2, 400)
    earlier = {new: old for old, new in theirs.mapping.items()}
    torch.save({earlier.get(name, name): value for name, value in theirs.state_dict().items()}, tmp_path / "old.pt")
    head = nn.Network("EEGNet", weights=str(tmp_path / "old.pt"))
    decoder = nn.Decoder(SIGNAL, "ab", [], head).fit_stages(eeg_like(4, 8, 400).float(), torch.arange(4) % 2)
    assert earlier
    assert all(torch.equal(decoder.head.network.state_dict()[name], theirs.state_dict()[name]) for name in earlier)


def test_a_name_is_looked_up_on_the_hub(tmp_path, monkeypatch):
    saved("cbramod", tmp_path / "models--someone--small/snapshots" / ("a" * 40))
    (tmp_path / "models--someone--small/refs").mkdir()
    (tmp_path / "models--someone--small/refs/main").write_text("a" * 40)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))  # The tests are offline.
    theirs = safetensors.torch.load_file(next(tmp_path.rglob("model.safetensors")))
    ours = decoder_of("cbramod", "someone/small").head.network.state_dict()
    assert all(torch.equal(ours[name], theirs[name]) for name in theirs if name.startswith("encoder"))
    with pytest.raises(InputError, match="cannot be fetched from the Hugging Face Hub"):
        decoder_of("cbramod", "someone/other")


def test_an_interpolated_model_is_accepted():
    decoder = nn.Decoder(SIGNAL, "ab", [], nn.Network("InterpolatedBIOT", SMALL["biot"][1]))
    assert decoder.eval()(eeg_like(3, *SIGNAL.shape).float()).sum(1).tolist() == pytest.approx([1] * 3)
