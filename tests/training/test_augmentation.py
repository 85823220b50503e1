import numpy as np
import pytest
import torch
from braindecode import augmentation

from eegdl import InputError, nn
from eegdl.training import DecoderModule, FrequencyMask, Gain, Mixup, Noise, Recombine, TimeMask
from eegdl.training.augmentation import augmented
from tests.helpers import SMALL, eeg_like
from tests.training.test_module import trainer

SIGNAL = nn.Signal(["C3", "C4"], 100, 300, -0.5, (0.0, 2.0))
X = eeg_like(400, *SIGNAL.shape).float()
X -= X.mean(-1, keepdim=True)
Y = torch.arange(400) % 2


def changed(*transforms, x=X, y=Y):
    torch.manual_seed(0)
    return augmented(transforms, x, y, SIGNAL)


def test_noise_has_its_size_and_reaches_its_share_of_windows():
    sizes = (changed(Noise(3, probability=0.25))[0] - X).std((1, 2))
    assert (sizes > 0.01).float().mean() == pytest.approx(0.25, abs=0.06)
    assert sizes[sizes > 0.01].mean() == pytest.approx(3, rel=0.02)


def test_a_gain_is_one_factor_for_each_channel():
    x, _ = changed(Gain(0.2, probability=1))
    factors = x.std(-1) / X.std(-1)
    torch.testing.assert_close(x, factors[..., None] * X, atol=1e-3, rtol=0)
    assert factors.log().std() == pytest.approx(0.2, rel=0.1)


def test_a_time_mask_flattens_its_share_of_the_window_and_none_of_the_margins():
    x, _ = changed(TimeMask(0.25, probability=1))
    n_flat = (x.diff() == 0).all(1).sum(-1)
    assert ((n_flat >= 43) & (n_flat <= 50)).all()  # 50 samples, less the fades.
    torch.testing.assert_close(x[..., np.r_[:47, 253:300]], X[..., np.r_[:47, 253:300]])


def test_a_frequency_mask_removes_one_band_inside_its_limits():
    x, _ = changed(FrequencyMask(4, 10, 30, probability=1))
    removed = (torch.fft.rfft(x).abs() < 1e-2).all(1)[:, 1:]
    assert (removed.sum(-1) == 12).all()
    frequencies = torch.fft.rfftfreq(300, 0.01)[1:][removed.any(0)]
    assert (frequencies.min(), frequencies.max()) == pytest.approx((10, 30), abs=0.7)


def test_segments_come_from_several_windows_of_the_same_class():
    x, y = changed(Recombine(4, probability=1))
    donors = torch.stack(
        [torch.cdist(x[:, 0, at : at + 9], X[:, 0, at : at + 9]).argmin(1) for at in range(70, 250, 50)]
    )
    assert (Y[donors] == y).all()
    assert (donors.diff(dim=0) != 0).float().mean() > 0.95


def test_mixup_blends_windows_as_it_blends_their_targets():
    x, (own, partners, share) = changed(Mixup(4, probability=1), y=torch.arange(400))
    assert 0.05 < share[0] < 0.95
    torch.testing.assert_close(x, share[0] * X[own] + (1 - share[0]) * X[partners], atol=1e-4, rtol=0)


def test_braindecodes_transforms_work_as_they_are():
    x, y = changed(augmentation.SignFlip(1.0), augmentation.TimeReverse(1.0))
    torch.testing.assert_close(x, -X.flip(-1), atol=1e-4, rtol=0)
    assert torch.equal(y, Y)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Noise(-1), "deviation is a number of 0 or more"),
        (lambda: Gain(probability=2), "from 0 to 1"),
        (lambda: changed(Recombine(), y=Y.double()), "a regression has none"),
        (lambda: changed(Mixup(probability=1), Recombine()), "before mixup"),
        (lambda: changed(Mixup(probability=1), augmentation.Mixup(0.2)), "one mixup"),
        (lambda: changed(lambda x, y: x), "such a pair"),
    ],
)
def test_what_cannot_work_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_only_training_windows_are_changed(tmp_path, monkeypatch):
    """Training sees the planted effect upside down, so the decoder gets every validation window wrong."""
    monkeypatch.chdir(tmp_path)
    x = X + 40 * (2 * Y - 1)[:, None, None] * torch.arange(300).sin()
    loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(x, Y), 50)
    module = DecoderModule(nn.Decoder(SIGNAL, "ab", [], nn.MLP([])), augment=[augmentation.SignFlip(1.0)], lr=0.01)
    fitting = trainer(max_epochs=3)
    fitting.fit(module, loader, loader)
    assert fitting.callback_metrics["val_auc"] == 0


@pytest.mark.slow
def test_an_augmented_run_repeats_and_leaves_the_baselines_alone(train, no_figures):
    plain = *SMALL, "model=mlp", "baselines=lda", "trainer.max_epochs=2", "trainer.refit=false", "relevance=0"
    ours = "augment=[noise,gain,time_mask,frequency_mask,recombine,mixup]"
    theirs = "+augment.reverse={_target_:braindecode.augmentation.TimeReverse,probability:0.2}"
    runs = train(*plain), train(*plain, ours, theirs, name="a"), train(*plain, ours, theirs, name="b")
    without, first, second = (set((run / "predictions.csv").read_text().splitlines()[1:]) for run in runs)
    assert first == second
    assert {line.partition(",")[0] for line in without - first} == {"mlp"}
