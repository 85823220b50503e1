"""Figures of the signal itself: class means, their scalp maps, and spectra."""

import numpy as np
import scipy.signal
import torch
from numpy.typing import NDArray

from eegdl.data.windows import Windows
from eegdl.electrodes import scalp_places
from eegdl.nn import BaselineCorrect, Butterworth, Crop, Signal, Stage
from eegdl.nn.examples import evenly
from eegdl.nn.pipeline import Pipeline, batch_size
from eegdl.report.page import Section
from eegdl.report.scalp import SMOOTH, can_map, scalp_map
from eegdl.report.style import colour, panels, styled
from eegdl.training.feature_cache import apply

Array = NDArray[np.floating]

_MOST_CHANNELS = 8
_MAPS = 6
_WILD = 10  # Times the median peak-to-peak amplitude. One window beyond it can outweigh a whole class mean.


def _sampled(windows: Windows) -> tuple[Windows, str]:
    """As many windows of each class as a figure can hold in memory, and which those are."""
    most = max(8, 2 * batch_size(windows.signal.shape) // len(windows.classes))
    y = windows.y
    rows = np.concatenate([evenly(np.flatnonzero(y == i), most) for i in range(len(windows.classes))])
    which = "all windows" if len(rows) == len(y) else f"{len(rows):,} windows spread over the data"
    return windows.take(np.isin(np.arange(len(y)), rows)), which


def _usable(windows: Windows, x: Array) -> tuple[list[Array], str]:
    """Each class's windows without artefacts, and a sentence that counts those."""
    size = np.ptp(x, axis=-1).max(-1)
    keep = (size <= _WILD * np.median(size)) & ~windows.table["artefact"].to_numpy()
    y = windows.y
    for i in range(len(windows.classes)):
        keep |= (y == i) & ~keep[y == i].any()
    dropped = int((~keep).sum())
    note = f" {dropped:,} flagged or wild windows are left out of this figure." if dropped else ""
    return [x[keep & (y == i)] for i in range(len(windows.classes))], note


def _telling(means: Array) -> list[int]:
    """The channels on which ``(classes, channels, ...)`` differ most, in their own order."""
    return sorted(np.argsort(-means.var(0).mean(-1))[:_MOST_CHANNELS])


def _which(signal: Signal) -> str:
    return f" The {_MOST_CHANNELS} channels that differ most." if len(signal.channels) > _MOST_CHANNELS else ""


@styled
def wave_sections(windows: Windows) -> list[Section]:
    """Class means of windows around events, with scalp maps where enough channels have known places."""
    signal = windows.signal
    windows, which = _sampled(windows)
    stages: list[Stage] = [Butterworth(0.5, 30.0, order=2)] if signal.sfreq > 60 and signal.n_times > 15 else []
    steps = "Band-passed at 0.5–30 Hz; " if stages else ""
    if signal.tmin <= -0.1 and signal.times[-1] >= 0 and signal.sfreq >= 10:
        stages.append(BaselineCorrect(-0.1, 0.0))
        steps += "zero is the mean of the 100 ms before the event"
    else:
        steps += "zero is the mean of the window"
    pipeline = Pipeline(signal, [*stages, Crop()])
    groups, note = _usable(windows, apply(pipeline, windows.x, torch.device("cpu")).numpy())
    means = np.stack([group.mean(0) for group in groups])
    times = 1000 * signal.times[signal.span()]
    shown = _telling(means)
    figure, axes = panels(len(shown), 4, 2.0 if len(shown) > 4 else 2.6, sharey=True)
    for ax, channel in zip(axes, shown, strict=True):
        for i, (name, group) in enumerate(zip(windows.classes, groups, strict=True)):
            mean = means[i, channel]
            error = group[:, channel].std(0) / np.sqrt(len(group))
            ax.fill_between(times, mean - error, mean + error, color=colour(i), alpha=0.2, lw=0)
            ax.plot(times, mean, color=colour(i), label=f"{name} ({len(group):,})")
        ax.axhline(0, color="0.8", lw=0.8, zorder=0)
        ax.set_title(signal.channels[channel])
    figure.supxlabel("Time from the event (ms)", fontsize=9)
    figure.supylabel("µV", fontsize=9)
    figure.legend(handles=axes[0].get_lines()[: len(groups)], loc="outside right center")
    caption = f"The mean of {which}, with the standard error. {steps[0].upper()}{steps[1:]}.{_which(signal)}{note}"
    return [Section("Class means", caption, figure), *_scalp_sections(windows, means, times)]


def _scalp_sections(windows: Windows, means: Array, times: Array) -> list[Section]:
    channels = list(scalp_places(windows.signal.channels))
    if not can_map(channels) or len(times) < _MAPS:
        return []
    means = means[:, [windows.signal.channels.index(name) for name in channels]]
    rows = list(zip(windows.classes, means, strict=True))
    if len(rows) == 2:
        rows.append(("difference", means[1] - means[0]))
    spans = np.array_split(np.arange(len(times)), _MAPS)
    waves = np.stack([wave for _, wave in rows])
    values = np.stack([waves[..., span].mean(-1) for span in spans], 1)
    limit = float(np.abs(values).max()) or 1.0
    figure, axes = panels(len(rows) * _MAPS, _MAPS, 1.55)
    for ax, (row, column) in zip(axes, np.ndindex(len(rows), _MAPS), strict=True):
        image = scalp_map(ax, channels, values[row, column], vlim=(-limit, limit), cmap="RdBu_r")
        ax.set_title(f"{times[spans[column][0]]:.0f} to {times[spans[column][-1]]:.0f} ms", fontsize=8)
        if column == 0:
            ax.set_ylabel(rows[row][0])
    figure.colorbar(image, ax=axes, shrink=0.6, label="µV")
    how = "interpolated between" if len(channels) >= SMOOTH else "shown at the nearest of"
    caption = f"The class means over the scalp, {how} {len(channels)} electrodes (dots)."
    return [Section("Scalp maps", caption, figure)]


@styled
def spectrum_section(windows: Windows) -> Section:
    """Class-mean spectra, for rhythms, whose mean wave is nothing."""
    signal = windows.signal
    windows, which = _sampled(windows)
    groups, note = _usable(windows, windows.x[:][..., signal.span()])
    length = min(groups[0].shape[-1], round(2 * signal.sfreq))
    frequencies = np.fft.rfftfreq(length, 1 / signal.sfreq)
    band = (frequencies > 0) & (frequencies <= 70)
    power = np.stack([scipy.signal.welch(group, signal.sfreq, nperseg=length)[1].mean(0)[:, band] for group in groups])
    decibels = 10 * np.log10(np.maximum(power, 1e-6 * np.median(power) + 1e-30))
    shown = _telling(decibels)
    figure, axes = panels(len(shown), 4, 2.0 if len(shown) > 4 else 2.6, sharey=True)
    for ax, channel in zip(axes, shown, strict=True):
        for i, (name, group) in enumerate(zip(windows.classes, groups, strict=True)):
            ax.plot(frequencies[band], decibels[i, channel], color=colour(i), lw=1, label=f"{name} ({len(group):,})")
        ax.set_title(signal.channels[channel])
    figure.supxlabel("Frequency (Hz)", fontsize=9)
    figure.supylabel("dB re 1 µV²/Hz", fontsize=9)
    figure.legend(handles=axes[0].get_lines(), loc="outside right center")
    return Section("Class-mean spectra", f"Welch's method on {which}.{_which(signal)}{note}", figure)
