"""Neuroelectrics' Enobio and Starstim: ``.easy`` files with the ``.info`` file beside them, and ``.nedf`` files."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError
from eegdl.io.arrays import Opened, cut_off, declared
from eegdl.io.clocks import annotate_jumps, in_seconds, rate_of
from eegdl.io.codes import annotate_codes
from eegdl.io.lazy import read_through
from eegdl.io.table_samples import Samples
from eegdl.io.tables import Text, split, stem_of

_CHANNEL_COUNTS = (8, 20, 32)
_JITTER = 0.1  # Seconds.
_NEDF_HEADER = 10240  # Bytes.
_NEDF_BLOCK = 5  # Samples, which follow one reading of any accelerometer.


def info_file(path: Path) -> Path:
    return path.with_name(f"{stem_of(path)}.info")


def read_enobio(text: Text, sfreq: float | None = None, unit: str = "nV") -> Opened:
    """Read an Enobio table.

    Each row has the channels in nanovolts, perhaps other sensors, a marker, and a Unix time in milliseconds.
    """
    width = len(split(text.lines[0], " "))
    beside = info_file(text.path)
    info = Text.of(beside) if beside.is_file() else Text(beside, "utf-8", ())
    fitting = [count for count in _CHANNEL_COUNTS if count + 2 <= width]
    count = int(info.stated("number of EEG channels:") or max(fitting, default=0))
    if not 0 < count <= width - 2:
        raise InputError(f"Its rows hold {width} values, which do not fit the device's channels. Check {beside.name}.")
    channels = [f"channel {i + 1}" for i in range(count)]
    table = text.table(" ", 0, [*channels, *[""] * (width - count - 2), "marker", "timestamp"])
    samples = Samples(table, [*channels, "marker", "timestamp"])
    clock = in_seconds(samples.track("timestamp"), 1e-3)
    if sfreq is None:
        sfreq = info.stated("EEG sampling rate:") or rate_of(clock, "of time stamps")
    names = re.findall(r"^\s*Channel \d+:\s*(\S+)", "\n".join(info.lines), re.MULTILINE)[:count]
    scales = [declared(unit)] * count
    raw = samples.raw(channels, sfreq, names if len(set(names)) == count else None, scales)
    annotate_codes(raw, samples.track("marker"))
    annotate_jumps(raw, clock, _JITTER)
    return Opened(raw, scales=scales)


def read_nedf(path: Path, partial: bool, options: dict[str, Any]) -> mne.io.BaseRaw:
    """Read an Enobio NEDF file.

    MNE reads the header. Its reader of samples fails within a block, and on files with no accelerometer.
    """
    raw = mne.io.read_raw_nedf(path, verbose="warning", **options)
    block = raw._raw_extras[0]["dt"]
    scales = np.array([channel["cal"] for channel in raw.info["chs"]])[:, None]
    n_blocks, rest = divmod(path.stat().st_size - _NEDF_HEADER, block.itemsize)
    present = _NEDF_BLOCK * n_blocks + max(0, rest - block.fields["data"][1]) // block["data"].base.itemsize
    if present < 1 or (present < raw.n_times and not partial):
        raise cut_off(f"{raw.n_times:,} samples", f"{max(0, present):,}")

    def read(picks: NDArray[np.intp], start: int, stop: int) -> NDArray[np.float64]:
        first, before = divmod(start, _NEDF_BLOCK)
        size = block.itemsize * (-(-stop // _NEDF_BLOCK) - first)
        content = np.fromfile(path, np.uint8, size, offset=_NEDF_HEADER + first * block.itemsize)
        samples = np.pad(content, (0, size - len(content))).view(block)["data"].ravel()[before : before + stop - start]
        unsigned = samples["eeg"] @ np.array([1 << 16, 1 << 8, 1])
        signed = (unsigned + (1 << 23)) % (1 << 24) - (1 << 23)
        return np.asarray((scales * np.vstack([signed.T, samples["trig"]]))[picks])

    return read_through(raw, raw.info, min(raw.n_times, present), read)
