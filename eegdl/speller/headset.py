"""The speller's headset: whether it is there, and whether its signal is of use."""

import math
from typing import Any

from eegdl.client.chunks import Chunk, Header
from eegdl.client.flashes import COPY, LETTER
from eegdl.client.lsl import FAR, Source
from eegdl.client.stream_decoder import SILENCE
from eegdl.errors import InputError
from eegdl.speller.quality import Quality

_ABSENT = "Waiting for the headset."
_SILENT = "The headset sends nothing, and is waited for."


class Headset:
    """Reads a source of EEG, and knows whether its signal is fit to spell with.

    Attributes:
        newest: The last sample's time stamp.
        is_sending: Whether samples come, good or not.
    """

    def __init__(self, source: Source) -> None:
        self.header: Header | None = None
        self.newest = -math.inf
        self.is_sending = False
        self._source = source
        self._quality: Quality | None = None
        self._was_there = False

    @property
    def trouble(self) -> str | None:
        """Why nothing can be spelled, while that is so."""
        if self.is_sending and self._quality:
            return self._quality.fault
        return _SILENT if self._was_there else _ABSENT

    def read(self) -> Chunk:
        chunk = self._source.read()
        if chunk.header:
            self.header = chunk.header
            self.is_sending = False
            try:
                self._quality = Quality(chunk.header)
            except InputError as error:
                raise InputError(f"{chunk.header.name}: {error}") from None
        if len(chunk.stamps) and self._quality:
            self.newest = chunk.stamps[-1]
            self._quality.take(chunk.samples)
            self.is_sending = self._source.has_markers and bool(self._quality.by_channel)
            self._was_there |= self.is_sending
        elif chunk.silence > SILENCE:
            self.is_sending = False
        self._check_clock(chunk)
        return chunk

    def _check_clock(self, chunk: Chunk) -> None:
        for stamp, marker in chunk.markers:
            if self.is_sending and marker.startswith((COPY, LETTER)) and abs(stamp - self.newest) > FAR:
                raise InputError(
                    f"The headset's time stamps lie {self.newest - stamp:,.0f} s from the flashes'. Let its program "
                    "stamp the samples with LSL's clock."
                )

    def view(self) -> dict[str, Any]:
        return {
            "name": self.header and f"{self.header.name}, {self.header.sfreq:g} Hz",
            "channels": self._quality.by_channel if self._quality and self.is_sending else [],
            "wanted": self._source.eeg.name,
            "inSight": None if self.header else self._source.eeg.in_sight(),
        }
