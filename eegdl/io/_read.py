"""One function that reads any supported recording."""

import inspect
import logging
import os
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne

from eegdl._errors import InputError, listing
from eegdl.io import _muse, _tables
from eegdl.io._arrays import annotate
from eegdl.io._channels import canonical, kind_from_name
from eegdl.io._matlab import read_matlab

log = logging.getLogger(__name__)

# What a folder is searched for. A file that is named outright may be of any kind that MNE reads.
_SEARCHED = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt", ".mff", ".lay", ".cdt", ".mat")
_FIF_COMPANIONS = ("eve", "epo", "ave", "cov", "ica", "annot", "trans", "proj", "fwd", "inv")
_SIGNAL_TYPES = ("eeg", "seeg", "ecog", "dbs")
_DAMAGE = ("does not match the file size", "outside data range", "outside the data range")


def is_recording(path: Path) -> bool:
    """Whether a file found in a folder is a recording, and not a companion of one."""
    name = path.name.lower()
    if name.endswith(".eeg"):  # Nihon Kohden's recording, or BrainVision's samples.
        return not any(path.with_suffix(header).exists() for header in (".vhdr", ".VHDR", ".ahdr"))
    if name.removesuffix(".gz").endswith(tuple(f"{mark}{kind}.fif" for kind in _FIF_COMPANIONS for mark in "-_")):
        return False
    return name.endswith(_SEARCHED) or (path.is_file() and _tables.find_table(path, _muse.KEY_COLUMN) is not None)


def _read_with_mne(path: Path, **options: Any) -> mne.io.BaseRaw:
    with warnings.catch_warnings(record=True) as caught, mne.utils.catch_logging():
        warnings.simplefilter("always")
        raw = mne.io.read_raw(path, preload=True, verbose="warning", **options)
    for warning in caught:
        if any(sign in str(warning.message) for sign in _DAMAGE):
            log.warning(f"{path.name} may be cut off: {warning.message}")
    return raw


def _tidy_channels(raw: mne.io.BaseRaw) -> None:
    """Type as EEG only what is EEG, and give it canonical names where these stay distinct."""
    types = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    wrong = {name: kind for name in types if types[name] == "eeg" and (kind := kind_from_name(name))}
    raw.set_channel_types(wrong, on_unit_change="ignore", verbose="error")
    names = {name: canonical(name) if name in signal_channels(raw) else name for name in raw.ch_names}
    uses = Counter(names.values())
    raw.rename_channels({old: new for old, new in names.items() if uses[new] == 1}, verbose="error")


def _annotate_triggers(raw: mne.io.BaseRaw, biosemi: bool) -> None:
    triggers = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    if triggers:
        # BioSemi keeps the amplifier's status in the bits above the 16 of the trigger.
        events = mne.find_events(
            raw,
            stim_channel="STI 014" if "STI 014" in triggers else triggers,
            consecutive=True,
            shortest_event=1,
            mask=0xFFFF if biosemi else None,
            verbose="error",
        )
        annotate(raw, events[:, 0] - raw.first_samp, [str(code) for code in events[:, 2]])


def signal_channels(raw: mne.io.BaseRaw) -> list[str]:
    """The channels that record the brain, from the scalp or inside the skull."""
    return [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind in _SIGNAL_TYPES]


def read_recording(path: str | os.PathLike[str], **options: Any) -> mne.io.BaseRaw:
    """Read a continuous recording: any kind that MNE reads, a MATLAB array, or a Muse CSV file.

    Args:
        path: The file. It is never changed.
        **options: For MATLAB, ``sfreq``, ``ch_names``, ``unit``, and the variable names ``signal`` and ``markers``.
            For Muse, ``sfreq`` and ``unit``. For other kinds, the arguments of MNE's reader.

    Returns:
        The recording in volts, with only EEG typed as EEG, canonical channel names, and markers as annotations.
    """
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"{file} does not exist. Check the path.")
    if file.is_file() and file.stat().st_size == 0:
        raise InputError(f"{file} is empty. Copy it again from its source.")
    suffix = file.suffix.lower()
    readers: dict[str, Callable[..., mne.io.BaseRaw]] = dict.fromkeys(_tables.SUFFIXES, _muse.read_muse)
    reader = (readers | {".mat": read_matlab}).get(suffix, _read_with_mne)
    known = list(inspect.signature(reader).parameters)[1:]
    if reader is not _read_with_mne and not set(options) <= set(known):
        raise InputError(f"{file}: this kind of file takes the options {listing(known)}, not {listing(options)}.")
    try:
        raw = reader(file, **options)
        _tidy_channels(raw)
        _annotate_triggers(raw, biosemi=suffix == ".bdf")
    except InputError as error:
        raise InputError(str(error) if str(file) in str(error) else f"{file}: {error}") from None
    except Exception as error:  # Readers fail on a damaged file in every way there is.
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"{file} cannot be read: {cause.rstrip('.')}. Check that it is whole and of this kind."
        ) from error
    return raw
