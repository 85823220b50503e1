"""BCI2000's ``.dat`` files. MNE's reader leaves out their gains, offsets and channel names."""

import re
import urllib.parse
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError
from eegdl.io.arrays import Opened, Track, cut_off, info_of
from eegdl.io.codes import annotate_codes, marker_names
from eegdl.io.lazy import CHUNK, LazyRaw

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_GAIN_UNITS = {"": 1e-6, "muV": 1e-6, "uV": 1e-6, "mV": 1e-3, "nV": 1e-9, "V": 1.0}
_RATE_UNITS = {"": 1.0, "Hz": 1.0, "kHz": 1e3}
_STATE = re.compile(r"^(\w+) (\d+) \d+ (\d+) (\d+)\s*$", re.MULTILINE)  # Its name, bits, byte and first bit.


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16).startswith((b"HeaderLen=", b"BCI2000V="))


def _parameter(header: str, name: str) -> list[str]:
    """The words after a parameter's name. A list's start with its length, or with its labels in braces."""
    match = re.search(rf"\s{name}= (.*?)(//|$)", header, re.MULTILINE)
    text = match[1] if match else ""
    return re.sub(r"\{(.*?)\}", lambda labels: str(len(labels[1].split())), text).split()


def _listed(header: str, name: str) -> list[str]:
    length, *values = _parameter(header, name) or ["0"]
    return values[: int(length)]


def _quantity(text: str, units: dict[str, float], name: str) -> float:
    match = re.fullmatch(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)([a-zA-Z]*)", text)
    if match is None or match[2] not in units:
        raise InputError(f"Its header gives {name} as {text!r}, which is no number in a known unit.")
    return float(match[1]) * units[match[2]]


def _for_each_channel(header: str, name: str, units: dict[str, float], count: int) -> NDArray[np.float64]:
    texts = _listed(header, name)
    if len(texts) < count:
        raise InputError(f"Its header has {len(texts)} values of {name} for {count} channels.")
    return np.array([_quantity(text, units, name) for text in texts[:count]])


def read_bci2000(path: Path, partial: bool = False, markers: object = None) -> Opened:
    """Read a BCI2000 file. Its markers are the state ``StimulusCode``, or else ``TargetCode``, or any that is named."""
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1024).decode("latin-1")))
        size = int(first["HeaderLen"])
        file.seek(0)
        header = file.read(min(size, 1 << 24)).decode("latin-1")
    count = int(first["SourceCh"])
    signal = ("signal", _FORMATS[first.get("DataFormat", "int16")], (count,))
    frame = np.dtype([signal, ("states", np.uint8, (int(first["StatevectorLen"]),))])
    n_times, rest = divmod(path.stat().st_size - size, frame.itemsize)
    if n_times < 1 or (rest and not partial):
        raise cut_off("whole samples", f"{max(0, n_times):,} and a part of one")
    gains = _for_each_channel(header, "SourceChGain", _GAIN_UNITS, count)
    offsets = _for_each_channel(header, "SourceChOffset", {"": 1.0}, count)

    def frames(start: int, stop: int) -> NDArray[Any]:
        return np.fromfile(path, frame, min(stop, n_times) - start, offset=size + start * frame.itemsize)

    def read(picks: NDArray[np.intp], start: int, stop: int) -> NDArray[np.float64]:
        return ((frames(start, stop)["signal"][:, picks] - offsets[picks]) * gains[picks]).T

    def state(bits: int, byte: int, bit: int) -> Track:
        step = max(1, CHUNK // count)

        def track(start: int, stop: int) -> NDArray[np.float64]:
            values = []
            for first in range(start, min(stop, n_times), step):
                vectors = frames(first, min(first + step, stop))["states"][:, byte:]
                unpacked = np.unpackbits(vectors, 1, bit + bits, "little")
                values.append(unpacked[:, bit:] @ 2.0 ** np.arange(bits))
            return np.concatenate(values)

        return track

    names = [urllib.parse.unquote(name) for name in _listed(header, "ChannelNames")]
    sfreq = _quantity("".join(_parameter(header, "SamplingRate")[:1]), _RATE_UNITS, "SamplingRate")
    raw = LazyRaw(info_of((count, n_times), sfreq, names if len(set(names)) == count else None), n_times, read)
    states = {name: state(*map(int, place)) for name, *place in _STATE.findall(header)}
    for name in [] if marker_names(markers) else ["StimulusCode", "TargetCode"]:
        if name in states and not len(raw.annotations):
            annotate_codes(raw, states[name])
    return Opened(raw, scales=[1e-6] * count, stated=[True] * count, tracks=states)
