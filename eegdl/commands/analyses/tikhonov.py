"""Recordings through a Tikhonov filter, written out again."""

import functools
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.config import Config
from eegdl.config.data import data_of
from eegdl.data.continuous import Continuous
from eegdl.data.recordings import Recording
from eegdl.data.settings import DataSettings
from eegdl.errors import InputError, check_choice
from eegdl.experiment.loading import recordings_of
from eegdl.files import atomic
from eegdl.io.tables import stem_of
from eegdl.nn.examples import evenly
from eegdl.report.findings import Findings
from eegdl.report.page import Section, formatted
from eegdl.report.quantitative import tikhonov_section
from eegdl.stats import l_curve, tikhonov

log = logging.getLogger(__name__)

_MOST_FIGURES = 12
_SAMPLE = 12  # Windows from which the L-curve is drawn.


@dataclass(frozen=True)
class _Filter:
    form: str
    window: float

    def pieces(self, signal: Continuous) -> list[slice]:
        size = max(4, round(self.window * signal.sfreq))
        pieces = []
        for stretch in signal.stretches:
            pieces += [slice(i, min(i + size, stretch.stop)) for i in range(stretch.start, stretch.stop, size)]
        return pieces

    def curve(self, signal: Continuous) -> pd.DataFrame:
        pieces = self.pieces(signal)
        longest = max((piece.stop - piece.start for piece in pieces), default=0)
        whole = np.flatnonzero([piece.stop - piece.start == longest for piece in pieces])
        x = np.array([signal.x[:, pieces[i]] for i in evenly(whole, _SAMPLE)]) if pieces else np.zeros(1)
        return l_curve(x - x.mean(-1, keepdims=True), self.form)

    def apply(self, signal: Continuous, alpha: float) -> NDArray[np.float32]:
        """Filter a recording. Smoothing takes each unbroken stretch whole, and so leaves no step between windows."""
        y = signal.x.copy()
        for piece in signal.stretches if self.form == "smoothing" else self.pieces(signal):
            mean = signal.x[:, piece].mean(1, keepdims=True)
            y[:, piece] = mean + tikhonov(signal.x[:, piece] - mean, alpha, self.form)
        return y


def _write(data: DataSettings, recording: Recording, chosen: _Filter, alpha: float, path: Path) -> None:
    """Write a filtered recording. It is filtered again here, so that only one is in memory at a time."""
    signal = Continuous.of(recording, data.channels, data.open_store())
    raw = recording.raw().load_data(verbose="error")
    change = chosen.apply(signal, alpha) - signal.x
    picks = list(map(raw.ch_names.index, signal.channels))
    raw.apply_function(lambda x: x + 1e-6 * change, picks, channel_wise=False, verbose="error")
    with atomic(path) as temporary, mne.use_log_level("error"):
        try:
            if path.suffix == ".edf":
                raw.export(temporary, "edf", physical_range="channelwise")
            else:
                named = temporary.with_name(f"{temporary.name}_raw.fif")  # MNE insists on the ending.
                raw.save(named)
                named.replace(temporary)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{recording.name} cannot be written as {path.suffix}: {error} Set analysis.write=."
            ) from error


def analyse(config: Config, form: str, alpha: float | None, window: float, write: str | None) -> Findings:
    check_choice("analysis.write", write, ["fif", "edf", None])
    chosen = _Filter(form, window)
    rows = []
    curves = []
    figures = list[Section]()
    files = dict[str, Any]()
    data = data_of(config)
    for recording in recordings_of(data):
        signal = Continuous.of(recording, data.channels, data.open_store())
        try:
            curve = chosen.curve(signal).assign(recording=recording.name)
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
        curves.append(curve)
        corner = curve.loc[curve["curvature"].idxmax()]
        if alpha is None and corner["curvature"] <= 0:
            log.warning(f"{recording.name}: The L-curve has no corner, as after a low-pass. Set analysis.alpha=.")
        strength = corner["alpha"] if alpha is None else alpha
        y = chosen.apply(signal, strength)
        x = signal.x
        rows.append((recording.name, strength, np.corrcoef(x.ravel(), y.ravel())[0, 1], float((y - x).std())))
        if len(figures) < _MOST_FIGURES:
            i = int(np.argsort(x.std(1))[len(x) // 2])
            figures.append(
                tikhonov_section(f"{recording.name}, {signal.channels[i]}", x[i], y[i], signal.sfreq, curve, strength)
            )
        if write:
            stem = Path(recording.name).with_name(stem_of(Path(recording.name))).as_posix().replace("../", "")
            if any(name.startswith(f"cleaned/{stem}_") for name in files):
                stem += f"-{len(rows)}"
            name = f"cleaned/{stem}_{'raw.fif' if write == 'fif' else 'eeg.edf'}"
            files[name] = functools.partial(_write, data, recording, chosen, strength)
    table = pd.DataFrame(rows, columns=["recording", "alpha", "correlation", "change_uV"])
    caption = f"The {form} form: the α used, the correlation of output and input, and the size of their difference."
    sections = [Section("The filter", caption, table=formatted(table)), *figures]
    return Findings(sections, {"tikhonov.csv": table, "l_curve.csv": pd.concat(curves), **files})
