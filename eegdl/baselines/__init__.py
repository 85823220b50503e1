"""scikit-learn estimators to compare a decoder with."""

from eegdl.baselines._pearson import PearsonClassifier
from eegdl.baselines._selector import SeparabilitySelector

__all__ = ["PearsonClassifier", "SeparabilitySelector"]
