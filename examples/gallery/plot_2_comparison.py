"""
Compare models over seeds
=========================

Any recipe can be a baseline, and ``eegdl.compare`` pairs the models over subjects. The data are simulated.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import LogisticRegression

import eegdl

recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=3", "relevance=0")
slow_waves = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=3", "model.high=3")
baselines = {"mlp under 3 Hz": slow_waves, "logistic": LogisticRegression(C=0.01)}

windows = eegdl.load_windows(None, recipe, simulate={"subjects": 5, "text": "A"})
options = {"split": "by_subject", "baselines": baselines, "final": False, "progress": False}
comparison = eegdl.compare([eegdl.cross_validate(recipe, windows, seed=seed, **options) for seed in (0, 1)])
comparison.differences[["a", "b", "difference", "low", "high", "p"]].round(3)

# %%
# A mean hides how people differ. ``comparison.write(folder)`` writes all the tables, and a report.

by_subject = comparison.subjects.pivot_table("value", "model", "subject", sort=False)
by_subject.plot(marker="o", ylabel="Held-out AUC", xlabel="", xticks=range(3), title="Simulated subjects")
plt.legend(bbox_to_anchor=(1, 1))
plt.tight_layout()
plt.show()

# %%

print(comparison.latex())
