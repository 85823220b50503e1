"""One function that reads any supported recording."""

import gzip
import inspect
import logging
import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from eegdl.errors import InputError, listing
from eegdl.io import bids, mne_formats
from eegdl.io.arrays import Opened
from eegdl.io.codes import annotate_triggers
from eegdl.io.corrections import Corrections
from eegdl.io.devices import bci2000, brainvision, emotiv, enobio, muse, openbci, openvibe
from eegdl.io.edf import read_edf
from eegdl.io.events import annotate_from, event_files, is_annotation_file
from eegdl.io.health import health_of
from eegdl.io.limits import MAX_GB, check_size
from eegdl.io.mixed_rates import at_eeg_rate
from eegdl.io.named_arrays import read_variables
from eegdl.io.sample_tables import read_eea, read_plain, signal_table
from eegdl.io.seizure_annotations import annotate_seizures, tusz_files
from eegdl.io.seizures import is_list, lists_beside
from eegdl.io.tables import SUFFIXES, Text, stem_of, suffix_of
from eegdl.io.tidy import tidy_channels, type_by_content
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
_TEXT: dict[str, Reader] = {".eea": read_eea, ".easy": enobio.read_enobio, **dict.fromkeys(SUFFIXES, read_plain)}
_HEADSETS: list[tuple[Callable[[Text], bool], Reader]] = [
    (openbci.is_openbci, openbci.read_openbci),
    (emotiv.is_emotiv, emotiv.read_emotiv),
    (muse.is_muse, muse.read_muse),
    (muse.is_mind_monitor, muse.read_mind_monitor),
    (openvibe.is_openvibe, openvibe.read_openvibe),
    (openbci.is_brainflow, openbci.read_brainflow),
]
_READ_WHOLE = (*_ARRAYS, ".xdf", ".xlsx")
# What a folder is searched for. A file that is named outright may be of any kind that MNE reads.
_DEVICES = {".edf", ".bdf", ".gdf", ".set", ".fif", ".xdf", ".eea", ".cnt", ".mff", ".lay", ".cdt", ".easy"}
_DEVICES |= {*brainvision.SUFFIXES, ".nedf", ".mefd", ".nxe", ".ns3"}
# Extensions that any program may use, each with how to tell a recording.
_VAGUE: dict[str, Callable[[Path], bool]] = {
    ".dat": lambda path: bci2000.is_bci2000(path) or path.with_suffix(".dap").exists(),
    ".data": lambda path: path.with_suffix(".head").exists(),
    ".raw": mne_formats.is_egi,
}
_COMPANION = re.compile(
    r"[-_](eve|ave|cov|ica|annot|trans|proj|fwd|inv)\.fif|(raw|eeg)-\d+\.fif|[-_.]events\.(csv|tsv|txt|xlsx)|\.md\."
)
_FEWEST_LINES = 60  # Of a table that a search takes for samples.


def _text_rank(text: Text) -> int:
    if any(claims(text) for claims, _ in _HEADSETS):
        return 2
    plain = len(text.lines) >= _FEWEST_LINES and not text.with_column({"file", "onset", "participant_id", "start_time"})
    return int(plain and signal_table(text) is not None)


def search_rank(path: Path) -> int:
    """For a file found in a folder: 2 for a device's recording, 1 for what may be a plain one, 0 for anything else."""
    suffix = suffix_of(path)
    if _COMPANION.search(path.name.lower()) or is_list(path) or is_annotation_file(path):
        return 0
    if suffix in _VAGUE and path.is_file():
        return 2 * _VAGUE[suffix](path)
    if mne_formats.is_neuralynx(path):
        return 2
    if suffix == ".eeg":  # Nihon Kohden's recording, or BrainVision's samples.
        return 0 if any(path.with_suffix(other).exists() for other in (".vhdr", ".VHDR", ".ahdr", ".vmrk")) else 2
    if suffix in SUFFIXES and path.is_file():
        try:
            return _text_rank(Text.holding(path, _text_rank))
        except InputError:  # Somebody's notes must not stop the search.
            return 0
    return 2 if suffix in _DEVICES else int(suffix in _ARRAYS)


def files_of(path: Path, events: str | None = None) -> list[Path]:
    """Every file whose content can change how a recording reads."""
    root = bids.bids_root(path)
    beside = [*mne_formats.parts_of(path), *event_files(path), *emotiv.marker_files(path), enobio.info_file(path)]
    beside += [*lists_beside(path), *tusz_files(path)]
    if root:
        beside += bids.bids_sidecars(path, root)
    if events:
        beside.append(Path(events))
    files = sorted(path.rglob("*")) if path.is_dir() else [path, *beside]
    return [file for file in files if file.is_file()]


def _call(reader: Reader, source: Path | Text, options: dict[str, Any]) -> Opened:
    """A reader gets the corrections that it asks for, and all other options."""
    parameters = inspect.signature(reader).parameters
    own = {name: value for name, value in options.items() if name in parameters or name not in Corrections.names()}
    known = list(dict.fromkeys([*list(parameters)[1:], *Corrections.names(), "events"]))
    if "options" not in parameters and not set(own) <= set(known):
        raise InputError(f"This kind of file takes the options {listing(known)}, not {listing(set(own) - set(known))}.")
    try:
        return reader(source, **own)
    except TypeError as error:
        unknown = re.search(r"unexpected keyword argument '(\w+)'", str(error))
        if not unknown or unknown[1] not in own:
            raise
        known.remove("options")
        raise InputError(f"This kind of file takes the options {listing(known)} and MNE's, not {unknown[1]}.") from None


