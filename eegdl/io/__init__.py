"""Reading recordings."""

from eegdl.io._read import read_recording
from eegdl.io._seizures import read_seizures

__all__ = ["read_recording", "read_seizures"]
