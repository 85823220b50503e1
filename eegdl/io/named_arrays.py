"""Files of named arrays, MATLAB's and NumPy's: a signal or epochs, and perhaps a rate, names, markers and labels."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eegdl.errors import InputError
from eegdl.io.array_files import Arrays, called, choose, contents, load_arrays, struct_of, words
from eegdl.io.arrays import GAP, Opened, annotate, declared, from_epochs, raw_from_array
from eegdl.io.codes import annotate_codes, holds_codes, marker_names, track_of

log = logging.getLogger(__name__)

# The names of a sampling rate, in the order of preference.
_RATES = (
    r"fs|srate|sfreq|fsample|sampl(e|ing)_?rate",
    r"\w*sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?",
    r"freq(uency)?|rate|sr|hz|f_s|fs_?hz|s_(rate|freq)",
)
_MARKERS = {"trig", "trigger", "triggers", "marker", "markers", "stim", "stims", "event", "events"}
_LABELS = {"y", "label", "labels"}
_POSITIONS = {"pos", "trial", "trials", "sample", "samples"}
_NAMES = {"ch_names", "channels", "channel_names", "chan_names", "clab", "label", "labels"}
_NAMES |= {"ch_labels", "chan_labels", "channel_labels", "chans", "electrodes", "electrode_names"}
_DWARFED = 20  # A matrix that is this many times smaller than another is not the signal.
_RUN = re.compile(r"(?<=\.)\d+(?=\.)")


@dataclass(frozen=True)
class _Run:
    """A signal, and the variables that may describe it: all but those of other runs."""

    name: str
    data: np.ndarray
    others: Arrays


def _signal_names(arrays: Arrays, signal: object) -> list[str]:
    """The variables that hold the signal: one, or one for each run."""
    numeric = {name: value for name, value in arrays.items() if value.dtype.kind in "iuf"}
    if signal is not None:
        return [str(choose(numeric, "signal", name, [])) for name in marker_names(signal)]
    trials = [name for name in called(numeric, {"trial"}) if _is_fieldtrip(name, arrays)]
    matrices = trials or [
        name for name in numeric if numeric[name].ndim in (2, 3) and name not in called(arrays, _MARKERS)
    ]
    largest = max((numeric[name].size for name in matrices), default=0)
    of_runs = {_RUN.sub("", name) for name in matrices if _DWARFED * numeric[name].size > largest}
    matrices = [name for name in matrices if _RUN.sub("", name) in of_runs]
    if len(of_runs) == 1:
        return matrices
    chosen = choose(numeric, "signal", None, matrices or (list(numeric) if len(numeric) == 1 else []))
    if chosen is None:
        raise InputError(
            f"There is no matrix of samples among its variables ({contents(arrays)}). Name one with +data.read.signal=."
        )
    return [chosen]


def _is_fieldtrip(name: str, arrays: Arrays) -> bool:
    struct = struct_of(name)
    return name == f"{struct}trial" and arrays[name].ndim > 1 and {f"{struct}time", f"{struct}label"} <= set(arrays)


def _run(name: str, arrays: Arrays, axes: str | None, path: Path) -> _Run:
    """A file's run, with the signal as ``(channels, time)`` or ``(epochs, channels, time)``."""
    data = np.atleast_2d(arrays[name])
    if data.ndim > 3:
        raise InputError(f"{name} has the shape {data.shape}, and a signal has two or three axes.")
    wanted = "ect"[-data.ndim :]
    if axes is not None and sorted(axes) != sorted(wanted):
        raise InputError(
            f"axes names the order of {data.shape} by e, c and t for epochs, channels and time, not {axes!r}."
        )
    if axes is None and data.ndim == 3 and path.suffix.lower() == ".mat" and not _is_fieldtrip(name, arrays):
        raise InputError(
            f"{name} has the shape {data.shape}. Say which axes are epochs, channels and time, "
            "as in +data.read.axes=cte."
        )
    if axes is None:
        axes = "tc" if data.ndim == 2 and data.shape[0] > data.shape[1] else wanted
    own_number = _RUN.findall(name)
    others = {key: value for key, value in arrays.items() if not own_number or _RUN.findall(key) in ([], own_number)}
    del others[name]
    return _Run(name, data.transpose([axes.index(axis) for axis in wanted]), others)


def _rate(runs: Sequence[_Run]) -> float | None:
    scalars = []
    for run in runs:
        scalars += [(name, value) for name, value in run.others.items() if not value.ndim and value.dtype.kind in "iuf"]
    for pattern in _RATES:
        rates = {float(value) for name, value in scalars if re.fullmatch(pattern, name.rpartition(".")[2].lower())}
        if rates:
            return rates.pop() if len(rates) == 1 else None
    return None


