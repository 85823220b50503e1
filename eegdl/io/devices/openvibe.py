"""The CSV files of OpenViBE's file writer."""

import re

from eegdl.io.arrays import Opened, annotate, declared
from eegdl.io.clocks import annotate_irregular_steps
from eegdl.io.codes import marker_names, runs_of
from eegdl.io.sample_tables import columns_with, looks_numeric
from eegdl.io.table_samples import Samples, is_marker_column
from eegdl.io.tables import Text, key

_TIME = re.compile(r"time:(\d+(?:\.\d+)?)_?hz")
_NO_CHANNELS = ("epoch", "event_id", "event_date", "event_duration")


def is_openvibe(text: Text) -> bool:
    table = text.with_column({"epoch"})
    return table is not None and any(_TIME.fullmatch(key(name)) for name in table.columns)


def read_openvibe(text: Text, sfreq: float | None = None, unit: str = "uV", markers: object = None) -> Opened:
    """Read OpenViBE's CSV.

    The time column's name has the rate. Stimulations of one sample share a cell, with colons between.
    """
    table = text.with_column({"epoch"})
    assert table is not None
    time = next(name for name in table.columns if _TIME.fullmatch(key(name)))
    numeric = columns_with(text, table, looks_numeric) - {"", time}
    columns = [name for name in table.columns if name in numeric and key(name) not in _NO_CHANNELS]
    channels = [name for name in columns if not is_marker_column(name)]
    events = table.named("event_id")
    samples = Samples(table, [time, *channels], events, markers=marker_names(markers))
    scales = [declared(unit)] * len(channels)
    rate = float(_TIME.findall(key(time))[0]) if sfreq is None else sfreq
    raw = samples.raw(channels, rate, channels, scales)
    for name in events:
        starts, (cells,) = runs_of([samples.track(name)], raw.n_times)
        codes = []
        for start, cell in zip(starts, cells, strict=True):
            codes += [(start, code) for code in cell.split(":") if code]
        annotate(raw, [start for start, _ in codes], [code for _, code in codes])
    annotate_irregular_steps(raw, samples.track(time))
    return samples.opened(raw, scales)
