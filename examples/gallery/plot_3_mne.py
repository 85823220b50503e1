"""
Start from MNE's objects
========================

``load_windows`` takes ``Raw`` and ``Epochs`` as they are. Here they are simulated: noise, with a wave after rare tones.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import eegdl


def simulated_oddball(seed: int) -> mne.io.RawArray:
    rng = np.random.default_rng(seed)
    volts = 1e-5 * rng.standard_normal((3, 122 * 128))
    onsets = np.arange(1, 121)
    is_rare = rng.random(len(onsets)) < 0.25
    for onset in onsets[is_rare]:
        volts[1:, 128 * onset + 26 :][:, :32] += 5e-6 * np.hanning(32)
    raw = mne.io.RawArray(volts, mne.create_info(["Fz", "Cz", "Pz"], 128, "eeg"), verbose=False)
    return raw.set_annotations(mne.Annotations(onsets, 0, np.where(is_rare, "rare", "common")))


people = {f"person-{seed}": simulated_oddball(seed) for seed in range(3)}
recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=10")
windows = eegdl.load_windows(people, recipe, events={"common": "nontarget", "rare": "target"})
print(windows)

# %%
# The report shows what the decoder leans on, and so does a table.

results = eegdl.cross_validate(recipe, windows, split="by_subject", baselines=[], final=False, progress=False)
in_time = results.tables["relevance"].query("axis == 'time'")
plt.bar(in_time["start"], in_time["relevance"], in_time["stop"] - in_time["start"], align="edge")
plt.gca().set(xlabel="Time (s)", ylabel="Relevance", title="The wave was planted from 0.2 to 0.45 s")
plt.show()