def _channel_names(run: _Run) -> list[str] | None:
    """Take the channels' names out of the run's other variables."""
    for name in called(run.others, _NAMES):
        values = run.others[name]
        if values.dtype.kind in "US" and len(set(values.flat)) == values.size == run.data.shape[-2]:
            return words(run.others.pop(name).ravel())
    # Kaggle's seizure clips have a struct with a field for each channel.
    fields = [value for name, value in run.others.items() if name.rpartition(".")[0].lower() in _NAMES]
    names = [str(value) for value in fields if value.dtype.kind == "U" and not value.ndim]
    return names if len(set(names)) == len(names) == run.data.shape[-2] else None


def _event_matrix(name: str, run: _Run, sfreq: float, first: int) -> tuple[np.ndarray, list[str], np.ndarray]:
    """The samples, codes and lengths of a row for each event, as OpenViBE's converter or MNE writes them."""
    rows = np.atleast_2d(run.others[name])
    if rows.shape[1:] != (3,):
        raise InputError(f"{name} must hold one marker code per sample, but has the shape {run.others[name].shape}.")
    if rows[:, 1].all() and not (rows[:, 1] % 1).any() and called(run.others, {"sample_time"}):
        start = run.others[called(run.others, {"sample_time"})[0]].flat[0]
        samples, codes, lengths = np.round((rows[:, 0] - start) * sfreq), rows[:, 1], rows[:, 2] * sfreq
        is_inside = (samples >= 0) & (samples < run.data.shape[1])  # A scenario's own start and stop may not be.
        return samples[is_inside], words(codes[is_inside]), lengths[is_inside]
    samples = rows[:, 0] - first
    if rows[:, 1].any() or (rows % 1).any() or not 0 <= samples.min() <= samples.max() < run.data.shape[1]:
        raise InputError(
            f"The three columns of {name} are not MNE's sample, 0 and code, within {run.data.shape[1]:,} samples. Give "
            "the events as a table with +data.read.events=, and pass over this with +data.read.markers=[]."
        )
    return samples, words(rows[:, 2]), np.zeros(len(rows))


def _listed_events(run: _Run, first: int) -> tuple[np.ndarray, list[str]]:
    """Events that are given as their samples, counted from ``first``, with a label for each in the same struct."""
    for name in called(run.others, _POSITIONS):
        samples = np.atleast_1d(run.others[name])
        if samples.ndim != 1 or not samples.size or samples.dtype.kind not in "iuf" or (samples % 1).any():
            continue
        if len(samples) == run.data.shape[1] or (np.diff(samples) < 0).any():  # These number the trials, or the like.
            continue
        for label_name in called(run.others, _LABELS):
            labels = np.atleast_1d(run.others[label_name])
            if struct_of(label_name) != struct_of(name) or labels.shape[-1] != len(samples) or labels.ndim > 2:
                continue
            if not first <= samples.min() <= samples.max() < first + run.data.shape[1]:
                raise InputError(f"The events in {name} do not all lie within its {run.data.shape[1]:,} samples.")
            labels = labels.argmax(0) + 1 if labels.ndim == 2 else labels  # A row for each class.
            return samples - first, ["unlabelled" if word == "nan" else word for word in words(labels)]
    return np.empty(0), []


def _tracks(runs: Sequence[_Run]) -> Arrays:
    """The variables that have a value for each sample of every run, laid end to end."""
    by_run = []
    for run in runs:
        fitting = {name: value for name, value in run.others.items() if value.shape == run.data.shape[1:]}
        by_run.append({_RUN.sub("*", name): value for name, value in fitting.items() if value.dtype.kind in "biuf"})
    shared = [name for name in by_run[0] if all(name in tracks for tracks in by_run)]
    return {name: np.concatenate([tracks[name] for tracks in by_run]) for name in shared}


