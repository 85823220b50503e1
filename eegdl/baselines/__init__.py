"""Classic classifiers, run beside the decoder on the same folds.

Start at `baseline.Baseline`, which puts any scikit-learn classifier behind eegdl's stages. `conversion` turns a fitted
one into a head, so that it is stored and exported as a decoder is. The two estimators here work on their own.
"""

from eegdl.baselines.pearson import PearsonClassifier
from eegdl.baselines.selector import SeparabilitySelector

__all__ = ["PearsonClassifier", "SeparabilitySelector"]
