"""
Score a P300 decoder
====================

Three calls take a recipe to held-out scores. The speller is simulated: give ``load_windows`` a path for your own.
"""

import matplotlib.pyplot as plt
from sklearn.metrics import RocCurveDisplay

import eegdl

recipe = eegdl.recipe("p300", "relevance=0")
windows = eegdl.load_windows(None, recipe, simulate={"subjects": 3, "text": "HI"})
results = eegdl.cross_validate(recipe, windows, split="by_subject", baselines=["lda"], final=False, progress=False)
results.scores[["auc", "auc_low", "auc_high", "balanced_accuracy"]].round(3)

# %%
# Every held-out prediction is in a DataFrame.

_, ax = plt.subplots(layout="constrained")
for model, rows in results.predictions.groupby("model", sort=False):
    RocCurveDisplay.from_predictions(rows["label"] == "target", rows["p_target"], name=model, ax=ax)
ax.set(
    title="Simulated people whom the models have not seen", xlabel="False positive rate", ylabel="True positive rate"
)
plt.show()