def _continuous(runs: Sequence[_Run], sfreq: float | None, scale: float, markers: object, path: Path) -> Opened:
    if len({run.data.shape[:-1] for run in runs}) > 1:
        raise InputError("Its runs differ in their channels. Name one with +data.read.signal=.")
    data = np.concatenate([run.data for run in runs], 1) if len(runs) > 1 else runs[0].data
    scales = [scale] * len(data)
    raw = raw_from_array(data, sfreq, _channel_names(runs[0]), scales)
    starts = np.cumsum([0, *(run.data.shape[1] for run in runs[:-1])])
    if len(runs) > 1:
        log.info(f"{path.name}: Its {len(runs)} runs are laid end to end, with a gap between each two.")
        annotate(raw, starts[1:], GAP)
    tracks = _tracks(runs)
    if markers is None:
        numeric = {name: value for name, value in runs[0].others.items() if value.dtype.kind in "iuf"}
        codes = choose(numeric, "markers", None, called(numeric, _MARKERS))
        track = tracks.get(_RUN.sub("*", codes or ""))
        if track is not None and holds_codes(track_of(track), raw.n_times, f"{path.name}: Its variable {codes}"):
            annotate_codes(raw, track_of(track))
        first = int(path.suffix.lower() == ".mat")
        for start, run in zip(starts, runs if track is None else [], strict=False):
            own = [name for name in called(run.others, _MARKERS) if codes and run.others[name].size]
            if own:
                samples, names, lengths = _event_matrix(own[0], run, raw.info["sfreq"], first)
                annotate(raw, start + samples, names, lengths)
            else:
                samples, names = _listed_events(run, first)
                annotate(raw, start + samples, names)
    return Opened(raw, scales=scales, tracks={name: track_of(values) for name, values in tracks.items()})


def _fieldtrip_columns(run: _Run, columns: pd.DataFrame) -> pd.DataFrame:
    """The epochs' table with what FieldTrip says of them.

    The first column of ``trialinfo`` is the marker, and that of ``sampleinfo`` says where each trial was cut.
    """

    def first_column(field: str) -> np.ndarray | None:
        values = run.others.get(struct_of(run.name) + field)
        fits = values is not None and values.shape[:1] == run.data.shape[:1]
        return values.reshape(len(values), -1)[:, 0] if values is not None and fits else None

    markers = first_column("trialinfo")
    origins = first_column("sampleinfo")
    columns = columns if markers is None else columns.assign(marker=words(markers))
    return columns if origins is None else columns.assign(origin=origins.astype(np.int64) - 1)


def _epochs(run: _Run, sfreq: float | None, unit: str, markers: object, tmin: float | None) -> Opened:
    is_fieldtrip = _is_fieldtrip(run.name, {**run.others, run.name: run.data})
    ch_names = _channel_names(run)
    per_epoch = {name: value for name, value in run.others.items() if value.shape == run.data.shape[:1]}
    columns = pd.DataFrame(
        {name.lower(): words(value) for name, value in per_epoch.items() if name.lower() != "origin"}
    )
    if is_fieldtrip:
        columns = _fieldtrip_columns(run, columns)
        starts = run.others[f"{struct_of(run.name)}time"].reshape(len(run.data), -1)[:, 0]
        if tmin is None and np.ptp(starts) > 1e-4:
            raise InputError("Its trials start at different times from their events. Cut them to one span.")
        tmin = float(starts[0]) if tmin is None else tmin
    labels = choose(per_epoch, "markers", markers, called(per_epoch, _LABELS | _MARKERS))
    if labels:
        columns["marker"] = words(per_epoch[labels])
    if tmin is None:
        stated = [run.others[name] for name in called(run.others, {"tmin"}) if run.others[name].ndim == 0]
        tmin = float(stated[0]) if stated else 0.0
        if not tmin:
            log.info(
                "The epochs are taken to start at their event. If they start earlier, say when with +data.read.tmin=."
            )
    return from_epochs(run.data, sfreq, ch_names, unit, tmin or 0.0, columns)


def read_variables(
    path: Path,
    sfreq: float | None = None,
    unit: str | None = None,
    signal: str | Sequence[str] | None = None,
    markers: object = None,
    tmin: float | None = None,
    axes: str | None = None,
) -> Opened:
    """Read a recording from a file of named arrays.

    The longer axis of a matrix is time. Three axes are epochs, channels and time, or as ``axes`` says: ``cte``.
    """
    arrays = load_arrays(path)
    runs = [_run(name, arrays, axes, path) for name in _signal_names(arrays, signal)]
    sfreq = _rate(runs) if sfreq is None else sfreq
    first = runs[0]
    if first.data.ndim == 3:
        if len(runs) > 1:
            raise InputError("It has several sets of epochs. Name one with +data.read.signal=.")
        return _epochs(first, sfreq, unit or "uV", markers, tmin)
    scale = declared(unit or "uV")
    if unit is None and first.name == "cnt" and first.data.dtype == np.int16 and "nfo.fs" in arrays:
        log.info("As in the BCI Competitions' files, the whole numbers of cnt are taken as tenths of a microvolt.")
        scale = 1e-7
    return _continuous(runs, sfreq, scale, markers, path)
