"""Writing BrainVision files by appending alone, so that they are whole after every write."""

import datetime
import io
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegdl.io.arrays import GAP
from eegdl.io.devices.brainvision import RECORDED_HERE, SIMULATED
from eegdl.spellings import NOT_STIMULUS

_SAMPLE = np.dtype("<f4")


def files_written(path: Path) -> list[Path]:
    """The header, the samples and the markers."""
    return [path.with_suffix(suffix) for suffix in (".vhdr", ".eeg", ".vmrk")]


def _field(text: str) -> str:
    return " ".join(text.splitlines()).replace(",", r"\1")


def _append(file: io.FileIO, content: bytes, unit: int) -> None:
    """Append to a file. If that fails, as on a full disk, it keeps the whole ``unit``s of bytes that were written."""
    written = 0
    try:
        while written < len(content):
            written += file.write(content[written:])
    except OSError:
        with suppress(OSError):
            file.seek(file.truncate(file.tell() - written % unit))
        raise


class BrainVisionWriter:
    """Writes three new files, with float32 samples in the ``units`` of their ``channels``. It holds nothing back."""

    def __init__(
        self, path: Path, channels: Sequence[str], units: Sequence[str], sfreq: float, simulated: bool
    ) -> None:
        header, samples, markers = files_written(path)
        self._frame = _SAMPLE.itemsize * len(channels)
        self._n_markers = 0
        common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={samples.name}\n"
        described = [
            f"Ch{number}={_field(name)},,1,{_field(unit)}\n"
            for number, (name, unit) in enumerate(zip(channels, units, strict=True), 1)
        ]
        with header.open("x", encoding="utf-8") as file:
            file.write(
                f"Brain Vision Data Exchange Header File Version 1.0\n{RECORDED_HERE}\n"
                + f"{SIMULATED}\n" * simulated
                + f"\n{common}MarkerFile={markers.name}\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
                f"NumberOfChannels={len(channels)}\nSamplingInterval={1e6 / sfreq!r}\n\n"
                f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n\n[Channel Infos]\n{''.join(described)}"
            )
            file.flush()
            os.fsync(file.fileno())
        self._samples = io.FileIO(samples, "x")
        self._markers = io.FileIO(markers, "x")
        self._write_text(f"Brain Vision Data Exchange Marker File, Version 1.0\n\n{common}\n[Marker Infos]\n")
        self.begin_segment(0, "")

    @property
    def n_samples(self) -> int:
        return self._samples.tell() // self._frame

    def _write_text(self, text: str) -> None:
        content = text.encode("utf-8", "replace")
        _append(self._markers, content, len(content))

    def _write_marker(self, kind: str, text: str, sample: int, date: str = "") -> None:
        self._write_text(f"Mk{self._n_markers + 1}={kind},{_field(text)},{sample + 1},0,0{date}\n")
        self._n_markers += 1

    def write(self, samples: NDArray[np.floating]) -> None:
        """Append samples, ``(time, channels)``."""
        with np.errstate(over="ignore"):
            _append(self._samples, samples.astype(_SAMPLE).tobytes(), self._frame)

    def mark(self, sample: int, text: str) -> None:
        self._write_marker("Comment" if NOT_STIMULUS.match(text) else "Stimulus", text, sample)

    def begin_segment(self, sample: int, text: str = GAP) -> None:
        """Say that samples were lost before this one, and what time it is."""
        now = datetime.datetime.now(datetime.UTC)
        self._write_marker("New Segment", text, sample, now.strftime(",%Y%m%d%H%M%S%f"))

    def sync(self) -> None:
        """Guard what is written against a loss of power too."""
        for file in (self._samples, self._markers):
            os.fsync(file.fileno())

    def close(self) -> None:
        self._samples.close()
        self._markers.close()
