"""The stages that take any electrodes, and a decoder that is put on other channels or targets."""

import pytest
import torch

from eegdl import InputError, nn
from eegdl.tasks import Classification
from eegdl.training import Mirror
from tests.caps import CAPS
from tests.helpers import eeg_like

SIGNAL = nn.Signal(CAPS["wide"], 80, 240)
X = eeg_like(12, *SIGNAL.shape).float()
Y = torch.arange(12) % 2


@pytest.fixture
def decoder():
    torch.manual_seed(0)
    stages = [nn.RandomChannels(), nn.ScalpFilters(["C3", "C4"], [(8, 13)]), nn.Variance()]
    decoder = nn.Decoder(SIGNAL, "ab", stages, nn.Discriminant(worth=18))
    torch.nn.init.normal_(decoder.stages[1].changes, std=0.1)
    return decoder.fit_stages(X, Y).eval()


def test_the_order_and_the_spelling_of_the_channels_do_not_matter(decoder):
    other = decoder.for_channels([f"EEG {name.replace('T7', 'T3').upper()}-REF" for name in SIGNAL.channels[::-1]])
    torch.testing.assert_close(other(X.flip(1)), decoder(X))


def test_a_flat_channel_is_as_good_as_absent(decoder):
    kept = [2, 6, 8, 11]
    flat = torch.zeros_like(X) + 40
    flat[:, kept] = X[:, kept]
    smaller = decoder.for_channels([SIGNAL.channels[i] for i in kept])
    torch.testing.assert_close(smaller(X[:, kept]), decoder(flat))
    assert not torch.allclose(decoder(flat), decoder(X), atol=0.01)


def test_positions_stand_for_names_and_are_stored(decoder, tmp_path):
    positions = {f"E{i}": place[0] for i, place in enumerate(SIGNAL.places)}
    decoder.for_channels(list(positions), positions).save(tmp_path / "model.ckpt")
    torch.testing.assert_close(nn.Decoder.load(tmp_path)(X), decoder(X))


@pytest.mark.parametrize(("channels", "message"), [(["C3", "X1"], "X1 is not known"), (["T7", "T3"], "once")])
def test_channels_that_cannot_be_placed_are_refused(decoder, channels, message):
    with pytest.raises(InputError, match=message):
        decoder.for_channels(channels)


def test_a_model_of_fixed_channels_takes_no_others():
    decoder = nn.Decoder(SIGNAL, "ab", [nn.Variance()], nn.MLP([]))
    with pytest.raises(InputError, match="no others"):
        decoder.for_channels(["C3", "C4"])


def test_random_subsets_come_in_all_sizes_and_only_from_each_windows_own_channels():
    torch.manual_seed(0)
    stage = nn.RandomChannels(fewest=3).build(SIGNAL)
    x = X[:2].clone()
    x[1, 5:] = 0
    draws = torch.stack([stage(x) for _ in range(300)])
    is_kept = draws.any(-1)
    assert torch.equal(draws, x * is_kept[..., None])
    assert set(is_kept[:, 0].sum(1).tolist()) == set(range(3, 16))
    assert set(is_kept[:, 1].sum(1).tolist()) == {3, 4, 5}
    assert torch.equal(stage.eval()(x), x)


def test_a_subset_of_white_channels_is_white():
    torch.manual_seed(0)
    signal = nn.Signal(SIGNAL.channels, 80, 15)
    for _ in range(5):
        mixing = nn.RandomChannels(aligned=True).build(signal)(torch.eye(15)[None])[0]
        torch.testing.assert_close(mixing @ mixing.T, mixing.any(1).float().diag(), atol=1e-4, rtol=0)


def test_a_new_head_keeps_the_trained_stages(decoder):
    other = decoder.with_new_head(["x", "y", "z"], Classification).eval()
    assert other(X).shape == (12, 3)
    torch.testing.assert_close(other.pipeline(X), decoder.pipeline(X))


def test_new_windows_count_by_their_rarest_class(decoder):
    assert decoder.share_of_new(torch.tensor([0] * 6 + [1] * 50)) == pytest.approx(6 / (6 + 18))


def test_mirroring_exchanges_the_sides_and_the_classes():
    signal = nn.Signal(["C3", "Cz", "FT10", "C4", "FT9"], 80, 240)
    x, y = Mirror(probability=1)(X[:, :5], Y, signal)
    assert torch.equal(x, X[:, [3, 1, 4, 0, 2]])
    assert torch.equal(y, 1 - Y)
    with pytest.raises(InputError, match="C3 ha"):
        Mirror()(X[:, :2], Y, nn.Signal(["C3", "Cz"], 80, 240))
    with pytest.raises(InputError, match="two classes"):
        Mirror()(X[:, :5], torch.arange(12) % 3, signal)


@pytest.mark.parametrize(("effect", "targets", "least", "most"), [(0, 2, 0, 0.06), (0, 10, 0, 0.02), (1.5, 10, 0.9, 1)])
def test_stored_weights_are_kept_where_they_tell_the_classes_apart_and_seldom_by_chance(effect, targets, least, most):
    torch.manual_seed(0)
    head = nn.Discriminant().build(nn.Features((1,), ["a"]), 2)
    y = torch.arange(400) % 2
    head.fit(torch.randn(400, 1) + y[:, None], y)
    few = (torch.arange(6 * targets) < targets).long()
    draws = torch.randn(400, len(few), 1) + effect * few[:, None]
    assert least <= sum(head._suits(lambda x=x: [(x, few)]) for x in draws) / 400 <= most
