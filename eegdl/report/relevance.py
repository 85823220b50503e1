"""What the decoder uses."""

import pandas as pd
from matplotlib.axes import Axes

from eegdl.report.page import Section
from eegdl.report.scalp import can_map, scalp_map
from eegdl.report.style import colour, panels, styled
from eegdl.tasks.task import Task

_MOST_CHANNELS = 16


def _bars(ax: Axes, parts: pd.DataFrame, title: str) -> None:
    names = parts["part"].str.removesuffix(" Hz")
    ax.bar(names, parts["relevance"], 0.8, yerr=parts["standard_error"], color=colour(0), ecolor="0.3")
    ax.tick_params("x", labelrotation=90 if len(parts) > 8 else 0)
    ax.set(xlabel=title)


@styled
def relevance_section(table: pd.DataFrame, n_windows: int, task: Task, tested: str) -> Section:
    whole, channels, times, bands = (table[table["axis"] == axis] for axis in ("all", "channel", "time", "frequency"))
    has_map = can_map(list(channels["part"]))
    figure, axes = panels(has_map + 2 + (not times.empty), 2 if has_map and not times.empty else 3, 2.7)
    unit = f"{task.agreement_unit} lost"
    if has_map:
        limit = channels["relevance"].abs().max() or 1.0
        ax = axes.pop(0)
        image = scalp_map(ax, list(channels["part"]), channels["relevance"], vlim=(-limit, limit), cmap="RdBu_r")
        figure.colorbar(image, ax=ax, shrink=0.8, label=unit)
    title = "Channel" if len(channels) <= _MOST_CHANNELS else f"The {_MOST_CHANNELS} most relevant channels"
    _bars(axes[0], channels.nlargest(_MOST_CHANNELS, "relevance").sort_index(), title)
    if not times.empty:
        widths = times["stop"] - times["start"]
        centres = times["start"] + widths / 2
        axes[1].bar(
            centres, times["relevance"], 0.9 * widths, yerr=times["standard_error"], color=colour(0), ecolor="0.3"
        )
        axes[1].set(xlabel="Time (s)")
    _bars(axes[-1], bands, "Frequency (Hz)")
    for ax in axes:
        ax.axhline(0, color="0.4", lw=0.8)
        ax.set(ylabel=unit)
    caption = (
        f"On {n_windows:,} {tested} windows, {task.agreement_words} "
        f"{whole['relevance'].iloc[0]:.2f}. Each bar is how much of that is lost when one part of a window is swapped "
        "for another window's, with its standard error. A part that only cancels noise can count too. relevance.csv "
        "has the figures."
    )
    return Section("What the decoder uses", caption, figure)
