"""Figures of a library of templates, and of detections."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eegdl.report.page import Section
from eegdl.report.scalp import can_map, scalp_map
from eegdl.report.style import colour, panels, styled
from eegdl.templates.detection import Trace
from eegdl.templates.library import Library

# Detections in one figure, and in all.
_PAGE = 24
_MOST = 96


def _milliseconds(library: Library) -> np.ndarray:
    length = library.templates.shape[1]
    return 1000 * (np.arange(length) - length // 2) / library.sfreq


@styled
def library_section(library: Library) -> Section:
    figure, axes = panels(2, 2, 2.6, sharey=True)
    for i, (ax, name) in enumerate(zip(axes, ("templates", "background"), strict=True)):
        segments = getattr(library, name)
        times = _milliseconds(library)
        if len(segments):
            mean = segments.mean(0)
            spread = segments.std(0)
            ax.plot(times, segments[-60:].T, color="0.85", lw=0.5, zorder=0)
            ax.fill_between(times, mean - spread, mean + spread, color=colour(i), alpha=0.25, lw=0)
            ax.plot(times, mean, color=colour(i))
        ax.set(title=f"{name.capitalize()} ({len(segments)})", xlabel="ms from the peak")
    axes[0].set_ylabel("Standard deviations")
    return Section("The library", f"{library.channel} at {library.sfreq:g} Hz: the mean and its spread.", figure)


@styled
def detection_sections(detections: pd.DataFrame, trace: Trace, library: Library, stimuli: ArrayLike) -> list[Section]:
    figure, (ax,) = panels(1, 1, 2.0)
    ax.plot(np.arange(trace.z.shape[1]) / trace.sfreq, trace.z[trace.row], color="0.6", lw=0.4)
    top = 2 * float(library.mean.max())
    ax.vlines(np.asarray(stimuli), -top, -0.75 * top, color="black", lw=1)
    ax.plot(detections["time"], detections["height"].clip(upper=0.95 * top), "v", color=colour(1), ms=5)
    ax.set(xlabel="Seconds", ylabel="Standard deviations", ylim=(-top, top))
    sections = [Section("The recording", f"{library.channel}, with the detections (▼) and any stimuli (|).", figure)]
    mapped = can_map(trace.channels)
    panels_each = 2 if mapped else 1
    for start in range(0, min(len(detections), _MOST), _PAGE):
        page = detections.iloc[start : start + _PAGE]
        count = max(4, len(page)) * panels_each
        figure, axes = panels(count, 4 * panels_each, 1.15, width_ratios=[2, 1] * 4 if mapped else None)
        for unused in axes[len(page) * panels_each :]:
            unused.set_axis_off()
        for i, row in enumerate(page.itertuples()):
            ax = axes[i * panels_each]
            peak = round(row.time * trace.sfreq)
            ax.plot(_milliseconds(library), library.templates[row.template], color=colour(0), lw=0.9)
            ax.plot(_milliseconds(library), trace.segments(np.array([peak]))[0], color=colour(1), lw=0.9)
            ax.set_title(f"{row.time:.2f} s, r = {row.correlation:.2f}", fontsize=8)
            ax.tick_params(labelsize=7)
            if mapped:
                limit = float(np.abs(trace.z[:, peak]).max())
                scalp_map(axes[2 * i + 1], trace.channels, trace.z[:, peak], vlim=(-limit, limit), cmap="RdBu_r")
        caption = "Each segment (orange) over its template (blue), in ms from the peak"
        if mapped:
            caption += ", and the scalp at the peak"
        sections.append(
            Section(f"Detections {start + 1} to {start + len(page)} of {len(detections)}", f"{caption}.", figure)
        )
    return sections
