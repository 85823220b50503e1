"""
From signal to a graph, with gradients
======================================

``eegdl.functional`` works on batches, on any device. Three of these simulated channels share an alpha rhythm.
"""

import matplotlib.pyplot as plt
import torch

import eegdl.functional as F

torch.manual_seed(0)
channels = ["F3", "F4", "C3", "C4", "P3", "Pz", "P4"]
x = torch.randn(16, len(channels), 1024)
x[:, 4:] += 2 * F.filter_bank(torch.randn(16, 1, 1024), 128, [(8, 13)])[:, :, 0]
x.requires_grad_()

plv = F.band_connectivity(x, 128, [(8, 13)], ["plv"])[:, 0, 0]
strength = F.node_strength(plv)
strength.sum().backward()
print(f"Node strengths: {tuple(strength.shape)}. Their gradient reaches the raw samples: {tuple(x.grad.shape)}.")

plt.imshow(plv.detach().mean(0), vmin=0, vmax=1)
plt.xticks(range(len(channels)), channels)
plt.yticks(range(len(channels)), channels)
plt.colorbar(label="Phase-locking value, 8–13 Hz")
plt.title("Simulated signal")
plt.show()
