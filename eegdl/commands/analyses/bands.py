"""The signals and powers of frequency bands, by FFT and by wavelet levels."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eegdl.config import Config
from eegdl.config.data import data_of
from eegdl.data.continuous import Continuous
from eegdl.data.labels import column_value
from eegdl.data.recordings import Recording
from eegdl.errors import InputError
from eegdl.experiment.loading import recordings_of
from eegdl.report.findings import Findings
from eegdl.report.page import Section, formatted
from eegdl.report.quantitative import band_sections
from eegdl.stats.bands import METHODS, band_levels, band_signals

Bands = Mapping[str, Sequence[float]]

_SHORTEST = 4.0  # Seconds of an unbroken stretch that is used, and of the excerpt.


def _powers(signal: Continuous, stretches: Sequence[slice], bands: Bands, wavelet: str) -> pd.DataFrame:
    rows = []
    for channel, x in zip(signal.channels, signal.x, strict=True):
        for method in METHODS:
            parts = [band_signals(x[part] - x[part].mean(), signal.sfreq, bands, method, wavelet) for part in stretches]
            for band, edges in bands.items():
                levels = band_levels(bands, signal.sfreq)[band]
                octaves = signal.sfreq / 2 ** (max(levels) + 1), signal.sfreq / 2 ** min(levels)
                power = np.square(np.concatenate([by_band[band] for by_band in parts])).mean()
                rows.append((channel, method, band, *(edges if method == "fft" else octaves), power))
    table = pd.DataFrame(rows, columns=["channel", "method", "band", "low", "high", "power"])
    return table.assign(relative=table["power"] / table.groupby(["channel", "method"])["power"].transform("sum"))


def _long_stretches(signal: Continuous) -> list[slice]:
    stretches = [part for part in signal.stretches if part.stop - part.start >= _SHORTEST * signal.sfreq]
    if not stretches:
        raise InputError(f"{signal.name} has no {_SHORTEST:g} unbroken seconds, which the slow bands need.")
    return stretches


def _excerpt(
    signal: Continuous, bands: Bands, wavelet: str, powers: pd.DataFrame
) -> tuple[pd.DataFrame, list[Section]]:
    """A few seconds of every band, from the middle of a longer piece so that no edge shows; and the figures."""
    stretch = _long_stretches(signal)[0]
    x = signal.x[:, stretch][:, : round(5 * _SHORTEST * signal.sfreq)]
    length = int(_SHORTEST * signal.sfreq)
    first = (x.shape[1] - length) // 2
    middle = slice(first, first + length)
    columns: dict[str, np.ndarray] = {}
    last_channel = {}
    for method in METHODS:
        by_band = band_signals(x, signal.sfreq, bands, method, wavelet)
        columns |= {f"{band}_{method}": y[:, middle].ravel() for band, y in by_band.items()}
        last_channel[method] = {band: y[-1, middle] for band, y in by_band.items()}
    times = (stretch.start + first + np.arange(length)) / signal.sfreq
    table = pd.DataFrame(columns, pd.MultiIndex.from_product([signal.channels, times]))
    title = f"{signal.name}, {signal.channels[-1]}"
    sections = band_sections(title, x[-1, middle], last_channel, signal.sfreq, powers)
    return table.reset_index(names=["channel", "time"]), sections


def _group_of(config: Config, recording: Recording) -> str:
    """A recording's value in the column that ``data.label`` names, by default ``label``; or else ``all``."""
    column = config["data"]["label"]
    try:
        return column_value(recording, column or "label") if column or "label" in recording.columns else "all"
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None


def analyse(config: Config, bands: Bands, wavelet: str) -> Findings:
    bands = {name: edges for name, edges in dict(bands).items() if edges is not None}
    tables: list[pd.DataFrame] = []
    data = data_of(config)
    store = data.open_store()
    for recording in reversed(recordings_of(data)):  # The first is read last, and stays in memory for the excerpt.
        signal = Continuous.of(recording, data.channels, store)
        stretches = _long_stretches(signal)
        source = {"recording": recording.name, "subject": recording.subject, "group": _group_of(config, recording)}
        table = _powers(signal, stretches, bands, wavelet)
        tables.insert(0, pd.concat([pd.DataFrame(source, table.index), table], axis=1))
    powers = pd.concat(tables, ignore_index=True)
    excerpt, sections = _excerpt(signal, bands, wavelet, powers)
    means = powers.groupby(["band", "method", "low", "high", "group"], sort=False)["power"].mean().unstack(sort=False)
    caption = (
        "Mean power in µV² for each group. The wavelet's levels are octaves, so its edges are not those asked for."
    )
    headline = Section("Band powers by group", caption, table=formatted(means.reset_index()))
    return Findings([headline, *sections], {"band_powers.csv": powers, "band_signals.csv": excerpt})
