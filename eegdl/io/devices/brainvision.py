"""BrainVision's headers: the files that they name, and the checks that MNE does not make."""

import logging
import re
from pathlib import Path

from eegdl.errors import InputError
from eegdl.io.arrays import cut_off

log = logging.getLogger(__name__)

SUFFIXES = (".vhdr", ".ahdr")
# Comments in the headers that eegdl writes. Their markers are the streams' own texts, and their types say nothing.
RECORDED_HERE = "; Recorded by eegdl"
SIMULATED = "; The signal is simulated"
_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_PARTS = {"datafile": "data_fname", "markerfile": "marker_fname"}  # The header's key, and MNE's.


def _text(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(1 << 20)
    return head.decode("utf-8" if b"Codepage=UTF-8" in head else "cp1252", "replace")


def _fields(path: Path) -> dict[str, str]:
    return {name.lower(): value.strip() for name, value in re.findall(r"^(\w+)=(.*)$", _text(path), re.MULTILINE)}


def is_recorded_here(path: Path) -> bool:
    return RECORDED_HERE in _text(path)


def is_simulated_recording(path: str) -> bool:
    """Whether a path is a file that eegdl recorded from a simulated stream, or a folder that has one."""
    place = Path(path).expanduser()
    headers = place.glob("*.vhdr") if place.is_dir() else [place] * (place.suffix == ".vhdr" and place.is_file())
    return any(SIMULATED in _text(header) for header in headers)


def parts_of(path: Path) -> dict[str, Path]:
    """The files of a header's samples and markers. Renaming the three leaves the old names in the header."""
    fields = _fields(path)
    parts = {}
    for field, name in _PARTS.items():
        if fields.get(field):
            named = path.parent / fields[field]
            namesake = path.with_suffix(named.suffix)
            parts[name] = namesake if namesake.is_file() and not named.is_file() else named
    return parts


def checked_parts(path: Path, partial: bool) -> dict[str, Path]:
    """`parts_of` a header that fits its files."""
    fields = _fields(path)
    parts = parts_of(path)
    if "data_fname" not in parts:
        raise InputError("This is no BrainVision header: it names no DataFile.")
    for part in parts.values():
        if not part.is_file():
            raise InputError(
                f"It needs {part}, which is missing. Keep the .vhdr, .vmrk and .eeg files together, "
                "under the names that the header gives."
            )
    renamed = [field for field, name in _PARTS.items() if name in parts and parts[name] != path.parent / fields[field]]
    if renamed:
        log.warning(
            f"{path.name}: It names {fields[renamed[0]]}, which is missing. The files of its own name are read."
        )
    channels = int(fields.get("numberofchannels", 0))
    if channels != sum(bool(re.fullmatch(r"ch\d+", name)) for name in fields):
        raise InputError(f"Its header claims {channels:,} channels, but describes another number.")
    if fields.get("dataformat", "").upper() == "BINARY" and path.suffix.lower() == ".vhdr":
        samples = parts["data_fname"]
        present = samples.stat().st_size / (channels * _SAMPLE_BYTES.get(fields.get("binaryformat", ""), 1))
        promised = int(fields.get("datapoints", 0))
        may_be_cut = partial or is_recorded_here(path)  # A recorder that is killed may leave part of a sample.
        if not present or ((present % 1 or present < promised) and not may_be_cut):
            raise cut_off(f"{promised:,} samples" if promised else "whole samples", f"{present:,.2f} in {samples.name}")
    return parts
