"""Which files are recordings, and which reader each takes."""

import gzip
import inspect
import re
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from eegdl.errors import InputError, listing
from eegdl.io import mne_formats
from eegdl.io.arrays import Opened
from eegdl.io.corrections import Corrections
from eegdl.io.devices import bci2000, brainvision, emotiv, enobio, muse, openbci, openvibe
from eegdl.io.edf import holds_only_annotations, read_edf
from eegdl.io.limits import check_size
from eegdl.io.named_arrays import read_variables
from eegdl.io.sample_tables import read_eea, read_plain, signal_table
from eegdl.io.seizures import is_list
from eegdl.io.tables import SUFFIXES, Text, stem_of, suffix_of
from eegdl.io.xdf import read_xdf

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
    """How sure a found file is to be a recording: 2 for a device's, 1 for what may be a plain one, else 0."""
    suffix = suffix_of(path)
    if _COMPANION.search(path.name.lower()) or is_list(path) or holds_only_annotations(path):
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


def _call(reader: Reader, source: Path | Text, options: dict[str, Any]) -> Opened:
    """Call a reader with the corrections that it asks for, and with all other options."""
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


def open_file(file: Path, options: dict[str, Any], max_gb: float, unpacked: list[Path]) -> Opened:
    """Open a file with its format's reader. ``unpacked`` gains any temporary folder from which the samples are read."""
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
        return open_file(_unpacked(file, unpacked[-1]), options, max_gb, unpacked)
    if suffix == ".dat" and bci2000.is_bci2000(file):
        return _call(bci2000.read_bci2000, file, options)
    return _call(_BINARY.get(suffix, mne_formats.read_with_mne), file, options)
