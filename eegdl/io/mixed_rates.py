"""EDF, BDF and GDF files whose signals have different rates, read at the rate of their EEG.

MNE brings all to the fastest rate, and resamples each chunk on its own, so the values depend on the chunks.
"""

import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import scipy.signal
from numpy.typing import NDArray

from eegdl.electrodes import is_site
from eegdl.errors import listing
from eegdl.io.lazy import read_through
from eegdl.io.tidy import signal_channels

log = logging.getLogger(__name__)

_REACH = 10  # Samples of the slower rate on each side, which the filter of `resample_poly` spans.

Floats = NDArray[np.float64]


def _from_24_bits(content: NDArray[np.uint8]) -> NDArray[np.int32]:
    return np.pad(content, ((0, 0), (1, 0))).view("<i4") >> 8


@dataclass(frozen=True)
class _Records:
    """A file of records, each of which holds some samples of one signal after another. ``layout`` is MNE's."""

    path: Path
    layout: dict[str, Any]
    gains: Floats
    count: int

    def length(self, channel: int) -> int:
        """Its samples in a record."""
        return int(self.layout["n_samps"][self.layout["sel"][channel]])

    def read(self, channel: int, first: int, last: int) -> Floats:
        """A channel's samples in these records, in volts."""
        layout = self.layout
        width = layout["dtype_byte"]
        edges = width * np.cumsum([0, *layout["n_samps"]])
        signal = layout["sel"][channel]
        offset = layout["data_offset"] + first * int(edges[-1])
        records = np.memmap(self.path, np.uint8, "r", offset, (last - first, int(edges[-1])))
        content = np.array(records[:, edges[signal] : edges[signal + 1]]).reshape(-1, width)
        digital = _from_24_bits(content) if width == 3 else content.view(layout["dtype_np"])
        return (digital[:, 0] * layout["cal"][channel] + layout["offsets"][channel]) * self.gains[channel]


def _held(values: Floats, own: int, wanted: int) -> Floats:
    """Codes at another rate, with no value made up and no pulse lost."""
    places = np.arange(len(values) * wanted // own) * own // wanted
    if own <= wanted:
        return values[places]
    highest = np.maximum.reduceat(values, places)
    lowest = np.minimum.reduceat(values, places)
    return np.where(highest >= -lowest, highest, lowest)


def _at_length(records: _Records, channel: int, wanted: int, is_code: bool, start: int, stop: int) -> Floats:
    """A channel's samples from ``start`` to ``stop``, as if it had ``wanted`` samples in each record."""
    own = records.length(channel)
    margin = 0 if is_code or own == wanted else math.ceil(_REACH / min(own, wanted))
    first = max(0, start // wanted - margin)
    last = min(records.count, math.ceil(stop / wanted) + margin)
    values = records.read(channel, first, last)
    if is_code:
        values = _held(values, own, wanted)
    elif own != wanted:
        level = records.read(channel, 0, 1).mean()  # The filter would turn an offset into a ripple.
        values = scipy.signal.resample_poly(values - level, wanted, own, padtype="edge") + level
    return values[start - first * wanted : stop - first * wanted]


def at_eeg_rate(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """The recording itself unless it has mixed rates. Its channels must have their final types."""
    layout = raw._raw_extras[0]
    if "n_samps" not in layout or len(set(layout["n_samps"][layout["sel"]])) == 1:
        return raw
    records = _Records(Path(raw.filenames[0]), layout, layout["units"] * raw._cals, raw.n_times // layout["max_samp"])
    signals = signal_channels(raw) or raw.ch_names
    leading = list(filter(is_site, signals)) or signals
    wanted = max(records.length(raw.ch_names.index(name)) for name in leading)
    seconds, denominator = layout["record_length"]
    sfreq = wanted * denominator / seconds
    others = [name for name in signal_channels(raw) if records.length(raw.ch_names.index(name)) != wanted]
    if others:
        log.warning(f"EEG at another rate is resampled to {sfreq:g} Hz: {listing(others)}.")
    is_code = [kind == "stim" for kind in raw.get_channel_types()]

    def read(picks: NDArray[np.intp], start: int, stop: int) -> Floats:
        return np.array([_at_length(records, int(pick), wanted, is_code[pick], start, stop) for pick in picks])

    # MNE lets only resampling change the rate of a header.
    stand_in = mne.io.RawArray(np.zeros((len(raw.ch_names), layout["max_samp"])), raw.info, verbose="error")
    info = stand_in.resample(float(sfreq), verbose="error").info
    return read_through(raw, info, records.count * wanted, read)
