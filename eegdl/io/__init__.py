"""Reading recordings."""

from eegdl.io.reader import read_recording
from eegdl.io.seizures import read_seizures

__all__ = ["read_recording", "read_seizures"]
