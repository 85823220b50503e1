"""
Export a decoder, and run it with no torch
==========================================

A bundle takes raw microvolts, since the filters and scalers are part of the model. The data are simulated.
"""

import tempfile

import matplotlib.pyplot as plt

import eegdl
from eegdl.client import Bundle

recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=5", "relevance=0")
windows = eegdl.load_windows(None, recipe, simulate={"subjects": 1, "text": "BRAIN"})
results = eegdl.cross_validate(recipe, windows, split="holdout", baselines=[], progress=False)

with tempfile.TemporaryDirectory() as folder:
    bundle = Bundle(results.export(folder))

new = eegdl.load_windows(None, recipe, simulate={"subjects": 1, "text": "BRAINS"})
new = new.take(new.table["recording"].str.endswith("06"))  # A letter that it was not trained on.
p_target = bundle.predict_proba(new.x[:])[:, bundle.classes.index("target")]

for label in bundle.classes:
    plt.hist(p_target[new.table["label"] == label], 15, (0, 1), alpha=0.6, density=True, label=label)
plt.gca().set(xlabel="The bundle's probability of a target", ylabel="Density", title="New simulated flashes")
plt.legend()
plt.show()
