"""The ``.easy`` files of Neuroelectrics' Enobio and Starstim, with the ``.info`` file beside them."""

import re
from pathlib import Path

from eegdl.errors import InputError
from eegdl.io.arrays import Opened, declared
from eegdl.io.clocks import annotate_jumps, in_seconds, rate_of
from eegdl.io.codes import annotate_codes
from eegdl.io.table_samples import Samples
from eegdl.io.tables import Text, split, stem_of

_CHANNEL_COUNTS = (8, 20, 32)
_JITTER = 0.1  # Seconds.


def info_file(path: Path) -> Path:
    return path.with_name(f"{stem_of(path)}.info")


def read_enobio(text: Text, sfreq: float | None = None, unit: str = "nV") -> Opened:
    """Each row has the channels in nanovolts, perhaps other sensors, a marker, and a Unix time in milliseconds."""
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
