import functools
import sys

import pytest
import torch

from eegdl import InputError, nn
from eegdl.nn.pipeline import Pipeline
from tests.helpers import ROOT, assert_matches, eeg_like

SIGNAL = nn.Signal(["Fz", "Cz", "Pz"], 250, 450, -0.5, (0.0, 0.8))
X = eeg_like(5, 3, 450)


def linear_stages():
    return [nn.Butterworth(1, 24), nn.Resample(64), nn.BaselineCorrect(), nn.Crop(), nn.WaveletTransform("db2", 2)]


def make_decoder(*more):
    torch.manual_seed(0)
    return nn.Decoder(SIGNAL, ["a", "b", "c"], [*linear_stages(), *more], nn.MLP([4])).eval()


def test_folded_stages_are_one_step_with_the_same_values():
    pipeline = Pipeline(SIGNAL, linear_stages()).double()
    assert len(pipeline._front.steps) == 1
    expected = functools.reduce(lambda x, stage: stage(x), pipeline.stages, X - X.mean(-1, keepdim=True))
    assert_matches(pipeline(X), expected, X)


def test_probabilities_sum_to_one_and_gradients_reach_the_raw_signal():
    x = X.float().requires_grad_()
    probabilities = make_decoder(nn.Standardize())(x)
    torch.testing.assert_close(probabilities.sum(1), torch.ones(5))
    assert torch.autograd.grad(probabilities[:, 0].sum(), x)[0].abs().min() > 0


def test_a_large_offset_costs_no_precision():
    decoder = make_decoder()
    torch.testing.assert_close(decoder(X + 60000.0), decoder(X), atol=2e-6, rtol=0)


def test_a_window_of_the_wrong_shape_is_refused():
    with pytest.raises(InputError, match=r"\(\.\.\., 3, 450\)"):
        make_decoder()(X[..., :200])


@pytest.mark.parametrize("folder", ["format-1", "format-2", "format-3", "format-4"])
def test_a_released_checkpoint_still_opens_and_gives_its_outputs(folder):
    kept = torch.load(ROOT / "tests/fixtures" / folder / "expected.pt", weights_only=True)
    assert kept
    for name, (x, outputs) in kept.items():
        decoder = nn.Decoder.load(ROOT / "tests/fixtures" / folder / f"{name}.ckpt")
        torch.testing.assert_close(decoder(x), outputs, atol=1e-4 * max(1, outputs.max().item()), rtol=0)
        assert decoder.metadata["data"]["simulated"]


class Gain(nn.Stage):
    def __init__(self, factor):
        super().__init__()
        self.factor = factor

    def transform(self, x):
        return self.factor * x


def test_a_stage_of_ones_own_is_saved_and_loaded(tmp_path):
    decoder = nn.Decoder(SIGNAL, ["a", "b"], [Gain(0.1)], nn.MLP([])).eval()
    decoder.save(tmp_path / "own.ckpt")
    assert torch.equal(nn.Decoder.load(tmp_path / "own.ckpt")(X), decoder(X))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stored: stored.update(format=3), "Upgrade eegdl"),
        (lambda stored: stored.pop("format"), "not an eegdl checkpoint"),
        (lambda stored: stored["head"].update(state={}), "damaged"),
        (lambda stored: stored["stages"][0].update(name="this.Zen"), "not a known stage or head"),
        (lambda stored: stored.update(metadata=functools.partial(print)), "not an eegdl checkpoint"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_imports_nothing(tmp_path, change, message):
    path = tmp_path / "model.ckpt"
    make_decoder().save(path)
    stored = torch.load(path, weights_only=True)
    change(stored)
    torch.save(stored, path)
    with pytest.raises(InputError, match=message):
        nn.Decoder.load(path)
    assert "this" not in sys.modules


def test_a_cut_off_checkpoint_is_refused(tmp_path):
    path = tmp_path / "model.ckpt"
    make_decoder().save(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        nn.Decoder.load(path)
