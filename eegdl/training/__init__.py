"""Training a decoder with Lightning."""

from eegdl.training._estimator import DecoderClassifier, fit_recordings

__all__ = ["DecoderClassifier", "fit_recordings"]
