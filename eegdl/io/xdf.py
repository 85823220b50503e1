"""XDF files, as Lab Streaming Layer's recorder writes them."""

import logging
import os
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, annotate, annotate_jumps, cut_off, declared, jumps, raw_from_array, volts

log = logging.getLogger(__name__)

_JITTER = 0.1  # Seconds.

Stream = dict[str, Any]  # As pyxdf gives it.


def _field(node: Any, name: str) -> Any:
    return (node.get(name) or [None])[0] if node else None


def _check_chunks(path: Path, partial: bool) -> None:
    """Walk the chunks' lengths. pyxdf skips damage, and would take a wrong length at its word."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError("This is not an XDF file: it does not start with 'XDF:'.")
        width = file.read(1)
        while width and width[0] in (1, 4, 8) and file.tell() <= size:
            length = int.from_bytes(file.read(width[0]), "little")
            file.seek(min(length, size), os.SEEK_CUR)
            width = file.read(1)
        if (width or file.tell() > size) and not partial:
            raise cut_off("a further chunk", "no such bytes")


def _info(stream: Stream, name: str) -> str:
    return str(_field(stream["info"], name))


def _is_signal(stream: Stream) -> bool:
    return float(_info(stream, "nominal_srate")) > 0 and isinstance(stream["time_series"], np.ndarray)


def _is_marker_stream(stream: Stream) -> bool:
    return "marker" in _info(stream, "type").lower()


def _eeg_stream(signals: list[Stream], name: str | None) -> Stream:
    if name:
        chosen = [signal for signal in signals if _info(signal, "name") == name]
    else:
        chosen = [signal for signal in signals if _info(signal, "type").lower() == "eeg"]
    if len(chosen) != 1:
        names = listing(_info(signal, "name") for signal in signals)
        raise InputError(f"Name the EEG stream with +data.read.stream=, among: {names}.")
    return chosen[0]


def _marker_streams(events: list[Stream]) -> list[Stream]:
    """Those of a type with "marker" in it or, if there is none, all that are no signal."""
    markers = list(filter(_is_marker_stream, events))
    ignored = [_info(stream, "name") for stream in events if not _is_marker_stream(stream)]
    if markers and ignored:
        log.info(f"Streams that are not of the type Markers are passed over: {listing(ignored)}.")
    return markers or events


def _raw_of(eeg: Stream, unit: str) -> mne.io.BaseRaw:
    described = _field(_field(eeg["info"], "desc"), "channels")
    channels = (described or {}).get("channel") or [None] * eeg["time_series"].shape[1]
    labels = [_field(channel, "label") for channel in channels]
    scales = [volts(_field(channel, "unit")) or declared(unit) for channel in channels]
    sfreq = float(_info(eeg, "nominal_srate"))
    raw = raw_from_array(eeg["time_series"].T, sfreq, labels if all(labels) else None, scales)
    kinds = {}
    for name, channel in zip(raw.ch_names, channels, strict=True):
        kind = str(_field(channel, "type") or "eeg").lower()
        kinds[name] = kind if kind in ("eeg", "eog", "ecg", "emg") else "misc"
    raw.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    return raw


def read_xdf(path: Path, stream: str | None = None, unit: str = "uV", partial: bool = False) -> Opened:
    """The stream of type EEG, or the one named ``stream``, with the streams whose type has "marker" in it."""
    import pyxdf

    _check_chunks(path, partial)
    # Its smoothing of time stamps would spread a short gap over the whole recording.
    stored, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
    streams = [candidate for candidate in stored if len(candidate["time_stamps"])]
    eeg = _eeg_stream(list(filter(_is_signal, streams)), stream)
    raw = _raw_of(eeg, unit)
    sfreq = raw.info["sfreq"]

    stamps = np.array(eeg["time_stamps"], dtype=np.float64)
    annotate_jumps(raw, stamps, _JITTER)
    for piece in np.split(stamps, jumps(stamps, sfreq, _JITTER)):
        if len(piece) > 1:  # Between gaps, the samples lie on a line.
            index = np.arange(len(piece))
            piece[:] = np.polynomial.Polynomial.fit(index, piece, 1)(index)

    for markers in _marker_streams([other for other in streams if not _is_signal(other)]):
        samples = np.interp(markers["time_stamps"], stamps, np.arange(len(stamps))).round().astype(int)
        inside = np.abs(stamps[samples] - markers["time_stamps"]) <= 1 / sfreq
        if not inside.all():
            log.warning(f"{path.name}: {(~inside).sum()} markers fall where there is no EEG, and are left out.")
        names = [str(row[0]) for row, kept in zip(markers["time_series"], inside, strict=True) if kept]
        annotate(raw, samples[inside], names)
    return Opened(raw)
