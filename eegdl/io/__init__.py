"""Reading recordings."""

from eegdl.io._read import read_recording

__all__ = ["read_recording"]
