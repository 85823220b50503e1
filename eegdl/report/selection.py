"""What the folds chose, and the grid of alternatives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.patches import Patch

from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled
from eegdl.tasks.task import Task

_MOST_FEATURES = 20
_MOST_PANELS = 24


@styled
def selection_section(selection: pd.DataFrame) -> Section:
    model = selection["model"].iloc[0]
    of_model = selection[selection["model"] == model]
    top = of_model.head(_MOST_FEATURES)
    figure, (ax,) = panels(1, 1, 0.6 + 0.17 * len(top))
    ax.barh(top["feature"], top["share"], color=colour(0))
    ax.set(xlabel="Share of the folds that selected it", xlim=(0, 1), ylim=(len(top) - 0.4, -0.6))
    caption = (
        f"Those that {model} selected most often, each fold on its own training data. {len(of_model):,} were selected "
        "at least once; selection.csv has them all."
    )
    return Section("Selected features", caption, figure)


def chosen_section(chosen: pd.DataFrame) -> Section:
    counts = chosen.groupby("model", sort=False)["chosen"].value_counts().reset_index()
    table = counts.set_axis(["Model", "Setting", "Folds"], axis=1)
    caption = "Each fold took the setting with the lowest validation loss."
    if table["Setting"].str.contains("Alarm.", regex=False).any():
        caption = "Each fold chose on validation: a model's setting by the loss, and the alarm's by its events' F1."
    return Section("Chosen settings", caption, table=table)


def grid_table(scores: pd.DataFrame, axes: Sequence[str], metric: str) -> pd.DataFrame:
    """The grid's scores, a row for each cell and model, from each fold's ``score``."""
    summary = scores.groupby([*axes, "model"], sort=False)["score"].describe()
    table = summary[["count", "mean", "std", "25%", "50%", "75%"]]
    return table.set_axis(["folds", metric, "sd", "q1", "median", "q3"], axis=1).astype({"folds": int}).reset_index()


@styled
def grid_sections(scores: pd.DataFrame, axes: Sequence[str], task: Task) -> list[Section]:
    title = task.headline_title
    longest = max(axes, key=lambda name: scores[name].nunique())
    models = list(scores["model"].unique())
    values = list(scores[longest].unique())
    others = [name for name in axes if name != longest]
    cells = list(scores.groupby(others, sort=False)) if others else [((), scores)]
    cells = cells if len(cells) <= _MOST_PANELS else [((), scores)]
    figure, plots = panels(len(cells), 6, 0.9 + 0.13 * len(values) * len(models), sharex=True, sharey=True)
    for ax, (key, cell) in zip(plots, cells, strict=True):
        for (value, model), fold_scores in cell.groupby([longest, "model"])["score"]:
            i = models.index(model)
            width = 0.8 / len(models)
            ax.boxplot(
                fold_scores,
                positions=[values.index(value) - 0.4 + (i + 0.5) * width],
                widths=0.85 * width,
                orientation="horizontal",
                patch_artist=True,
                showfliers=False,
                showcaps=False,
                manage_ticks=False,
                boxprops={"facecolor": colour(i), "linewidth": 0},
                whiskerprops={"color": colour(i), "linewidth": 0.8},
                medianprops={"color": "black"},
            )
        ax.axvline(task.chance, color="0.7", ls=":")
        ax.set_yticks(range(len(values)), values)
        ax.set(xlabel=title, ylim=(len(values) - 0.5, -0.5))
        ax.set_title("\n".join(f"{name}={value}" for name, value in zip(others, key, strict=False)), fontsize=8)
    handles = [Patch(color=colour(i), label=name) for i, name in enumerate(models)]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(models))
    means = scores.groupby([*axes, "model"], sort=False)["score"].mean().unstack(sort=False)[models]
    table = means.map(lambda score: "n/a" if np.isnan(score) else f"{score:.3f}").reset_index()
    caption = (
        f"Each fold's held-out {title}, on the same folds for every cell. The best of many is too high by luck: to "
        "pick a setting, use choose= or eegdl sweep. grid.csv has the figures."
    )
    return [Section("The grid", caption, figure), Section("The grid's means", f"Mean held-out {title}.", table=table)]
