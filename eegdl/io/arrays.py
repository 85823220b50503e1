"""Plain arrays to MNE's Raw: units, names, marker codes, gaps, and epochs laid end to end."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from eegdl.errors import InputError, listing

log = logging.getLogger(__name__)

GAP = "BAD_gap"
MOST_CHANNELS = 10_000
FASTEST = 1e6  # Hz.
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}
_SPELLED_OUT = {f"{prefix}volt": 1e-3**i for i, prefix in enumerate(["", "milli", "micro", "nano"])}
_VOLTS |= _SPELLED_OUT | {f"{name}s": scale for name, scale in _SPELLED_OUT.items()}

Track = Callable[[int, int], NDArray[Any]]  # The numbers or words from one sample up to another.


@dataclass(frozen=True)
class Opened:
    """A recording, whose samples may still be on disk.

    Attributes:
        epochs: If it was made of epochs, a row for each: its ``start``, ``stop`` and time ``zero`` in samples of
            ``raw``; the sample at which it started in its ``origin``; its ``marker``; and any further columns.
        scales: What each channel's numbers in the file were multiplied by.
        stated: For each channel, whether its scale comes from the file, and not from the option ``unit``.
        tracks: What else has a value for each sample, and can be named as the markers.
        marker_columns: Those of the tracks that are markers by their names, unless the user names others.
        dead: The EEG channels that hold next to nothing all through, once that has been looked into.
    """

    raw: mne.io.BaseRaw
    epochs: pd.DataFrame | None = None
    scales: Sequence[float] = ()
    stated: Sequence[bool] = ()
    tracks: Mapping[str, Track] = field(default_factory=dict)
    marker_columns: Sequence[str] = ()
    dead: list[str] | None = None


def volts(unit: str) -> float | None:
    """How many volts a unit is, if it is one of voltage."""
    return _VOLTS.get(str(unit).strip().lower())


def declared(unit: str) -> float:
    """The volts in a unit that the user gave."""
    scale = volts(unit)
    if scale is None:
        raise InputError(f"Unknown unit {unit!r}. Choose among: V, mV, uV, nV.")
    return scale


def need_rate(sfreq: float | None) -> float:
    if sfreq is None:
        raise InputError("The file does not state one sampling rate. Give it with +data.read.sfreq=.")
    if not isinstance(sfreq, Real) or not 0 < sfreq <= FASTEST:
        raise InputError(f"The sampling rate must be above 0 and at most {FASTEST:,.0f} Hz, not {sfreq}.")
    return float(sfreq)


def numbered(count: int) -> list[str]:
    return [f"ch{i + 1}" for i in range(count)]


def info_of(shape: tuple[int, ...], sfreq: float | None, ch_names: Sequence[str] | None) -> mne.Info:
    """The description of ``(channels, time)``, with every channel typed as EEG."""
    count, length = shape
    if not count * length or count > MOST_CHANNELS:
        raise InputError(f"The signal has the shape {shape}; it needs samples, and at most {MOST_CHANNELS:,} channels.")
    rate = need_rate(sfreq)
    ch_names = numbered(count) if ch_names is None else ch_names
    if isinstance(ch_names, str) or len(set(ch_names)) != count or len(ch_names) != count:
        raise InputError(
            f"There are {count} channels, so ch_names needs as many different names, not {listing(ch_names)}."
        )
    return mne.create_info([str(name) for name in ch_names], rate, "eeg")


def raw_from_array(
    data: NDArray[np.generic], sfreq: float | None, ch_names: Sequence[str] | None, unit: str | Sequence[float]
) -> mne.io.RawArray:
    """A recording from ``(channels, time)`` in one ``unit``, or in so many volts for each channel."""
    info = info_of(data.shape, sfreq, ch_names)
    scale = declared(unit) if isinstance(unit, str) else np.array(unit)[:, None]
    return mne.io.RawArray(np.asarray(data, dtype=np.float64) * scale, info, verbose="error")


def annotate(
    raw: mne.io.BaseRaw, samples: ArrayLike, descriptions: Sequence[str] | str, lengths: ArrayLike = 0
) -> None:
    """Add annotations that start at sample indices and last ``lengths`` samples."""
    starts = np.asarray(samples, dtype=np.float64)
    sfreq = raw.info["sfreq"]
    if len(starts):
        names = [descriptions] * len(starts) if isinstance(descriptions, str) else list(descriptions)
        durations = np.zeros(len(starts)) + np.divide(lengths, sfreq)
        raw.annotations.append(raw.first_time + starts / sfreq, durations, names)


def from_epochs(
    x: NDArray[np.generic],
    sfreq: float | None,
    ch_names: Sequence[str] | None,
    unit: str,
    tmin: float,
    columns: pd.DataFrame,
) -> Opened:
    """Lay ``(epochs, channels, time)`` end to end, with a gap between each two and a marker at each one's time 0.

    Unless ``columns`` gives their ``origin``, only equal epochs are taken to share samples.
    """
    count, _, length = x.shape
    raw = raw_from_array(x.transpose(1, 0, 2).reshape(x.shape[1], -1), sfreq, ch_names, unit)
    start = np.arange(count) * length
    zero = -round(tmin * raw.info["sfreq"])
    epochs = pd.DataFrame({"marker": "epoch", **columns, "start": start, "stop": start + length, "zero": start + zero})
    if "subject" in epochs:
        log.info(
            f"The epochs name their own subjects, which are used instead: {listing(epochs['subject'].unique(), 12)}."
        )
    if "origin" not in epochs:
        epochs["origin"] = epochs["start"].groupby([hash(epoch.tobytes()) for epoch in x]).transform("min")
        copies = int((epochs["origin"] != start).sum())
        if copies:
            log.warning(f"{copies} epoch(s) are copies of others. A copy is never trained on where its twin is tested.")
    annotate(raw, start[1:], GAP)
    annotate(raw, start + np.clip(zero, 0, length - 1), list(epochs["marker"]))
    return Opened(raw, epochs, scales=[declared(unit)] * len(raw.ch_names))


def _columns_of(epochs: mne.BaseEpochs) -> pd.DataFrame:
    """The metadata as text, with each epoch's event as its ``marker``."""
    names = {code: name for name, code in epochs.event_id.items()}
    columns = pd.DataFrame(index=range(len(epochs))) if epochs.metadata is None else epochs.metadata
    columns = columns.astype(str).rename(columns=lambda name: str(name).lower())
    return columns.assign(marker=[names[code] for code in epochs.events[:, 2]])