def _unpacked(file: Path, folder: Path) -> Path:
    unpacked = folder / (stem_of(file) + suffix_of(file))
    with gzip.open(file) as source, unpacked.open("wb") as target:
        shutil.copyfileobj(source, target)
    for labels in filter(Path.is_file, emotiv.marker_files(file)):
        shutil.copy(labels, folder)
    return unpacked


def _open(file: Path, options: dict[str, Any], max_gb: float, unpacked: list[Path]) -> Opened:
    """``unpacked`` gains any temporary folder from which the samples are read."""
    suffix = suffix_of(file)
    if suffix in _READ_WHOLE or mne_formats.is_read_whole(file):
        check_size(file, max_gb)
    if suffix in _TEXT:
        options = dict(options)
        text = Text.holding(file, _text_rank, options.pop("sheet", None) if suffix == ".xlsx" else None)
        headset = next((reader for claims, reader in _HEADSETS if suffix in SUFFIXES and claims(text)), None)
        return _call(headset or _TEXT[suffix], text, options)
    if file.suffix.lower() == ".gz" and suffix != ".fif":
        unpacked.append(Path(tempfile.mkdtemp()))
        return _open(_unpacked(file, unpacked[-1]), options, max_gb, unpacked)
    if suffix == ".dat" and bci2000.is_bci2000(file):
        return _call(bci2000.read_bci2000, file, options)
    return _call(_BINARY.get(suffix, mne_formats.read_with_mne), file, options)


def _with_channel_types(opened: Opened, file: Path, corrections: Corrections) -> Opened:
    """Check that the last sample can be read, and find out which channels are EEG."""
    raw = opened.raw
    try:
        raw.get_data(start=raw.n_times - 1, verbose="error")
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"Its samples are cut off, or its header claims too many ({error}).") from error
    if bids.bids_root(file):
        bids.apply_bids(raw, file)
    corrections.name_all(raw)
    markers = corrections.find_markers(opened)
    tidy_channels(raw)
    opened = replace(opened, raw=at_eeg_rate(raw))
    type_by_content(opened.raw)
    corrections.name_eeg(opened.raw)
    tidy_channels(opened.raw)
    corrections.annotate(opened, markers)
    corrections.rescale(opened)
    return opened


def _annotate(raw: mne.io.BaseRaw, file: Path, events: str | None, has_markers: bool) -> None:
    """Add the markers of the trigger channels and of the files beside it."""
    is_bids = bids.bids_root(file) is not None
    tables_beside = [table for table in event_files(file) if table.is_file()]
    if not has_markers and not (is_bids and tables_beside):
        annotate_triggers(raw, biosemi=suffix_of(file) == ".bdf")
    if events:
        annotate_from(raw, Path(events))
    elif not is_bids:  # They have been read already.
        for table in tables_beside:
            annotate_from(raw, table)
    annotate_seizures(raw, file)


def _remove(folders: list[Path]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def _read(file: Path, events: str | None, max_gb: float, options: dict[str, Any]) -> Opened:
    corrections = Corrections(**{name: options[name] for name in Corrections.names() if name in options})
    unpacked: list[Path] = []
    try:
        opened = _with_channel_types(_open(file, options, max_gb, unpacked), file, corrections)
    except BaseException:
        _remove(unpacked)
        raise
    weakref.finalize(opened.raw, _remove, unpacked)
    _annotate(opened.raw, file, events, has_markers=corrections.markers is not None)
    for warning in health_of(opened.raw).warnings():
        log.warning(f"{file.name}: {warning}")
    return opened


def open_recording(
    path: str | os.PathLike[str], events: str | None = None, max_gb: float = MAX_GB, **options: Any
) -> Opened:
    """As `read_recording`, but the samples stay on disk where the format allows, and epochs keep their table."""
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"{file} does not exist. Check the path.")
    if file.is_file() and file.stat().st_size == 0:
        raise InputError(f"{file} is empty. Copy it again from its source.")
    try:
        with mne_formats.hushed(file, options.get("partial", False)):
            opened = _read(file, events, max_gb, options)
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
        **options: What the file does not say, or says wrongly, such as ``sfreq``, ``unit``, ``scale``, ``ch_names``
            and ``markers``; ``events``, an event table; ``partial=True`` to read a cut-off file. A wrong one gets a
            list of those that the format takes.

    Returns:
        The recording in volts, with only EEG typed as EEG, canonical channel names, and markers as annotations.
    """
    raw = open_recording(path, **options).raw
    try:
        return raw.load_data(verbose="error")
    except MemoryError:
        size = 8e-9 * raw.n_times * len(raw.ch_names)
        raise InputError(f"{path} needs {size:.1f} GB of memory. eegdl train reads it in chunks.") from None
