"""Training a decoder with Lightning."""

from eegdl.training.estimator import DecoderClassifier, fit_recordings

__all__ = ["DecoderClassifier", "fit_recordings"]
