"""
Train a filter by gradients
===========================

A decoder is one torch module, so a loop of your own can move the edges of its filter. The two simulated classes differ
only in a rhythm at 20 Hz.
"""

import matplotlib.pyplot as plt
import scipy.signal
import torch

from eegdl import nn

torch.manual_seed(0)
y = torch.arange(200) % 2
rhythm = torch.sin(2 * torch.pi * (20 * torch.arange(256) / 128 + torch.rand(200, 1, 1)))
x = 10 * torch.randn(200, 2, 256) + 3 * y[:, None, None] * rhythm

signal = nn.Signal(["C3", "C4"], sfreq=128, n_times=256)
stages = [nn.Butterworth(6, 45, learnable=True), nn.Variance(), nn.Standardize()]
decoder = nn.Decoder(signal, ["absent", "present"], stages, nn.MLP([]))
decoder.fit_stages(x, y)

band = decoder.stages[0]
before = band(x).detach()
optimizer = torch.optim.Adam(decoder.parameters(), lr=0.02)
for _ in range(150):
    optimizer.zero_grad()
    torch.nn.functional.cross_entropy(decoder.logits(x), y).backward()
    optimizer.step()

for name, filtered in {"raw": x, "filter at the start": before, "trained filter": band(x).detach()}.items():
    frequencies, power = scipy.signal.welch(filtered[y == 1].numpy(), 128, nperseg=128)
    plt.plot(frequencies, power.mean((0, 1)), label=name)
plt.gca().set(xlabel="Frequency (Hz)", ylabel="µV²/Hz", title="Simulated windows with the rhythm")
plt.legend()
plt.show()
