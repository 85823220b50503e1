"""
Search settings with scikit-learn
=================================

``DecoderClassifier`` is an estimator like any other. Whole simulated people are held out, as windows of one overlap.
"""

import matplotlib.pyplot as plt
from sklearn.model_selection import LeaveOneGroupOut, ValidationCurveDisplay

import eegdl

recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=3", "trainer.refit=false")
windows = eegdl.load_windows(None, recipe, simulate={"subjects": 3, "text": "A"})
classifier = eegdl.DecoderClassifier(recipe=recipe, sfreq=windows.signal.sfreq, tmin=windows.signal.tmin)

display = ValidationCurveDisplay.from_estimator(
    classifier,
    windows.x[:],
    windows.table["label"],
    groups=windows.table["subject"],
    param_name="stages__0__high",
    param_range=[3, 8, 20],
    cv=LeaveOneGroupOut(),
    scoring="roc_auc",
)
display.ax_.set(xlabel="Upper edge of the filter (Hz)", ylabel="AUC", title="Simulated speller")
plt.show()
