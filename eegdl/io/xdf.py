"""XDF files, as Lab Streaming Layer's recorder writes them."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, annotate, annotate_jumps, cut_off, declared, raw_from_array, volts

log = logging.getLogger(__name__)

_JITTER = 0.1  # Seconds.


def _field(node: Any, name: str) -> Any:
    return (node.get(name) or [None])[0] if node else None


def _check_chunks(path: Path, partial: bool) -> None:
    """Walk the chunks' lengths. pyxdf skips damage, and would take a wrong length at its word."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError("This is not an XDF file: it does not start with 'XDF:'.")
        while (width := file.read(1)) and width[0] in (1, 4, 8) and file.tell() <= size:
            file.seek(min(int.from_bytes(file.read(width[0]), "little"), size), 1)
        if (width or file.tell() > size) and not partial:
            raise cut_off("a further chunk", "no such bytes")


def read_xdf(path: Path, stream: str | None = None, unit: str = "uV", partial: bool = False) -> Opened:
    """The stream of type EEG, or the one named ``stream``, with the streams whose type has "marker" in it."""
    import pyxdf

    _check_chunks(path, partial)
    # Its smoothing of time stamps would spread a short gap over the whole recording.
    streams = [one for one in pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0] if len(one["time_stamps"])]
    name, kind, rate = (
        {id(one): str(_field(one["info"], field)) for one in streams} for field in ("name", "type", "nominal_srate")
    )
    signals = [one for one in streams if float(rate[id(one)]) > 0 and isinstance(one["time_series"], np.ndarray)]
    chosen = [one for one in signals if (name[id(one)] == stream if stream else kind[id(one)].lower() == "eeg")]
    if len(chosen) != 1:
        raise InputError(
            f"Name the EEG stream with +data.read.stream=, among: {listing(name[id(one)] for one in signals)}."
        )
    (eeg,) = chosen
    described = _field(_field(eeg["info"], "desc"), "channels")
    channels = (described or {}).get("channel") or [None] * eeg["time_series"].shape[1]
    labels = [_field(channel, "label") for channel in channels]
    scales = [volts(_field(channel, "unit")) or declared(unit) for channel in channels]
    raw = raw_from_array(eeg["time_series"].T, float(rate[id(eeg)]), labels if all(labels) else None, scales)
    types = {
        label: str(_field(channel, "type") or "eeg").lower()
        for label, channel in zip(raw.ch_names, channels, strict=True)
    }
    known = {label: one if one in ("eeg", "eog", "ecg", "emg") else "misc" for label, one in types.items()}
    raw.set_channel_types(known, on_unit_change="ignore", verbose="error")

    stamps = np.array(eeg["time_stamps"], dtype=np.float64)
    annotate_jumps(raw, stamps, _JITTER)
    for piece in np.split(stamps, np.flatnonzero(np.abs(np.diff(stamps)) > 1.5 / raw.info["sfreq"] + _JITTER) + 1):
        if len(piece) > 1:  # Between gaps, the samples lie on a line.
            piece[:] = np.polynomial.Polynomial.fit(np.arange(len(piece)), piece, 1)(np.arange(len(piece)))
    events = [one for one in streams if not any(one is signal for signal in signals)]
    markers = [one for one in events if "marker" in kind[id(one)].lower()] or events
    ignored = [name[id(one)] for one in events if not any(one is marker for marker in markers)]
    if ignored:
        log.info(f"Streams that are not of the type Markers are passed over: {listing(ignored)}.")
    for one in markers:
        samples = np.interp(one["time_stamps"], stamps, np.arange(len(stamps))).round().astype(int)
        inside = np.abs(stamps[samples] - one["time_stamps"]) <= 1 / raw.info["sfreq"]
        if not inside.all():
            log.warning(f"{path.name}: {(~inside).sum()} markers fall where there is no EEG, and are left out.")
        annotate(
            raw, samples[inside], [str(row[0]) for row, kept in zip(one["time_series"], inside, strict=True) if kept]
        )
    return Opened(raw)
