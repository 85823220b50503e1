"""Reading recordings, as devices and people save them, into MNE's ``Raw``.

Start at `reader.open_recording`, which picks a reader by the kind of file and then runs `tidy` on what it gives.
`discovery` finds the recordings of a folder, and `tables` is the one place where text is decoded and split.
"""

from eegdl.io.reader import read_recording
from eegdl.io.seizures import read_seizures

__all__ = ["read_recording", "read_seizures"]
