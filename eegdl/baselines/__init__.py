"""scikit-learn estimators to compare a decoder with."""

from eegdl.baselines.pearson import PearsonClassifier
from eegdl.baselines.selector import SeparabilitySelector

__all__ = ["PearsonClassifier", "SeparabilitySelector"]
