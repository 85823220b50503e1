"""Differentiable EEG decoders, from raw signal to decision."""

from eegdl.errors import InputError

__all__ = ["InputError", "__version__"]
__version__ = "0.1.0"
