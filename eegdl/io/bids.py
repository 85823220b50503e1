"""What a BIDS data set says about a recording."""

import re
from pathlib import Path

import mne
import numpy as np

from eegdl.io.arrays import GAP
from eegdl.io.events import annotate_from, event_files
from eegdl.io.folders import files_in
from eegdl.io.tables import find_table, stem_of

_SIDECAR = re.compile(r".+\.(tsv|json)")


def bids_root(path: Path) -> Path | None:
    """The BIDS data set that a recording belongs to."""
    if not re.fullmatch(r"sub-.*_i?eeg", stem_of(path)):
        return None
    return next(
        (folder for folder in path.absolute().parents[2:4] if (folder / "dataset_description.json").is_file()), None
    )


def bids_sidecars(path: Path, root: Path) -> list[Path]:
    """The tables and JSON files that may apply to a recording: those in its folder and in the folders above."""
    folders = [folder for folder in path.absolute().parents if folder.is_relative_to(root)]
    sidecars = []
    for folder in folders:
        sidecars += files_in(folder, is_wanted=_SIDECAR.fullmatch)
    return sidecars


def _has_other_names(events: Path) -> bool:
    """Whether a recording's events are named in a column that MNE-BIDS does not read, as SzCORE's are."""
    table = find_table(events, "eventtype", "event_type")
    if table is None:
        return False
    cells = table.text()
    return all(cells[name].isin(["", "n/a"]).all() for name in ("trial_type", "value") if name in cells)


def apply_bids(raw: mne.io.BaseRaw, path: Path) -> None:
    """Take channel types, bad channels, positions and events from the sidecar files, as MNE-BIDS reads them."""
    import mne_bids

    bids_path = mne_bids.get_bids_path_from_fname(path.absolute(), check=False)
    described = mne_bids.read_raw_bids(bids_path, verbose="warning")
    shared = [name for name in raw.ch_names if name in described.ch_names]
    raw.set_channel_types(dict(zip(shared, described.get_channel_types(shared), strict=True)), on_unit_change="ignore")
    raw.info["bads"] = [name for name in described.info["bads"] if name in shared]
    places = {channel["ch_name"]: channel["loc"] for channel in described.info["chs"]}
    for channel in raw.info["chs"]:
        if np.isfinite(places.get(channel["ch_name"], [np.nan])[:3]).all():
            channel["loc"] = places[channel["ch_name"]].copy()
    raw.set_annotations(raw.annotations[raw.annotations.description == GAP])
    own_table = next(filter(_has_other_names, event_files(path)), None)
    if own_table:
        annotate_from(raw, own_table)
    else:
        notes = described.annotations
        raw.annotations.append(notes.onset - described.first_time + raw.first_time, notes.duration, notes.description)
        table = bids_path.find_matching_sidecar("events", ".tsv", on_error="ignore")
        if table:  # MNE-BIDS drops the rows with no trial type, though they have a value.
            annotate_from(raw, Path(table), untyped_only=True)
