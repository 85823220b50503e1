"""EDF and BDF through MNE, with what it leaves to us: header checks, gaps, units and Emotiv's markers."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.client.channel_kinds import kind_from_name
from eegdl.electrodes import is_site
from eegdl.errors import InputError
from eegdl.io.arrays import FASTEST, GAP, Opened, annotate, cut_off, declared, volts
from eegdl.io.codes import channel_track
from eegdl.io.devices import emotiv
from eegdl.io.tables import squashed

log = logging.getLogger(__name__)

_STARTS = {b"\xffBIO": "BDF", b"0   ": "EDF", b"GDF ": "GDF"}
_MNE_UNITS = ("uV", "µV", "\x83\xcaV", "mV", "V")  # It takes all others as volts.
# An EDF+ annotation. Some writers leave out the 0 byte between two, so the next onset ends one too.
_ONSET = rb"[+-]\d+(?:\.\d*)?"
_ENTRY = re.compile(
    rb"(%b)(?:\x15(\d+(?:\.\d*)?))?\x14(\x14|(?:[^\x00\x14]*\x14)*?)(?=\x00|$|%b[\x14\x15]|(?<=\x14\x14))"
    % (_ONSET, _ONSET)
)


@dataclass(frozen=True)
class _Header:
    size: int
    records: int
    seconds: float
    discontinuous: bool
    labels: list[str]
    units: list[str]
    widths: list[int]  # Each signal's bytes in a record.
    present: int  # The records that the file has room for, whatever its header says.


def _number(field: bytes) -> float:
    return float(field.strip(b"\0 ").replace(b",", b"."))


def _texts(fields: bytes, count: int, width: int) -> list[str]:
    return [fields[i * width : (i + 1) * width].strip(b"\0 ").decode("latin-1") for i in range(count)]


def _header(path: Path, partial: bool) -> _Header:
    kind = path.suffix[1:].upper()
    with path.open("rb") as file:
        fixed = file.read(256)
        # Some writers put a version of their own here, so the rest of the header decides.
        actual = _STARTS.get(fixed[:4], kind)
        if actual != kind:
            raise InputError(f"This is no {kind} file, but {actual}. Rename it to .{actual.lower()}.")
        try:
            size = _number(fixed[184:192])
            records = _number(fixed[236:244])
            seconds = _number(fixed[244:252])
            n_signals = int(_number(fixed[252:256]))
            by_signal = file.read(256 * max(n_signals, 0))
            labels = _texts(by_signal, n_signals, width=16)
            units = _texts(by_signal[96 * n_signals :], n_signals, width=8)
            lengths = [int(text) for text in _texts(by_signal[216 * n_signals :], n_signals, width=8)]
        except (ValueError, OverflowError):
            raise InputError(f"Its header is cut off or damaged, or it is no {kind} file. Copy it again.") from None
    if holds_only_annotations(path):
        raise InputError(
            "It holds annotations and no signal. Give its recording, with this file as +data.read.events=."
        )
    if (
        n_signals < 1
        or size != 256 * (n_signals + 1)
        or min(lengths) < 1
        or not seconds > 0
        or max(lengths) / seconds > FASTEST
    ):
        raise InputError(
            f"Its {kind} header is damaged: it claims {n_signals} signals of up to "
            f"{max(lengths, default=0):,} samples in {seconds:g} s."
        )
    widths = [length * (3 if kind == "BDF" else 2) for length in lengths]
    present = (path.stat().st_size - int(size)) // sum(widths)
    if present < 1 or (present < records and not partial):  # A count of -1 means that the writer did not know it.
        raise cut_off(f"{records:,.0f} records of {sum(widths):,} bytes", f"{present:,}")
    is_discontinuous = fixed[192:197] in (b"EDF+D", b"BDF+D")
    header = _Header(int(size), present, seconds, is_discontinuous, labels, units, widths, present)
    return header if partial or not 0 < records < present else _without_tail(path, header, int(records))


def _without_tail(path: Path, header: _Header, promised: int) -> _Header:
    """The header of a file that is longer than it says.

    Bytes after the last record are padding, unless they look like a recording that outran its header.
    """
    with path.open("rb") as file:
        file.seek(header.size + (header.present - 1) * sum(header.widths))
        is_blank = len(set(file.read(sum(header.widths)))) <= 2
    what = f"{path.name}: Its header counts {promised:,} records, and it has room for {header.present:,}."
    if header.present > 2 * promised and not is_blank:
        log.warning(f"{what} All are read, as the recorder seems not to have finished the header.")
        return header
    log.warning(f"{what} The rest is taken as padding. +data.read.partial=true reads it too.")
    return replace(header, records=promised)


def holds_only_annotations(path: Path) -> bool:
    """Whether a file is EDF+ with no signal, such as a sleep study's stages."""
    if path.suffix.lower() != ".edf" or not path.is_file():
        return False
    with path.open("rb") as file:
        count = file.read(256)[252:].strip()
        labels = _texts(file.read(16 * int(count)), int(count), width=16) if count.isdigit() else []
    return bool(labels) and all(label == "EDF Annotations" for label in labels)


