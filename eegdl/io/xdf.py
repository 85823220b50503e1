"""XDF files, as Lab Streaming Layer's recorder writes them."""

import logging
import os
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.client.markers import MarkerDecoder
from eegdl.electrodes import is_site
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, annotate, cut_off, declared, raw_from_array, volts
from eegdl.io.clocks import annotate_jumps, is_jump, rounded_rate
from eegdl.io.codes import track_of
from eegdl.spellings import SIGNAL_TYPES

log = logging.getLogger(__name__)

_JITTER = 0.1  # Seconds.
_OTHER_CLOCK = 1e6  # Seconds between two streams that no recording spans.
_KINDS = dict.fromkeys([*SIGNAL_TYPES, "", "unknown", "data"], "eeg") | {kind: kind for kind in ("eog", "ecg", "emg")}
_KINDS |= dict.fromkeys(["marker", "markers", "stim", "trigger", "trg"], "stim")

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
    is_regular = float(_info(stream, "nominal_srate")) > 0 or _info(stream, "type").lower() == "eeg"
    return is_regular and isinstance(stream["time_series"], np.ndarray) and not _is_marker_stream(stream)


def _is_marker_stream(stream: Stream) -> bool:
    return "marker" in _info(stream, "type").lower()


def _channels(stream: Stream) -> list[Any]:
    described = _field(_field(stream["info"], "desc"), "channels")
    count = len(stream["time_series"][0])
    channels = (described or {}).get("channel") or []
    return channels if len(channels) == count else [None] * count


def _eeg_stream(signals: list[Stream], wanted: object) -> Stream:
    """The stream with this name, source or number; by default, that of the first type of signal that there is."""
    if wanted is not None:
        chosen = [signal for signal in signals if str(wanted) in (_info(signal, "name"), _info(signal, "source_id"))]
        chosen = chosen or [signal for signal in signals if str(wanted) == str(signal["info"]["stream_id"])]
    else:
        chosen = signals
    by_type = ([signal for signal in chosen if _info(signal, "type").lower() == kind] for kind in SIGNAL_TYPES)
    chosen = next(filter(None, by_type), [] if wanted is None else chosen)
    if len(chosen) != 1:
        described = [
            f"{signal['info']['stream_id']} ({_info(signal, 'name')}, of type {_info(signal, 'type')})"
            for signal in signals
        ]
        raise InputError(f"Give the EEG stream's number or name with +data.read.stream=, among: {listing(described)}.")
    return chosen[0]


def _rate(eeg: Stream, path: Path) -> float:
    """The nominal rate, unless the time stamps plainly give another. Lost samples lower their mean, but not median."""
    nominal = float(_info(eeg, "nominal_srate"))
    steps = np.diff(eeg["time_stamps"])
    steps = steps[np.abs(steps) < _JITTER + 1.5 / (nominal or np.inf)]
    if steps.sum() < 1:
        return nominal
    measured = rounded_rate(1 / steps.mean())
    is_steady = abs(np.median(steps) * measured - 1) < 0.005
    is_nominal = abs(np.median(steps) * nominal - 1) < 0.005
    if is_nominal or abs(nominal / measured - 1) < (0.01 if is_steady else 0.1):
        return nominal
    log.warning(
        f"{path.name}: Its EEG stream claims {nominal:g} Hz, but the time stamps give {measured:g} Hz, which is used. "
        "+data.read.sfreq= sets another rate."
    )
    return measured


def _marker_streams(events: list[Stream]) -> list[Stream]:
    """The streams with "marker" in their type or, if there is none, all that are no signal."""
    markers = list(filter(_is_marker_stream, events))
    ignored = [_info(stream, "name") for stream in events if not _is_marker_stream(stream)]
    if markers and ignored:
        log.info(f"Streams that are not of the type Markers are passed over: {listing(ignored)}.")
    return markers or events


def _opened(eeg: Stream, sfreq: float, unit: str) -> Opened:
    channels = _channels(eeg)
    labels = [_field(channel, "label") for channel in channels]
    stated = [volts(_field(channel, "unit")) for channel in channels]
    scales = [scale or declared(unit) for scale in stated]
    raw = raw_from_array(eeg["time_series"].T, sfreq, labels if all(labels) else None, scales)
    kinds = {}
    for name, channel in zip(raw.ch_names, channels, strict=True):
        kinds[name] = _KINDS.get(str(_field(channel, "type") or "").lower(), "misc")
    if "eeg" not in kinds.values():
        kinds |= {name: "eeg" for name in raw.ch_names if is_site(name)}
    raw.set_channel_types(kinds, on_unit_change="ignore", verbose="error")
    return Opened(raw, scales=scales, stated=[bool(scale) for scale in stated])


def _annotate_markers(raw: mne.io.BaseRaw, stamps: np.ndarray, stream: Stream, path: Path) -> None:
    labels = [_field(channel, "label") or "" for channel in _channels(stream)]
    decoder = MarkerDecoder(labels, float(_info(stream, "nominal_srate")))
    markers = list(decoder.decode(stream["time_series"], stream["time_stamps"]))
    times = np.array([time for time, _ in markers])
    samples = np.interp(times, stamps, np.arange(len(stamps))).round().astype(int)
    inside = np.abs(stamps[samples] - times) <= 1 / raw.info["sfreq"]
    if not inside.all():
        offset = float(np.median(times) - np.median(stamps))
        cause = (
            f" They lie {offset:,.0f} s from it: one of the two programs stamps with Unix time, and the other with "
            "LSL's clock. The file does not say how those differed, so give the markers as an event table."
        )
        log.warning(
            f"{path.name}: {(~inside).sum()} markers fall where there is no EEG, and are left out."
            + cause * (abs(offset) > _OTHER_CLOCK)
        )
    annotate(raw, samples[inside], [name for (_, name), kept in zip(markers, inside, strict=True) if kept])


def read_xdf(
    path: Path, stream: str | int | None = None, sfreq: float | None = None, unit: str = "uV", partial: bool = False
) -> Opened:
    """Read the stream of type EEG, or the one named ``stream``, with the streams whose type has "marker" in it."""
    import pyxdf

    _check_chunks(path, partial)
    # Its smoothing of time stamps would spread a short gap over the whole recording.
    stored, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
    streams = [candidate for candidate in stored if len(candidate["time_stamps"])]
    eeg = _eeg_stream(list(filter(_is_signal, streams)), stream)
    opened = _opened(eeg, _rate(eeg, path) if sfreq is None else sfreq, unit)
    raw = opened.raw

    stamps = np.array(eeg["time_stamps"], dtype=np.float64)
    annotate_jumps(raw, track_of(stamps), _JITTER)
    for piece in np.split(stamps, np.flatnonzero(is_jump(np.diff(stamps), raw.info["sfreq"], _JITTER)) + 1):
        if len(piece) > 1:  # Between gaps, the samples lie on a line.
            index = np.arange(len(piece))
            piece[:] = np.polynomial.Polynomial.fit(index, piece, 1)(index)
    for markers in _marker_streams([other for other in streams if not _is_signal(other)]):
        _annotate_markers(raw, stamps, markers, path)
    return opened
