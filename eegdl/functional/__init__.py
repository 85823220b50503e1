"""Signal operations on tensors: batched, differentiable, and on the device of their input.

Signals are ``(..., channels, time)``. Results are float32, or float64 for a float64 input, under autocast too.
"""

from eegdl.functional._connectivity import band_connectivity
from eegdl.functional._filters import hilbert, sosfilt, sosfiltfilt
from eegdl.functional._wavelets import wavedec, waverec

__all__ = ["band_connectivity", "hilbert", "sosfilt", "sosfiltfilt", "wavedec", "waverec"]
