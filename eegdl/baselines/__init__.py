"""scikit-learn estimators to compare a decoder with."""

from eegdl.baselines._pearson import PearsonClassifier

__all__ = ["PearsonClassifier"]
