"""EDF and BDF through MNE, with what it leaves to us: header checks, gaps, units and Emotiv's markers."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegdl.errors import InputError
from eegdl.io.arrays import FASTEST, GAP, Opened, annotate, cut_off, declared, volts
from eegdl.io.channels import is_site
from eegdl.io.headsets import EMOTIV_MARKERS, annotate_emotiv
from eegdl.io.tables import squashed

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


def _number(field: bytes) -> float:
    return float(field.strip(b"\0 ").replace(b",", b"."))


def _texts(fields: bytes, count: int, width: int) -> list[str]:
    return [fields[i * width : (i + 1) * width].strip(b"\0 ").decode("latin-1") for i in range(count)]


def _header(path: Path, partial: bool) -> _Header:
    kind = path.suffix[1:].upper()
    with path.open("rb") as file:
        fixed = file.read(256)
        if not fixed.startswith(b"\xffBIOSEMI" if kind == "BDF" else b"0"):
            actual = {b"\xffBIO": "BDF", b"0   ": "EDF", b"GDF ": "GDF"}.get(fixed[:4])
            cause = f", but {actual}. Rename it to .{actual.lower()}." if actual else ": it starts otherwise."
            raise InputError(f"This is no {kind} file{cause}")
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
            raise InputError(f"Its {kind} header is cut off or damaged. Copy it again from its source.") from None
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
    return _Header(int(size), present, seconds, fixed[192:197] in (b"EDF+D", b"BDF+D"), labels, units, widths)


def _place_by_record(raw: mne.io.BaseRaw, path: Path, header: _Header) -> None:
    """In a discontinuous file, annotations are in clock time, while the records are read end to end."""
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


def read_edf(path: Path, partial: bool = False, unit: str | None = None, **options: Any) -> Opened:
    """``unit`` is for signals whose own is missing or unknown, which MNE would take as volts."""
    header = _header(path, partial)
    for label, stated_unit in zip(header.labels, header.units, strict=True):
        if unit is None and is_site(label) and not volts(stated_unit):
            raise InputError(f"It gives no known unit for {label}. Give one with +data.read.unit=uV.")
    try:
        raw = mne.io.read_raw(path, verbose="warning", **options)
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        raw = mne.io.read_raw(path, verbose="warning", encoding="latin1", **options)
    if header.discontinuous:
        _place_by_record(raw, path, header)
    # MNE knows only some spellings of microvolts, and takes all else as volts.
    stated = dict(zip(header.labels, header.units, strict=True))
    for channel in raw.info["chs"]:
        name = channel["ch_name"]
        stated_unit = stated.get(name, stated.get(name.rpartition("-")[0], "uV"))  # MNE numbers a name's copies.
        is_eeg = channel["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH
        if is_eeg and stated_unit not in ("uV", "µV", "\x83\xcaV", "mV", "V"):
            raw._cals[raw.ch_names.index(name)] *= volts(stated_unit) or (declared(unit) if unit else 1.0)
    if {"counter", "interpolated"} <= set(map(squashed, raw.ch_names)):
        codes = {}
        for name in raw.ch_names:
            if squashed(name) in EMOTIV_MARKERS:
                scale = 1 / (volts(stated[name]) or 1)
                codes[squashed(name)] = np.round(scale * raw.get_data([name])[0])
        annotate_emotiv(raw, path, codes)
        raw.set_channel_types({name: "misc" for name in raw.ch_names if not is_site(name)}, on_unit_change="ignore")
    return Opened(raw)
