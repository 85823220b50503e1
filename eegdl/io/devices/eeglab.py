"""EEGLAB's epoched sets, in which an epoch lists every event that falls within it."""

import logging
import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eegdl.errors import listing
from eegdl.io.arrays import Opened, from_mne_epochs
from eegdl.spellings import short

log = logging.getLogger(__name__)

_FIELDS = ["EEG", "event", "urevent", "epoch", "trials", "pnts", "srate", "xmin"]
_NO_EVENT = "unknown"
BOUNDARIES = ("boundary", "-99")  # The number stands for the word where all types are numbers.


def _fields(path: Path) -> dict[str, Any]:
    import pymatreader

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stored = pymatreader.read_mat(path, variable_names=_FIELDS)
    return dict(stored.get("EEG", stored))


def _cells(value: Any) -> list[Any]:
    """A cell array's items. MATLAB's reader gives one item as it is."""
    return list(value) if isinstance(value, list) or np.ndim(value) else [value]


def _column(struct: Any, field: str) -> list[Any]:
    """A field of each element of a struct array."""
    return _cells(struct[field]) if isinstance(struct, dict) and field in struct else []


def _numbers(values: list[Any]) -> list[float]:
    return [float(np.ravel(value)[0]) if np.size(value) else np.nan for value in values]


def _events(eeg: dict[str, Any]) -> pd.DataFrame:
    """Each event's ``epoch`` from 0, its ``marker``, its ``offset`` in samples from time 0, and its ``urevent``."""
    events = eeg.get("event")
    positions = np.array(_numbers(_column(events, "latency"))) - 1  # As if the epochs lay end to end.
    epochs = np.array(_numbers(_column(events, "epoch"))) - 1
    epochs = epochs if len(epochs) else positions // eeg["pnts"]
    table = pd.DataFrame(
        {
            "epoch": epochs,
            "marker": pd.Series([short(str(kind)) for kind in _column(events, "type")], dtype=str),
            "offset": positions - epochs * eeg["pnts"] + eeg["xmin"] * eeg["srate"],
            "urevent": _numbers(_column(events, "urevent")) or np.nan,
        }
    )
    return table[~table["marker"].isin(BOUNDARIES)].dropna(subset="offset")


def _locking_events(events: pd.DataFrame) -> pd.DataFrame:
    """The events at each epoch's time 0, or else its only one."""
    distances = events["offset"].abs()
    by_epoch = distances.groupby(events["epoch"])
    is_at_zero = (distances <= 1.5) & (distances <= by_epoch.transform("min") + 0.5)
    return events[is_at_zero | (by_epoch.transform("size") == 1)]


def _origins(eeg: dict[str, Any], locking: pd.DataFrame) -> pd.Series:
    """The sample of the continuous recording at which each epoch began, where the set still knows."""
    latencies = pd.Series(_numbers(_column(eeg.get("urevent"), "latency")), dtype=float)
    first = locking.drop_duplicates("epoch").set_index("epoch")
    return (first["urevent"] - 1).map(latencies) - 1 - first["offset"] + eeg["xmin"] * eeg["srate"]


def read_eeglab_epochs(path: Path, options: dict[str, Any]) -> Opened:
    """Read EEGLAB's epochs. Each one's marker is its event at time 0, where MNE would join the names of all."""
    eeg = _fields(path)
    numbers = np.arange(int(eeg["trials"]))
    locking = _locking_events(_events(eeg))
    by_epoch = locking.groupby("epoch")["marker"]
    markers = by_epoch.agg(lambda names: "/".join(names.unique())).reindex(numbers)
    if markers.isna().any():
        log.warning(f"{path.name}: {markers.isna().sum()} epochs have no event at time 0, and are called {_NO_EVENT}.")
    joined = markers[(by_epoch.nunique() > 1).reindex(numbers, fill_value=False)]
    if len(joined):
        log.warning(f"{path.name}: Some epochs have several events at time 0, and are called {listing(set(joined))}.")
    codes, names = pd.factorize(markers.fillna(_NO_EVENT))
    events = np.column_stack([numbers, np.zeros_like(numbers), codes + 1])
    event_id = {name: code for code, name in enumerate(names, 1)}
    opened = from_mne_epochs([mne.read_epochs_eeglab(path, events, event_id, verbose="warning", **options)])
    origins = _origins(eeg, locking).reindex(numbers)
    if opened.epochs is not None and origins.notna().all():
        opened.epochs["origin"] = origins.round().astype(np.int64).to_numpy()
    return opened
