"""Files that MNE and MNE-BIDS read, and the checks that they do not make."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne

from eegdl.errors import InputError
from eegdl.io.arrays import Opened, cut_off, from_mne_epochs
from eegdl.io.tables import stem_of

log = logging.getLogger(__name__)

_SAMPLE_BYTES = {"INT_16": 2, "UINT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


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


def _brainvision_fields(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        head = file.read(1 << 20)
    text = head.decode("utf-8" if b"Codepage=UTF-8" in head else "cp1252", "replace")
    return {name.lower(): value.strip() for name, value in re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE)}


def parts_of(path: Path) -> list[Path]:
    """The files that MNE reads along with this one, whether or not they exist."""
    suffix = path.suffix.lower()
    if suffix in (".vhdr", ".ahdr"):
        fields = _brainvision_fields(path)
        return [path.parent / fields[name] for name in ("datafile", "markerfile") if fields.get(name)]
    if suffix == ".set":  # The name of the samples' file is inside it, and is not always its own.
        namesake = path.with_suffix(".fdt")
        return [namesake] if namesake.exists() else sorted(path.parent.glob("*.fdt"))
    if ".fif" in path.name:
        return sorted(file for file in path.parent.glob("*-[0-9]*.fif*") if file.name.startswith(f"{stem_of(path)}-"))
    others = {
        ".eeg": (".21e", ".21E", ".log", ".LOG", ".pnt", ".PNT"),
        ".lay": (".dat",),
        ".cdt": (".cdt.dpa", ".cdt.cef"),
    }
    return [path.with_suffix(other) for other in others.get(suffix, ())]


def _check_brainvision(path: Path, partial: bool) -> None:
    fields = _brainvision_fields(path)
    parts = parts_of(path)
    if "datafile" not in fields:
        raise InputError("This is no BrainVision header: it names no DataFile.")
    for part in parts:
        if not part.is_file():
            raise InputError(
                f"It needs {part}, which is missing. Keep the .vhdr, .vmrk and .eeg files together, "
                "under the names that the header gives."
            )
    channels = int(fields.get("numberofchannels", 0))
    if channels != sum(bool(re.fullmatch(r"ch\d+", name)) for name in fields):
        raise InputError(f"Its header claims {channels:,} channels, but describes another number.")
    if fields.get("dataformat", "").upper() == "BINARY" and path.suffix.lower() == ".vhdr":
        present = parts[0].stat().st_size / (channels * _SAMPLE_BYTES.get(fields.get("binaryformat", ""), 1))
        promised = int(fields.get("datapoints", 0))
        if not present or ((present % 1 or present < promised) and not partial):
            raise cut_off(
                f"{promised:,} samples" if promised else "whole samples", f"{present:,.2f} in {parts[0].name}"
            )


def read_with_mne(path: Path, partial: bool = False, **options: Any) -> Opened:
    """Any file that ``mne.io.read_raw`` knows, and MNE's and EEGLAB's epochs."""
    if re.search(r"[-_]epo\.fif(\.gz)?$", path.name):
        return from_mne_epochs(mne.read_epochs(path, verbose="warning", **options))
    if path.suffix.lower() in (".vhdr", ".ahdr"):
        _check_brainvision(path, partial)
    try:
        return Opened(mne.io.read_raw(path, verbose="warning", **options))
    except TypeError as error:
        if path.suffix.lower() != ".set" or "trials" not in str(error):
            raise
        epochs = mne.read_epochs_eeglab(path, verbose="warning", **options)
        epochs.events[:, 0] = range(len(epochs))  # EEGLAB counts them as if they had been recorded end to end.
        return from_mne_epochs(epochs)


def bids_root(path: Path) -> Path | None:
    """The BIDS data set that a recording belongs to."""
    if not re.fullmatch(r"sub-.*_i?eeg", stem_of(path)):
        return None
    return next(
        (folder for folder in path.absolute().parents[2:4] if (folder / "dataset_description.json").is_file()), None
    )


def bids_sidecars(path: Path, root: Path) -> list[Path]:
    """The tables and JSON files that may apply to it: those in its folder and in the folders above."""
    folders = [folder for folder in path.absolute().parents if folder.is_relative_to(root)]
    sidecars = []
    for folder in folders:
        sidecars += [file for file in sorted(folder.iterdir()) if file.suffix in (".tsv", ".json")]
    return sidecars


def apply_bids(raw: mne.io.BaseRaw, path: Path) -> None:
    """Take channel types, bad channels and events from the data set's sidecar files, as MNE-BIDS reads them."""
    import mne_bids

    described = mne_bids.read_raw_bids(
        mne_bids.get_bids_path_from_fname(path.absolute(), check=False), verbose="warning"
    )
    shared = [name for name in raw.ch_names if name in described.ch_names]
    raw.set_channel_types(dict(zip(shared, described.get_channel_types(shared), strict=True)), on_unit_change="ignore")
    raw.info["bads"] = [name for name in described.info["bads"] if name in shared]
    notes = described.annotations
    gaps = raw.annotations[raw.annotations.description == "BAD_gap"]
    raw.set_annotations(gaps)
    raw.annotations.append(notes.onset - described.first_time + raw.first_time, notes.duration, notes.description)
