"""Recordings with what is known about them, read one at a time."""

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import mne

from eegdl.io import read_recording
from eegdl.io._find import find_recordings


@dataclass(frozen=True)
class Recording:
    """One continuous recording.

    Attributes:
        name: Unique among the recordings of a data set.
        read: Gives the signal and its markers.
        columns: Its row in the table of recordings, such as ``label`` and ``target``.
    """

    name: str
    subject: str
    read: Callable[[], mne.io.BaseRaw]
    session: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)


def recordings_at(path: str | os.PathLike[str], **options: Any) -> list[Recording]:
    """The recordings of a file, folder, glob or table, to be read with `read_recording`'s ``options``."""
    return [
        Recording(
            name=row["recording"],
            subject=row["subject"],
            read=functools.partial(read_recording, row["file"], **options),
            session=row["session"],
            columns=row,
        )
        for row in find_recordings(path).to_dict("records")
    ]
