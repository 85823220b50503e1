"""The score against the length of calibration."""

import pandas as pd

from eegdl.report.page import Section
from eegdl.report.style import colour, logarithmic, panels, styled
from eegdl.tasks.task import Task


@styled
def learning_curve_section(curve: pd.DataFrame, task: Task) -> Section:
    figure, (ax,) = panels(1, 1, 3.0)
    for i, (training, rows) in enumerate(curve.groupby("training", sort=False)):
        by_subject = rows.pivot_table(task.headline, "seconds", "subject")
        ax.plot(by_subject, ".-", color=colour(i), alpha=0.25, lw=0.8)
        ax.plot(by_subject.mean(axis=1), "o-", color=colour(i), lw=2.2, label=training)
    logarithmic(ax, "x")
    ax.set(xticks=curve["seconds"].unique(), xlabel="Calibration (s)", ylabel=f"Held-out {task.headline_title}")
    ax.legend()
    by_subject = curve.pivot_table(task.headline, ["seconds", "windows", "subject"], "training")
    means = by_subject.groupby(["seconds", "windows"]).mean().map("{:.3f}".format).reset_index()
    table = means.assign(seconds=means["seconds"].map("{:g}".format)).rename(columns=str.capitalize)
    caption = (
        f"Mean held-out {task.headline_title} when each fold trains on only its first windows. The thin lines are the "
        "subjects. learning_curve.csv has each fold."
    )
    return Section("Learning curve", caption, figure, table)
