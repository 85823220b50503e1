import numpy as np
import pandas as pd
import pytest
import torch

from eegdl import nn
from eegdl.data.windows import Windows
from eegdl.evaluation.relevance import losses_by_part, parts_of, relevance_table
from tests.helpers import eeg_like

SIGNAL = nn.Signal(["Fz", "C3", "Cz", "C4", "Pz"], 100, 140, -0.2, (0.0, 1.0))
TRAIN, TEST = np.arange(400), np.arange(400, 600)


def planted(channel, time, frequency, labels):
    """A burst in any phase, whose size follows the label."""
    rng = np.random.default_rng(0)
    times = np.array(SIGNAL.times)
    sizes = rng.random(600) if labels == "values" else np.arange(600) % 2
    wave = np.sin(2 * np.pi * (frequency * times + rng.random((600, 1)))) * np.exp(-(((times - time) / 0.08) ** 2))
    x = eeg_like(600, *SIGNAL.shape).numpy()
    x[:, SIGNAL.channels.index(channel)] += 60 * sizes[:, None] * wave
    if labels == "values":
        return Windows(x.astype(np.float32), pd.DataFrame({"label": sizes}), SIGNAL, ("value",))
    return Windows(x.astype(np.float32), pd.DataFrame({"label": np.array(["a", "b"])[sizes]}), SIGNAL, ("a", "b"))


def trained(windows):
    """It sees every channel, time and band."""
    stages = [nn.FilterBank([(4, 10), (10, 16), (16, 24), (24, 40)]), nn.Crop(), nn.Variance(segments=5)]
    decoder = nn.Decoder(SIGNAL, windows.classes, stages, nn.Discriminant(), task=windows.task.name)
    return decoder.fit_stages(torch.tensor(windows.x[TRAIN]), torch.tensor(windows.y[TRAIN])).eval()


@torch.no_grad()
def relevance_of(decoder, windows):
    return relevance_table(windows, losses_by_part(lambda x, rows: decoder.logits(x), windows, TEST, 200, 0))


@pytest.mark.parametrize(
    ("channel", "time", "frequency", "labels"),
    [("C4", 0.35, 21, "classes"), ("Fz", 0.75, 13, "classes"), ("Pz", 0.55, 35, "values")],
)
def test_a_planted_channel_time_and_band_come_first(channel, time, frequency, labels):
    windows = planted(channel, time, frequency, labels)
    table = relevance_of(trained(windows), windows)
    best = table.loc[table.groupby("axis")["relevance"].idxmax()].set_index("axis")
    assert best.loc["channel", "part"] == channel
    assert best.loc["time", "start"] < time < best.loc["time", "stop"]
    assert best.loc["frequency", "start"] < frequency < best.loc["frequency", "stop"]
    assert (best["relevance"] > 4 * best["standard_error"]).all()


def test_random_weights_lose_the_planted_channel():
    windows = planted("C4", 0.35, 21, "classes")
    decoder = trained(windows)
    before = relevance_of(decoder, windows).set_index("part")["relevance"]
    generator = torch.Generator().manual_seed(0)
    for weights in decoder.head.state_dict().values():
        if weights.ndim == 2:
            weights.copy_(weights.std() * torch.randn(weights.shape, generator=generator))
    after = relevance_of(decoder, windows).set_index("part")["relevance"]
    assert abs(after["C4"]) < 0.3 * before["C4"]


@pytest.mark.parametrize("axis", ["channel", "time", "frequency"])
def test_the_parts_of_an_axis_add_up_to_the_window(axis):
    windows = planted("Cz", 0.5, 10, "classes")
    x = torch.tensor(windows.x[:3, :, :], dtype=torch.float64)
    total = sum(part.of(x, SIGNAL) for part in parts_of(windows) if part.axis == axis)
    nyquist = torch.fft.rfft(x)[..., -1:].real / 140 * (-1) ** torch.arange(140)
    expected = x - nyquist if axis == "frequency" else x
    torch.testing.assert_close(total[..., 23:117], expected[..., 23:117])
