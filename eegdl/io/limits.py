"""The size past which a file that must be read whole is refused, before any memory is taken."""

import gzip
import struct
import zipfile
import zlib
from numbers import Real
from pathlib import Path

from eegdl.errors import InputError

MAX_GB = 2.0
_MATLAB_HEADER = 128
_MATLAB_COMPRESSED = 15


def check_size(path: Path, max_gb: float = MAX_GB) -> None:
    """Refuse a file whose content unpacks to more than ``max_gb``."""
    if isinstance(max_gb, bool) or not isinstance(max_gb, Real) or not max_gb > 0:
        raise InputError(f"max_gb is a size in GB above 0, not {max_gb!r}.")
    if _unpacked_size(path, max_gb * 1e9) > max_gb * 1e9:
        raise InputError(
            f"{path} holds more than {max_gb:g} GB, and this format is read whole, into several times that much "
            "memory. Save it as EDF, FIF or CSV, which are read in chunks, or raise the limit with +data.read.max_gb=."
        )


def _unpacked_size(path: Path, enough: float) -> int:
    suffix = path.suffix.lower()
    if suffix == ".gz":
        with gzip.open(path) as file:  # Its own record of the size wraps around at 4 GB.
            return file.seek(int(min(enough, 2**62)) + 1)
    if suffix in (".npz", ".xlsx") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    if suffix in (".mat", ".set"):
        return _matlab_size(path)
    return path.stat().st_size


def _matlab_size(path: Path) -> int:
    """The bytes that a MATLAB file unpacks to.

    Each variable is an element with a type and a length, which a compressed one repeats for its content.
    """
    with path.open("rb") as file:
        header = file.read(_MATLAB_HEADER)
        if header.startswith(b"MATLAB 7.3"):
            return _hdf5_size(path)
        if not header.startswith(b"MATLAB"):
            return path.stat().st_size
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        total = 0
        while len(head := file.read(tag.size)) == tag.size:
            kind, length = tag.unpack(head)
            end = file.tell() + length
            if kind == _MATLAB_COMPRESSED:
                _, length = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))
            total += length
            file.seek(end)
    return total


def _hdf5_size(path: Path) -> int:
    import h5py

    sizes = []
    with h5py.File(path) as file:
        file.visititems(lambda name, item: sizes.append(getattr(item, "nbytes", 0)))
    return sum(sizes)
