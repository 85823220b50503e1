"""One function that reads any supported recording."""

import logging
import os
import shutil
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from eegdl.errors import InputError
from eegdl.io import bids, mne_formats
from eegdl.io.arrays import Opened
from eegdl.io.codes import annotate_runs, annotate_triggers, holds_codes
from eegdl.io.corrections import Corrections
from eegdl.io.devices import emotiv, enobio
from eegdl.io.doubles import drop_doubles
from eegdl.io.events import annotate_from, event_files
from eegdl.io.formats import open_file
from eegdl.io.health import health_of
from eegdl.io.limits import MAX_GB
from eegdl.io.mixed_rates import at_eeg_rate
from eegdl.io.seizure_annotations import annotate_seizures, tusz_files
from eegdl.io.seizures import lists_beside
from eegdl.io.tables import suffix_of
from eegdl.io.tidy import tidy_channels, type_by_content

log = logging.getLogger(__name__)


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
    type_by_content(opened.raw, file.name)
    corrections.name_eeg(opened.raw)
    tidy_channels(opened.raw)
    corrections.annotate(opened, markers)
    corrections.rescale(opened)
    return opened


def _annotate(opened: Opened, file: Path, events: str | None, has_markers: bool) -> None:
    """Add the markers of the trigger channels, of a table's columns and of the files beside it."""
    raw = opened.raw
    is_bids = bids.bids_root(file) is not None
    tables_beside = [table for table in event_files(file) if table.is_file()]
    if not has_markers and not (is_bids and tables_beside):
        annotate_triggers(raw, file.name, biosemi=suffix_of(file) == ".bdf")
        for name in opened.marker_columns:
            if holds_codes(opened.tracks[name], raw.n_times, f"{file.name}: Its column {name}"):
                annotate_runs(raw, [opened.tracks[name]])
    if events:
        annotate_from(raw, Path(events))
    elif not is_bids:  # They have been read already.
        for table in tables_beside:
            annotate_from(raw, table)
    annotate_seizures(raw, file)
    if opened.epochs is None:
        drop_doubles(raw, file.name)


def _remove(folders: list[Path]) -> None:
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def _read(file: Path, events: str | None, max_gb: float, options: dict[str, Any]) -> Opened:
    corrections = Corrections(**{name: options[name] for name in Corrections.names() if name in options})
    unpacked: list[Path] = []
    try:
        opened = _with_channel_types(open_file(file, options, max_gb, unpacked), file, corrections)
    except BaseException:
        _remove(unpacked)
        raise
    weakref.finalize(opened.raw, _remove, unpacked)
    _annotate(opened, file, events, has_markers=corrections.markers is not None)
    health = health_of(opened.raw)
    for warning in health.warnings():
        log.warning(f"{file.name}: {warning}")
    return replace(opened, dead=health.always_dead)


def open_recording(
    path: str | os.PathLike[str], events: str | None = None, max_gb: float = MAX_GB, **options: Any
) -> Opened:
    """Open a recording as `read_recording` does, with its samples on disk if they can be. Epochs keep their table."""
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

    Example:
        >>> import numpy as np
        >>> from eegdl.io import read_recording
        >>> noise = np.random.default_rng(0).normal(0, 10, (1000, 2))
        >>> np.savetxt("noise.csv", noise, delimiter=",", header="Cz,Pz", comments="")
        >>> read_recording("noise.csv", sfreq=250).ch_names
        ['Cz', 'Pz']
    """
    raw = open_recording(path, **options).raw
    try:
        return raw.load_data(verbose="error")
    except MemoryError:
        size = 8e-9 * raw.n_times * len(raw.ch_names)
        raise InputError(f"{path} needs {size:.1f} GB of memory. eegdl train reads it in chunks.") from None
