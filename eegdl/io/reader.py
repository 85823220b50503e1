"""One function that reads any supported recording."""

import gzip
import inspect
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from eegdl.errors import InputError, listing
from eegdl.io import headsets, mne_formats
from eegdl.io.arrays import Opened
from eegdl.io.edf import read_edf
from eegdl.io.events import annotate_from, event_files
from eegdl.io.named_arrays import read_variables
from eegdl.io.sample_tables import read_eea, read_plain, signal_table
from eegdl.io.seizures import annotate_seizures, is_list, lists_beside
from eegdl.io.tables import SUFFIXES, Text, stem_of, suffix_of
from eegdl.io.tidy import annotate_triggers, health_of, tidy_channels
from eegdl.io.xdf import read_xdf

log = logging.getLogger(__name__)

Reader = Callable[..., Opened]

_ARRAYS = (".mat", ".npy", ".npz")
_BINARY: dict[str, Reader] = {
    ".edf": read_edf,
    ".bdf": read_edf,
    ".xdf": read_xdf,
    **dict.fromkeys(_ARRAYS, read_variables),
}
_HEADSETS: list[tuple[Callable[[Text], bool], Reader]] = [
    (headsets.is_openbci, headsets.read_openbci),
    (headsets.is_emotiv, headsets.read_emotiv),
    (headsets.is_muse, headsets.read_muse),
]
# What a folder is searched for. A file that is named outright may be of any kind that MNE reads.
_DEVICES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".xdf", ".eea", ".cnt", ".mff", ".lay", ".cdt")
_COMPANION = re.compile(
    r"[-_](eve|ave|cov|ica|annot|trans|proj|fwd|inv)\.fif|(raw|eeg)-\d+\.fif|[-_.]events\.(csv|tsv|txt|xlsx)|\.md\."
)
_FEWEST_LINES = 60  # Of a table that a search takes for samples.


def _text_rank(text: Text) -> int:
    if any(claims(text) for claims, _ in _HEADSETS):
        return 2
    plain = len(text.lines) >= _FEWEST_LINES and not text.with_column({"file", "onset", "participant_id"})
    return int(plain and signal_table(text) is not None)


def search_rank(path: Path) -> int:
    """For a file found in a folder: 2 for a device's recording, 1 for what may be a plain one, 0 for anything else."""
    suffix = suffix_of(path)
    if _COMPANION.search(path.name.lower()) or is_list(path):
        return 0
    if suffix == ".eeg":  # Nihon Kohden's recording, or BrainVision's samples.
        return 0 if any(path.with_suffix(other).exists() for other in (".vhdr", ".VHDR", ".ahdr", ".vmrk")) else 2
    if suffix in SUFFIXES and path.is_file():
        try:
            return _text_rank(Text.of(path))
        except InputError:  # Somebody's notes must not stop the search.
            return 0
    return 2 if suffix in _DEVICES else int(suffix in _ARRAYS)


def files_of(path: Path, events: str | None = None) -> list[Path]:
    """Every file whose content can change how a recording reads."""
    root = mne_formats.bids_root(path)
    beside = [*mne_formats.parts_of(path), *event_files(path), *headsets.marker_files(path), *lists_beside(path)]
    if root:
        beside += mne_formats.bids_sidecars(path, root)
    if events:
        beside.append(Path(events))
    files = sorted(path.rglob("*")) if path.is_dir() else [path, *beside]
    return [file for file in files if file.is_file()]


def _call(reader: Reader, source: Path | Text, options: dict[str, Any]) -> Opened:
    parameters = inspect.signature(reader).parameters
    known = list(parameters)[1:]
    if "options" not in parameters and not set(options) <= set(known):
        raise InputError(f"This kind of file takes the options {listing([*known, 'events'])}, not {listing(options)}.")
    return reader(source, **options)


def _open(file: Path, options: dict[str, Any]) -> Opened:
    suffix = suffix_of(file)
    if suffix in (*SUFFIXES, ".eea"):
        text = Text.of(file)
        plain = read_eea if suffix == ".eea" else read_plain
        headset = next((reader for claims, reader in _HEADSETS if claims(text)), None)
        return _call(headset or plain, text, options)
    if file.suffix.lower() == ".gz" and suffix != ".fif":
        with tempfile.TemporaryDirectory() as folder:
            unpacked = Path(folder, stem_of(file) + suffix)
            with gzip.open(file) as source, unpacked.open("wb") as target:
                shutil.copyfileobj(source, target)
            for labels in filter(Path.is_file, headsets.marker_files(file)):
                shutil.copy(labels, folder)
            opened = _open(unpacked, options)
            opened.raw.load_data(verbose="error")
            return opened
    return _call(_BINARY.get(suffix, mne_formats.read_with_mne), file, options)


def _complete(raw: mne.io.BaseRaw, file: Path, events: str | None) -> None:
    """Check that the last sample can be read, and add what the files beside it say."""
    try:
        raw.get_data(start=raw.n_times - 1, verbose="error")
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"Its samples are cut off, or its header claims too many ({error}).") from error
    is_bids = mne_formats.bids_root(file) is not None
    if is_bids:
        mne_formats.apply_bids(raw, file)
    tidy_channels(raw)
    tables_beside = [table for table in event_files(file) if table.is_file()]
    if not (is_bids and tables_beside):
        annotate_triggers(raw, biosemi=suffix_of(file) == ".bdf")
    if events:
        annotate_from(raw, Path(events))
    elif not is_bids:  # MNE-BIDS has read them already.
        for table in tables_beside:
            annotate_from(raw, table)
    annotate_seizures(raw, file)


def open_recording(path: str | os.PathLike[str], events: str | None = None, **options: Any) -> Opened:
    """As `read_recording`, but the samples stay on disk where the format allows, and epochs keep their table."""
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"{file} does not exist. Check the path.")
    if file.is_file() and file.stat().st_size == 0:
        raise InputError(f"{file} is empty. Copy it again from its source.")
    try:
        with mne_formats.hushed(file, options.get("partial", False)):
            opened = _open(file, options)
            _complete(opened.raw, file, events)
            for warning in health_of(opened.raw).warnings():
                log.warning(f"{file.name}: {warning}")
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(file)) else f"{file}: {error}") from None
    except Exception as error:  # Readers fail on a damaged file in every way there is.
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"{file} cannot be read: {cause.rstrip('.')}. Check that it is whole and of this kind."
        ) from error
    return opened


def read_recording(path: str | os.PathLike[str], **options: Any) -> mne.io.BaseRaw:
    """Read a recording from a device's file, a table or an array. Epochs are laid end to end, with gaps between.

    Args:
        path: The file, gzipped or not. It is never changed.
        **options: What the file does not say, such as ``sfreq``, ``unit`` and ``ch_names``; ``events``, an event
            table; ``partial=True`` to read a cut-off file. A wrong one gets a list of those that the format takes.

    Returns:
        The recording in volts, with only EEG typed as EEG, canonical channel names, and markers as annotations.
    """
    return open_recording(path, **options).raw.load_data(verbose="error")
