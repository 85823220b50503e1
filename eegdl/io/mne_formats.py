"""Files that MNE reads: which of its readers each takes, and what that needs."""

import io
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import need
from eegdl.io.arrays import Opened, cut_off, from_mne_epochs, volts
from eegdl.io.devices import brainvision
from eegdl.io.devices.eeglab import BOUNDARIES, read_eeglab_epochs
from eegdl.io.devices.enobio import read_nedf
from eegdl.io.folders import files_in
from eegdl.io.lazy import read_through
from eegdl.io.tables import stem_of
from eegdl.spellings import short

log = logging.getLogger(__name__)

# The packages that some of MNE's readers need.
_PACKAGES = {".mff": "mffpy", ".mefd": "pymef", ".nedf": "defusedxml"}
_PACKAGES |= dict.fromkeys([".cdt", ".dat", ".dap", ".rs3", ".cef", ".dpa"], "curryreader")
_EPOCHS = re.compile(r"[-_]epo\.fif(\.gz)?$")
_EGI_VERSIONS = (2, 4, 6)  # Of continuous signal, as integers, floats and doubles.
_NEUROSCAN_HEADER = 900
_NEUROSCAN_CHANNEL = 75


@contextmanager
def hushed(path: Path, partial: bool) -> Iterator[None]:
    """Keep MNE's chatter off the screen, but pass on the signs of a damaged file."""
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
        warnings.simplefilter("always")
        yield
    for message in (str(warning.message) for warning in caught):
        lost = message.startswith("Omitted")
        if ("Invalid tag" in message or (lost and path.suffix.lower() == ".vhdr")) and not partial:
            raise cut_off("more samples", f"too few ({message.rstrip('.')})")
        if lost:
            log.warning(f"{path.name}: {message}")


def parts_of(path: Path) -> list[Path]:
    """The files that MNE reads along with this one, whether or not they exist."""
    suffix = path.suffix.lower()
    if suffix in brainvision.SUFFIXES:
        return list(brainvision.parts_of(path).values())
    if suffix == ".set":  # The name of the samples' file is inside it, and is not always its own.
        namesake = path.with_suffix(".fdt")
        return [namesake] if namesake.exists() else sorted(path.parent.glob("*.fdt"))
    if ".fif" in path.name:
        return [file for file in files_in(path.parent, f"{stem_of(path)}-") if file.match("*-[0-9]*.fif*")]
    others = {
        ".eeg": (".21e", ".21E", ".log", ".LOG", ".pnt", ".PNT"),
        ".lay": (".dat",),
        ".cdt": (".cdt.dpa", ".cdt.dpo", ".cdt.cef", ".cdt.ceo"),
        ".dat": (".dap", ".rs3", ".cef", ".ceo"),
        ".data": (".head",),
        ".cnt": (".evt", ".seg"),
    }
    return [path.with_suffix(other) for other in others.get(suffix, ())]


