"""Muse headband recordings, in the CSV form that muse-lsl writes."""

import logging
from pathlib import Path

import mne
import numpy as np

from eegdl._errors import InputError, listing
from eegdl.io._arrays import annotate, annotate_codes, raw_from_array
from eegdl.io._channels import is_site, kind_from_name
from eegdl.io._tables import find_table

log = logging.getLogger(__name__)

KEY_COLUMN = "tp9"
_RATES = (220.0, 256.0)  # Of the 2014 headband, and of all later ones.
_GAP = 0.1  # Seconds. Samples arrive in packets, so shorter steps in the time stamps are jitter.


def read_muse(path: Path, sfreq: float | None = None, unit: str = "uV") -> mne.io.BaseRaw:
    """Read time stamps, channels and any marker columns. A jump in the time stamps is annotated as a gap."""
    table = find_table(path, KEY_COLUMN)
    if table is None:
        raise InputError(
            "This is neither a Muse recording (no column TP9) nor a table of recordings (no column named file)."
        )
    clock = [name for name in table.columns if name.lower() in ("timestamps", "timestamp")][:1]
    markers = [name for name in table.columns if name.lower().startswith("marker")]
    others = [name for name in table.columns if name and name not in clock + markers]
    channels = [name for name in others if is_site(name) or kind_from_name(name)]
    if unknown := [name for name in others if name not in channels]:
        log.info(f"Columns that are no channel of a Muse are passed over: {listing(unknown)}.")
    if not clock:
        raise InputError(f"A Muse recording has a column named timestamps. This has {listing(table.columns)}.")
    values = table.numbers(clock + channels + markers)
    steps = np.diff(values[:, 0])
    jumps = np.abs(steps) > _GAP
    regular = steps[~jumps & np.isfinite(steps)]
    if len(regular) < 2 or regular.sum() <= 0:
        raise InputError("The file has too few samples, or its time stamps are not in seconds.")
    if sfreq is None:
        measured = 1 / regular.mean()
        sfreq = min(_RATES, key=lambda rate: abs(rate - measured))
        if abs(measured / sfreq - 1) > 0.01:
            raise InputError(
                f"The time stamps give {measured:.2f} Hz, which is no rate of a Muse: samples may be missing. "
                "Give the true rate with +data.read.sfreq=."
            )
        log.info(f"Muse files state no rate. Their time stamps agree with the headband's {sfreq:g} Hz, which is used.")
    raw = raw_from_array(values[:, 1 : 1 + len(channels)].T, sfreq, channels, unit)
    for codes in values[:, 1 + len(channels) :].T:
        annotate_codes(raw, codes)
    annotate(raw, np.flatnonzero(jumps) + 1, ["BAD_gap"] * int(jumps.sum()))
    return raw