def clock_of(path: Path) -> tuple[int, float] | None:
    """The second of the day at which a file starts, and its length in seconds; ``None`` if it does not say."""
    try:
        with path.open("rb") as file:
            fixed = file.read(256)
        hours, minutes, seconds = map(int, re.split(rb"\D", fixed[176:184].strip()))
        return 3600 * hours + 60 * minutes + seconds, _number(fixed[236:244]) * _number(fixed[244:252])
    except (OSError, ValueError):
        return None


def _place_by_record(raw: mne.io.BaseRaw, path: Path, header: _Header) -> None:
    """Place the gaps and the annotations of a discontinuous file.

    Its annotations are in clock time, while the records are read end to end.
    """
    index = next((i for i, label in enumerate(header.labels) if label.endswith("DF Annotations")), None)
    if index is None:
        return
    starts = []
    notes = []
    with path.open("rb") as file:
        for record in range(header.records):
            file.seek(header.size + record * sum(header.widths) + sum(header.widths[:index]))
            entries = _ENTRY.findall(file.read(header.widths[index]))
            if not entries:
                raise InputError(f"Record {record + 1} does not say when it starts, as EDF+D requires.")
            starts.append(float(entries[0][0]))
            for onset, duration, texts in entries:
                notes += [(float(onset), float(duration or 0), text) for text in texts.split(b"\x14") if text]
    clock = np.array(starts)
    sfreq = raw.info["sfreq"]
    raw.set_annotations(None)
    after_pauses = np.flatnonzero(np.abs(np.diff(clock) - header.seconds) > 1 / sfreq) + 1
    annotate(raw, after_pauses * header.seconds * sfreq, GAP)
    for time, duration, text in notes:
        record = max(0, int(np.searchsorted(clock, time, "right")) - 1)
        into = np.clip(time - clock[record], 0, header.seconds)
        annotate(raw, [(record * header.seconds + into) * sfreq], text.decode("utf-8", "replace"), duration * sfreq)


def _read_with_mne(path: Path, options: dict[str, Any]) -> mne.io.BaseRaw:
    try:
        return mne.io.read_raw(path, verbose="warning", **options)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
    return mne.io.read_raw(path, verbose="warning", encoding="latin1", **options)


def _type_by_unit(raw: mne.io.BaseRaw, units: list[str], unit_is_given: bool) -> None:
    """Type as no EEG a signal that is not measured in volts, beside others that are."""
    if not any(map(volts, units)):
        return
    for name, kind, unit in zip(raw.ch_names, raw.get_channel_types(), units, strict=True):
        may_be_voltage = unit.lower().endswith("v") or volts(unit) or (unit_is_given and not unit)
        if kind == "eeg" and not (may_be_voltage or is_site(name)):
            raw.set_channel_types({name: kind_from_name(name) or "misc"}, on_unit_change="ignore")


def read_edf(path: Path, partial: bool = False, unit: str | None = None, **options: Any) -> Opened:
    """Read EDF or BDF. ``unit`` is for signals whose own is missing or unknown, which MNE would take as volts."""
    header = _header(path, partial)
    for label, stated_unit in zip(header.labels, header.units, strict=True):
        if unit is None and is_site(label) and not volts(stated_unit):
            raise InputError(f"It gives no known unit for {label}. Give one with +data.read.unit=uV.")
    raw = _read_with_mne(path, {**options, "preload": False})
    if header.records < header.present:
        raw.crop(tmax=(raw.n_times // header.present * header.records - 1) / raw.info["sfreq"], verbose="error")
    if header.discontinuous:
        _place_by_record(raw, path, header)
    layout = raw._raw_extras[0]
    units = [header.units[signal] for signal in layout["sel"]]
    _type_by_unit(raw, units, unit is not None)
    for i, (kind, stated_unit) in enumerate(zip(raw.get_channel_types(), units, strict=True)):
        if kind == "eeg" and stated_unit not in _MNE_UNITS:
            raw._cals[i] *= volts(stated_unit) or (declared(unit) if unit else 1.0)
    scales = (layout["units"] * raw._cals).tolist()
    if {"counter", "interpolated"} <= set(map(squashed, raw.ch_names)):
        marked = [(i, squashed(name)) for i, name in enumerate(raw.ch_names) if squashed(name) in emotiv.MARKERS]
        emotiv.annotate_emotiv(raw, path, {name: channel_track(raw, i, scales[i]) for i, name in marked})
        raw.set_channel_types({name: "misc" for name in raw.ch_names if not is_site(name)}, on_unit_change="ignore")
    return Opened(raw, scales=scales, stated=[bool(volts(stated_unit)) for stated_unit in units])
