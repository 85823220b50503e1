"""The Muse headband, as muse-lsl and Mind Monitor save it."""

import logging
from dataclasses import replace

import numpy as np

from eegdl.client.channel_kinds import kind_from_name
from eegdl.electrodes import is_site
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, Track, annotate, declared
from eegdl.io.clocks import HEAD, annotate_jumps, in_seconds
from eegdl.io.codes import annotate_codes, marker_names
from eegdl.io.sample_tables import is_dated
from eegdl.io.table_samples import Samples, is_marker_column
from eegdl.io.tables import Text, key

log = logging.getLogger(__name__)

_RATES = (220.0, 256.0)  # Of the 2014 headband, and of all later ones.
_JITTER = 0.1  # Seconds. Samples arrive by radio in packets, so shorter steps in the time stamps are no gap.


def _rate(clock: Track) -> float:
    steps = np.diff(clock(0, HEAD))
    regular = steps[np.abs(steps) <= _JITTER]
    if len(regular) < 2 or regular.sum() <= 0:
        raise InputError(
            "Its time stamps are too few or too coarse to give the rate, as after a spreadsheet has rounded them. If "
            "it has a row for every sample, give the rate with +data.read.sfreq=256."
        )
    measured = 1 / regular.mean()
    sfreq = min(_RATES, key=lambda rate: abs(rate - measured))
    if abs(measured / sfreq - 1) > 0.01:
        raise InputError(
            f"The time stamps give {measured:.2f} Hz, which is no rate of a Muse: samples may be missing. "
            "Give the true rate with +data.read.sfreq=."
        )
    log.info(f"Muse files state no rate. Their time stamps agree with the headband's {sfreq:g} Hz, which is used.")
    return sfreq


def is_muse(text: Text) -> bool:
    table = text.with_column({"tp9"})
    return table is not None and bool(table.named("timestamps", "timestamp")) and sum(map(is_site, table.columns)) <= 4


def read_muse(text: Text, sfreq: float | None = None, unit: str = "uV", markers: object = None) -> Opened:
    """Read the CSV form that muse-lsl writes."""
    table = text.with_column({"tp9"})
    assert table is not None
    if not any(key(name).startswith("marker") for name in table.columns):
        # If markers start after the header was written, later rows have a cell more.
        header = table.columns if table.columns[-1] else table.columns[:-1]
        table = replace(table, columns=(*header, "Marker", ""))
    stamps = table.named("timestamps", "timestamp")[0]
    codes = [name for name in table.columns if key(name).startswith("marker")]
    named = marker_names(markers)
    others = [name for name in table.columns if name and name not in (stamps, *codes) and not is_marker_column(name)]
    channels = [name for name in others if is_site(name) or kind_from_name(name)]
    unknown = [name for name in others if name not in channels and key(name) not in map(key, named)]
    if unknown:
        log.warning(
            f"{text.path.name}: Columns that are no channel of a Muse are passed over: {listing(unknown)}. "
            "+data.read.markers= reads one as markers."
        )
    if is_dated(text, table, stamps):
        samples = Samples(table, channels, codes, dated=stamps, markers=named)
    else:
        samples = Samples(table, [stamps, *channels], codes, markers=named)
    clock = in_seconds(samples.track(stamps))
    scales = [declared(unit)] * len(channels)
    raw = samples.raw(channels, _rate(clock) if sfreq is None else sfreq, channels, scales)
    for name in [] if named else codes:
        annotate_codes(raw, samples.track(name))
    annotate_jumps(raw, clock, _JITTER)
    return samples.opened(raw, scales)


def is_mind_monitor(text: Text) -> bool:
    table = text.with_column({"raw_tp9"})
    return table is not None and bool(table.named("timestamp"))


def _check_interval(clock: Track) -> None:
    """Refuse a file with no raw signal. Mind Monitor saves every sample only if it is told to."""
    steps = np.diff(clock(0, HEAD))
    if len(steps) and np.median(steps) > _JITTER:
        raise InputError(
            f"It has a row every {np.median(steps):.2g} s, and so no raw signal. In Mind Monitor's settings, set the "
            "recording interval to Constant, and record again."
        )


def read_mind_monitor(text: Text, sfreq: float | None = None, unit: str = "uV", markers: object = None) -> Opened:
    """Read Mind Monitor's raw signal, and not its band powers. Events have rows of their own."""
    table = text.with_column({"raw_tp9"})
    assert table is not None
    stamps = table.named("timestamp")[0]
    channels = [name for name in table.columns if key(name).startswith("raw_")]
    if not is_dated(text, table, stamps):
        raise InputError("Its time stamps are no times of day. A spreadsheet may have changed them: use the original.")
    elements = table.named("elements")
    samples = Samples(table, channels, elements, dated=stamps, has_event_rows=True, markers=marker_names(markers))
    clock = samples.track(stamps)
    _check_interval(clock)
    scales = [declared(unit)] * len(channels)
    names = [name[len("raw_") :] for name in channels]
    raw = samples.raw(channels, _rate(clock) if sfreq is None else sfreq, names, scales)
    events = [(sample, word) for sample, word in samples.events if not word.startswith("/muse/")]
    if len(events) < len(samples.events):
        log.info("The headband's own events, such as blinks and connections, are passed over.")
    annotate(raw, [min(sample, raw.n_times - 1) for sample, _ in events], [word for _, word in events])
    annotate_jumps(raw, clock, _JITTER)
    return samples.opened(raw, scales)
