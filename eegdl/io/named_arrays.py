"""Files of named arrays, MATLAB's and NumPy's: a signal or epochs, and perhaps a rate, names, markers and labels."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, annotate_codes, from_epochs, raw_from_array

log = logging.getLogger(__name__)

_RATES = {"fs", "srate", "sfreq", "fsample", "samplerate", "sample_rate", "samplingrate", "sampling_rate"}
_MARKERS = {"trig", "trigger", "triggers", "marker", "markers", "stim", "event", "events"}
_LABELS = {"y", "label", "labels"}
_NAMES = {"ch_names", "channels", "channel_names", "chan_names", "clab", "label", "labels"}

Arrays = dict[str, np.ndarray]


def _flattened(stored: Mapping[str, Any], prefix: str = "") -> Arrays:
    """Arrays of numbers or text, with a struct's fields as ``struct.field``."""
    arrays: Arrays = {}
    for name, value in stored.items():
        if isinstance(value, Mapping):
            arrays |= _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            try:
                array = np.asarray(value)
            except ValueError:  # A ragged cell array.
                continue
            if array.dtype.kind in "biufUS":
                arrays[prefix + name] = array if array.ndim == 3 else array.squeeze()
    return arrays


def _load(path: Path) -> Arrays:
    if path.suffix.lower() == ".npy":
        # Mapping it checks the header's shape against the file before any memory is taken.
        return {"signal": np.load(path, mmap_mode="r", allow_pickle=False)}
    if path.suffix.lower() == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return _flattened(archive)
    import pymatreader

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return _flattened(pymatreader.read_mat(path))


def _called(arrays: Arrays, names: set[str]) -> list[str]:
    return [name for name in arrays if name.rpartition(".")[2].lower() in names]


def _choose(arrays: Arrays, option: str, named: str | None, candidates: list[str]) -> str | None:
    if named is not None and named not in arrays:
        raise InputError(f"There is no variable {named}. The file has: {_contents(arrays)}.")
    if named is None and len(candidates) > 1:
        raise InputError(f"{listing(candidates)} could each be the {option}. Name one with +data.read.{option}=.")
    return named or next(iter(candidates), None)


def _contents(arrays: Arrays) -> str:
    return listing(f"{name} {value.shape}" for name, value in arrays.items())


def _words(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "S":
        values = values.astype(str)
    return [f"{value:.15g}" if isinstance(value, float) else str(value).strip() for value in values.tolist()]


def _in_order(data: np.ndarray, name: str, axes: str | None, path: Path) -> np.ndarray:
    """The signal as ``(channels, time)`` or ``(epochs, channels, time)``."""
    wanted = "ect"[-data.ndim :]
    if axes is not None and sorted(axes) != sorted(wanted):
        raise InputError(
            f"axes names the order of {data.shape} by e, c and t for epochs, channels and time, not {axes!r}."
        )
    if axes is None and data.ndim == 3 and path.suffix.lower() == ".mat":
        raise InputError(
            f"{name} has the shape {data.shape}. Say which axes are epochs, channels and time, "
            "as in +data.read.axes=cte."
        )
    if axes is None:
        axes = "tc" if data.ndim == 2 and data.shape[0] > data.shape[1] else wanted
    return data.transpose([axes.index(axis) for axis in wanted])


def read_variables(
    path: Path,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    unit: str = "uV",
    signal: str | None = None,
    markers: str | None = None,
    tmin: float | None = None,
    axes: str | None = None,
) -> Opened:
    """The longer axis of a matrix is time. Three axes are epochs, channels and time, or as ``axes`` says: ``cte``."""
    arrays = _load(path)
    numeric = {name: value for name, value in arrays.items() if value.dtype.kind in "iuf"}
    matrices = [
        name for name, value in numeric.items() if value.ndim in (2, 3) and name not in _called(arrays, _MARKERS)
    ]
    signal = _choose(numeric, "signal", signal, matrices or (list(numeric) if len(numeric) == 1 else []))
    if signal is None or numeric[signal].ndim not in (1, 2, 3):
        raise InputError(
            f"There is no matrix of samples among its variables ({_contents(arrays)}). "
            "Name one with +data.read.signal=."
        )
    data = _in_order(np.atleast_2d(arrays.pop(signal)), signal, axes, path)

    scalars = {name: value for name, value in numeric.items() if value.ndim == 0}
    rates = {float(scalars[name]) for name in _called(scalars, _RATES)}
    sfreq = rates.pop() if sfreq is None and len(rates) == 1 else sfreq
    for name in _called(arrays, _NAMES):
        if arrays[name].dtype.kind in "US" and len(set(arrays[name].flat)) == arrays[name].size == data.shape[-2]:
            stored = _words(arrays.pop(name).ravel())
            ch_names = stored if ch_names is None else ch_names
    if data.ndim == 2:
        raw = raw_from_array(data, sfreq, ch_names, unit)
        markers = _choose(numeric, "markers", markers, _called(numeric, _MARKERS))
        if markers:
            if numeric[markers].shape != data.shape[1:]:
                raise InputError(
                    f"{markers} must hold one marker code per sample, but has the shape {numeric[markers].shape}."
                )
            annotate_codes(raw, numeric[markers])
        return Opened(raw)

    per_epoch = {name: value for name, value in arrays.items() if value.shape == data.shape[:1]}
    columns = pd.DataFrame(
        {name.lower(): _words(value) for name, value in per_epoch.items() if name.lower() != "origin"}
    )
    markers = _choose(per_epoch, "markers", markers, _called(per_epoch, _LABELS | _MARKERS))
    if markers:
        columns["marker"] = _words(per_epoch[markers])
    if tmin is None:
        tmin = next((float(scalars[name]) for name in _called(scalars, {"tmin"})), 0.0)
        if not tmin:
            log.info(
                "The epochs are taken to start at their event. If they start earlier, say when with +data.read.tmin=."
            )
    return from_epochs(data, sfreq, ch_names, unit, tmin or 0.0, columns)
