"""The signals and powers of frequency bands, by FFT and by wavelet levels."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eegdl.data.continuous import Continuous
from eegdl.errors import InputError
from eegdl.report.page import Section, formatted
from eegdl.report.quantitative import band_sections
from eegdl.stats.bands import METHODS, band_levels, band_signals
from eegdl.workflows.config import Config
from eegdl.workflows.data import group_of, recordings_of, store_of
from eegdl.workflows.findings import Findings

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
                power = np.square(np.concatenate([own[band] for own in parts])).mean()
                rows.append((channel, method, band, *(edges if method == "fft" else octaves), power))
    table = pd.DataFrame(rows, columns=["channel", "method", "band", "low", "high", "power"])
    return table.assign(relative=table["power"] / table.groupby(["channel", "method"])["power"].transform("sum"))


def analyse(config: Config, bands: Bands, wavelet: str) -> Findings:
    tables: list[pd.DataFrame] = []
    bands = {name: edges for name, edges in dict(bands).items() if edges is not None}
    for recording in reversed(recordings_of(config)):
        signal = Continuous.of(recording, config["data"]["channels"], store_of(config))
        stretches = [part for part in signal.stretches if part.stop - part.start >= _SHORTEST * signal.sfreq]
        if not stretches:
            raise InputError(f"{recording.name} has no {_SHORTEST:g} unbroken seconds, which the slow bands need.")
        which = {"recording": recording.name, "subject": recording.subject, "group": group_of(config, recording)}
        tables.insert(
            0, pd.concat([pd.DataFrame(which, [0]), _powers(signal, stretches, bands, wavelet)], axis=1).fillna(which)
        )
    powers = pd.concat(tables, ignore_index=True)
    x = signal.x[:, stretches[0]][:, : round(5 * _SHORTEST * signal.sfreq)]
    middle = slice(first := (x.shape[1] - (length := int(_SHORTEST * signal.sfreq))) // 2, first + length)
    split = {m: {b: y[:, middle] for b, y in band_signals(x, signal.sfreq, bands, m, wavelet).items()} for m in METHODS}
    index = pd.MultiIndex.from_product(
        [signal.channels, (stretches[0].start + first + np.arange(length)) / signal.sfreq]
    )
    excerpt = pd.DataFrame({f"{band}_{m}": y.ravel() for m in METHODS for band, y in split[m].items()}, index)
    means = powers.groupby(["band", "method", "low", "high", "group"], sort=False)["power"].mean().unstack(sort=False)
    caption = (
        "Mean power in µV² for each group. The wavelet's levels are octaves, so its edges are not those asked for."
    )
    last = {method: {band: y[-1] for band, y in own.items()} for method, own in split.items()}
    sections = band_sections(f"{signal.name}, {signal.channels[-1]}", x[-1, middle], last, signal.sfreq, powers)
    files = {"band_powers.csv": powers, "band_signals.csv": excerpt.reset_index(names=["channel", "time"])}
    return Findings([Section("Band powers by group", caption, table=formatted(means.reset_index())), *sections], files)
