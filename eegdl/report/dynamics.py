"""Figures of graph measures on the way to a seizure."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from eegdl.functional import morlet
from eegdl.nn import Signal
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled
from eegdl.stats.groups import places_of

_MOST_PANELS = 30
_BINS = 40


@styled
def course_sections(
    subject: str, features: pd.DataFrame, table: pd.DataFrame, zone: Collection[str], preictal: float
) -> list[Section]:
    """The report on one patient's features around seizures. ``preictal`` is that period's length in seconds."""
    interictal = features[table["label"] == "interictal"]
    z = (features - interictal.mean()) / interictal.std().replace(0, np.nan)
    places = places_of(list(features))
    minutes = (table["time"] - table["seizure"]) / 60
    edges = np.linspace(-2.5 * preictal / 60, 0, _BINS + 1)
    bins = pd.cut(minutes, edges, right=False, labels=False)
    centres = (edges[1:] + edges[:-1]) / 2
    measures = list(places.groupby("feature", sort=False))[:_MOST_PANELS]
    figure, axes = panels(len(measures), 5, 1.35, sharex=True, sharey=True)
    for ax, (name, columns) in zip(axes, measures, strict=True):
        over_nodes = z.iloc[:, columns.index].mean(axis=1)
        courses = over_nodes.groupby([bins, table["seizure"]]).mean().unstack().reindex(range(_BINS))
        ax.plot(centres, courses, color="0.75", lw=0.6)
        ax.plot(centres, courses.mean(axis=1), color=colour(0))
        ax.axvspan(-preictal / 60, 0, color=colour(4), alpha=0.2, lw=0)
        ax.set_title(name.replace(":", "\n", 1), fontsize=7)
    figure.supxlabel("Minutes to the onset", fontsize=9)
    caption = (
        "In standard deviations of the inter-ictal time, averaged over nodes. Grey: each seizure. Shaded: pre-ictal."
    )
    sections = [Section(f"{subject}: measures before the onset", caption, figure)]
    nodal = [(name, columns) for name, columns in measures if len(columns) > 1]
    mean = z.groupby(bins).mean().reindex(range(_BINS))
    if nodal:
        nodes = list(nodal[0][1]["electrode"])
        figure, axes = panels(len(nodal), 5, 0.9 + 0.11 * len(nodes), sharex=True, sharey=True)
        for ax, (name, columns) in zip(axes, nodal, strict=True):
            by_node = mean.iloc[:, columns.index].T
            image = ax.pcolormesh(edges, np.arange(len(nodes) + 1), by_node, cmap="RdBu_r", vmin=-3, vmax=3)
            ax.set_title(name.replace(":", "\n", 1), fontsize=7)
        labels = [f"● {node}" if node in zone else node for node in nodes]
        axes[0].set_yticks(np.arange(len(nodes)) + 0.5, labels)
        axes[0].invert_yaxis()
        for ax in axes:
            ax.tick_params(labelsize=7)
        figure.supxlabel("Minutes to the onset", fontsize=9)
        figure.colorbar(image, ax=axes, shrink=0.7, label="Standard deviations")
        sections.append(Section(f"{subject}: nodes before the onset", "The mean over seizures. ●: onset zone.", figure))
    return sections


@styled
def scalogram_section(
    subject: str, x: NDArray[np.float32], signal: Signal, dead: Sequence[str], period: str
) -> Section:
    dead_first = sorted(range(len(x)), key=lambda i: signal.channels[i] not in dead)
    shown = sorted(dead_first[:_MOST_PANELS])
    freqs = np.geomspace(1.5, min(140, 0.45 * signal.sfreq), 32)
    span = signal.span()
    power = morlet(torch.tensor(x[shown]), signal.sfreq, freqs.tolist())[..., span].abs().square()
    decibels = 10 * torch.nn.functional.adaptive_avg_pool1d(power, 240).clamp_min(1e-12).log10().numpy()
    top = np.percentile(decibels, 99.5)
    seconds = (span.stop - span.start) / signal.sfreq
    figure, axes = panels(len(shown), 4, 1.3, sharex=True, sharey=True)
    for ax, i, values in zip(axes, shown, decibels, strict=True):
        image = ax.imshow(
            values, origin="lower", aspect="auto", extent=(0, seconds, -0.5, 31.5), vmin=top - 45, vmax=top
        )
        name = signal.channels[i]
        ax.set_title(
            f"{name}: dead" if name in dead else name, color=colour(1) if name in dead else "black", fontsize=9
        )
        ax.set_yticks(range(0, 32, 10), [f"{frequency:.3g}" for frequency in freqs[::10]])
    figure.supxlabel("Seconds", fontsize=9)
    figure.supylabel("Hz", fontsize=9)
    figure.colorbar(image, ax=axes, shrink=0.7, label="dB")
    verdict = f"Dead channels, which data.channels can leave out: {', '.join(dead)}." if dead else "No channel is dead."
    return Section(f"{subject}: scalogram", f"Morlet power in one {period} window. {verdict}", figure)
