"""The history of a sweep."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.ticker import MaxNLocator

from eegdl.report.page import Section, formatted
from eegdl.report.style import colour, panels, styled
from eegdl.tasks.task import Task


@styled
def sweep_sections(
    trials: pd.DataFrame, importance: Mapping[str, float], best: int, commands: Mapping[str, str], task: Task
) -> list[Section]:
    metric = task.headline
    title = task.headline_title
    complete = trials[trials["state"] == "complete"]
    pruned = trials[trials["state"] == "pruned"]
    failed = trials[trials["state"] == "fail"]
    figure, axes = panels(2 if importance else 1, 2, 2.8)
    axes[0].plot(pruned["trial"], pruned[metric], "x", color="0.6", label="pruned, on its first folds")
    axes[0].plot(complete["trial"], complete[metric], "o", color=colour(0), label="complete")
    axes[0].step(complete["trial"], complete[metric].cummax(), where="post", color=colour(1), label="best so far")
    axes[0].set(xlabel="Trial", ylabel=f"Validation {title}")
    axes[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside lower center", ncols=3)
    if importance:
        axes[1].barh(list(importance)[::-1], list(importance.values())[::-1], color=colour(0))
        axes[1].set_xlabel("Importance")
    caption = (
        f"Of {len(trials)} trials, {len(pruned)} were pruned and {len(failed)} failed. Being the best of many, the "
        f"validation {title} of trial {best} is too high: the figure to report is the held-out one."
    )
    top = complete.nlargest(5, metric).drop(columns=["state", "folds", "error"])
    return [
        Section("The best trials", caption, table=formatted(top)),
        Section("History and importance", "With few trials, the importance is only a hint.", figure),
        Section("Repeating the best trial", f"This gives its validation {title} again.", code=commands["trial"]),
        Section(
            "Its settings on all the data",
            "Scores from this are too high, as the search saw them.",
            code=commands["all_data"],
        ),
    ]