def from_mne_epochs(parts: Sequence[mne.BaseEpochs]) -> Opened:
    """Lay MNE's epochs end to end, in one or many parts. They know where they were cut, and so which overlap."""
    epochs = parts[0]
    sfreq = epochs.info["sfreq"]
    if len({(*part.ch_names, part.info["sfreq"], part.tmin, part.tmax) for part in parts}) > 1:
        raise InputError("The epochs of a list must have the same channels, rate and times.")
    x = np.concatenate([part.get_data(verbose="error") for part in parts])
    if not len(x):
        raise InputError("There are no epochs.")
    columns = pd.concat(map(_columns_of, parts), ignore_index=True).fillna("").drop(columns="origin", errors="ignore")
    events = np.concatenate([part.events[:, 0] for part in parts])
    places = np.concatenate([part.selection for part in parts])
    # Epochs made from arrays are numbered 0, 1, 2 in place of their samples. Events count samples at the first rate.
    if np.median(np.diff(np.sort(events), prepend=-2)) > 1 and (len(events) == 1 or np.ptp(events - places)):
        samples = np.round(events * sfreq / getattr(epochs, "_raw_sfreq", sfreq)).astype(np.int64)
        columns["origin"] = samples + round(epochs.tmin * sfreq)
    opened = from_epochs(x, sfreq, epochs.ch_names, "V", epochs.tmin, columns)
    types = dict(zip(epochs.ch_names, epochs.get_channel_types(), strict=True))
    opened.raw.set_channel_types(
        {name: "misc" if kind == "stim" else kind for name, kind in types.items()},
        on_unit_change="ignore",
        verbose="error",
    )
    opened.raw.info["bads"] = list(epochs.info["bads"])
    for channel, original in zip(opened.raw.info["chs"], epochs.info["chs"], strict=True):
        channel["loc"] = original["loc"].copy()
    return opened


def cut_off(promised: str, found: str) -> InputError:
    return InputError(
        f"The file is cut off, or its header is wrong: that promises {promised}, and there are {found}. "
        "Copy it again, or read what is there with +data.read.partial=true."
    )