def _head(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def is_egi(path: Path) -> bool:
    """Whether a file starts as EGI's simple binary files do. Many other programs name theirs ``.raw`` too."""
    return int.from_bytes(_head(path, 4)) in _EGI_VERSIONS


def is_neuralynx(path: Path) -> bool:
    return path.is_dir() and any(path.glob("*.ncs"))


def _neuroscan_format(path: Path) -> str:
    """The type of a Neuroscan file's samples, which its header does not give.

    Two samples of 16 bits, read as one, mostly need more than 24.
    """
    header = _head(path, _NEUROSCAN_HEADER)
    n_channels = int.from_bytes(header[370:372], "little")
    start = _NEUROSCAN_HEADER + n_channels * _NEUROSCAN_CHANNEL
    events_at = int.from_bytes(header[886:890], "little")
    stop = events_at if start < events_at else path.stat().st_size
    values = np.fromfile(path, "<i4", max(0, min(stop - start, 1 << 22)) // 4, offset=start).astype(np.int64)
    return "int16" if (np.abs(values) >= 1 << 23).mean() > 0.05 else "int32"


def _read_cnt(path: Path, options: dict[str, Any]) -> mne.io.BaseRaw:
    """Read a ``.cnt`` file. ANT Neuro and Neuroscan share the extension, and ANT's library crashes on the other's."""
    if _head(path, 4) in (b"RIFF", b"RF64"):
        need("antio", "formats")
        return mne.io.read_raw_ant(path, verbose="warning", **options)
    try:
        return mne.io.read_raw_cnt(path, verbose="warning", **options)
    except RuntimeError:
        if "data_format" in options:
            raise
    found = {"data_format": _neuroscan_format(path), "recompute_n_samples": path.stat().st_size < 2e9}
    return mne.io.read_raw_cnt(path, verbose="warning", **found | options)


def _read_mff(path: Path, options: dict[str, Any]) -> mne.io.BaseRaw:
    """Read EGI's MFF without the remark that mffpy prints at every read, which would spoil a command's output."""
    with redirect_stdout(io.StringIO()):
        raw = mne.io.read_raw_egi(path, verbose="warning", **options)

    def read(picks: NDArray[np.intp], start: int, stop: int) -> NDArray[np.float64]:
        with redirect_stdout(io.StringIO()):
            return raw.get_data(picks, start, stop, verbose="error")

    return read_through(raw, raw.info, raw.n_times, read)


def _read_set(path: Path, options: dict[str, Any]) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_eeglab(path, verbose="warning", **options)
    raw.annotations.rename({name: "boundary" for name in set(raw.annotations.description) if short(name) in BOUNDARIES})
    return raw


def _read_raw(path: Path, partial: bool, options: dict[str, Any]) -> mne.io.BaseRaw:
    """Read a file with MNE's reader for its format.

    Where formats share an extension, MNE would try each, and hide why they failed.
    """
    suffix = path.suffix.lower()
    if suffix in _PACKAGES:
        need(_PACKAGES[suffix], "formats")
    if suffix in brainvision.SUFFIXES:
        parts = {name: str(file.absolute()) for name, file in brainvision.checked_parts(path, partial).items()}
        options = {**options, "overrides": parts | options.get("overrides", {})}
        options.setdefault("ignore_marker_types", brainvision.is_recorded_here(path))
    if suffix == ".cnt":
        return _read_cnt(path, options)
    if suffix == ".mff":
        return _read_mff(path, options)
    if suffix == ".nedf":
        return read_nedf(path, partial, options)
    if suffix == ".set":
        return _read_set(path, options)
    if suffix == ".raw":
        return mne.io.read_raw_egi(path, verbose="warning", **options)
    if suffix == ".dat":
        return mne.io.read_raw_curry(path, verbose="warning", **options)
    if is_neuralynx(path):
        need("neo", "formats")
        return mne.io.read_raw_neuralynx(path, verbose="warning", **options)
    return mne.io.read_raw(path, verbose="warning", **options)


def _with_scales(opened: Opened, path: Path) -> Opened:
    """The recording with the unit of each channel in its file.

    FIF holds volts, BrainVision states its units, and the others are defined in microvolts.
    """
    names = opened.raw.ch_names
    if ".fif" in path.name:
        scales = [1.0] * len(names)
    elif path.suffix.lower() in brainvision.SUFFIXES:
        scales = [volts(opened.raw._orig_units.get(name, "")) or 1.0 for name in names]
    else:
        scales = [1.0 if kind in ("stim", "misc") else 1e-6 for kind in opened.raw.get_channel_types()]
    return replace(opened, scales=scales, stated=[True] * len(names))


def is_read_whole(path: Path) -> bool:
    return bool(_EPOCHS.search(path.name)) or path.suffix.lower() == ".set"


def read_with_mne(path: Path, partial: bool = False, **options: Any) -> Opened:
    """Read any recording that MNE reads, and MNE's and EEGLAB's epochs."""
    if _EPOCHS.search(path.name):
        return _with_scales(from_mne_epochs([mne.read_epochs(path, verbose="warning", **options)]), path)
    try:
        return _with_scales(Opened(_read_raw(path, partial, options)), path)
    except TypeError as error:
        if path.suffix.lower() != ".set" or "trials" not in str(error):
            raise
        return _with_scales(read_eeglab_epochs(path, options), path)
