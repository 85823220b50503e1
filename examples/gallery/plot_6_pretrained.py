"""
Use the shipped imagery model
=============================

``pretrained:imagery`` takes any electrodes. Here it is tuned on a few simulated trials, beside its twin that starts at
random. One simulated person shows how to ask the question, and does not answer it.
"""

import matplotlib.pyplot as plt

import eegdl

recipe = eegdl.recipe("motor_imagery", "init_from=pretrained:imagery", "trainer.max_epochs=3", "relevance=0")
windows = eegdl.load_windows(None, recipe, simulate={"trials": 10}, channels=["C3", "Cz", "C4"])
results = eegdl.cross_validate(recipe, windows, baselines=["twin"], final=False, progress=False)

scores = results.scores
errors = [scores["auc"] - scores["auc_low"], scores["auc_high"] - scores["auc"]]
plt.errorbar(scores.index, scores["auc"], errors, fmt="o", capsize=4)
plt.gca().set(ylabel="Held-out AUC, with its 95% interval", xlim=(-0.5, 1.5), title="30 simulated trials")
plt.show()
