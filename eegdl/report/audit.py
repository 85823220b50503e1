"""The audit of leakage."""

import numpy as np
import pandas as pd

from eegdl.evaluation.audit import Audit
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled
from eegdl.tasks.task import Task

_PROTOCOLS = {
    "select_first": "LEAKY: selected and scaled before the split",
    "random_windows": "LEAKY: windows split at random",
    "training_data": "LEAKY: scored on the training data",
}


@styled
def audit_section(audit: Audit, task: Task) -> Section:
    title = task.headline_title
    rows = {"Honest": audit.honest, **{_PROTOCOLS[name]: aucs for name, aucs in audit.leaky.items()}}
    table = pd.DataFrame.from_dict(rows, orient="index")
    primary = next(iter(audit.honest))
    figure, axes = panels(2 if audit.permuted else 1, 2, 2.3)
    bars = axes[0].barh(table.index, table[primary], color=[colour(0), *["0.75"] * len(audit.leaky)])
    axes[0].bar_label(bars, fmt="%.2f", padding=3)
    axes[0].axvline(task.chance, color="0.4", ls=":")
    lowest = min(0, *table[primary], *audit.permuted)
    axes[0].set(xlabel=f"{title} of {primary}", xlim=(lowest, 1.12), ylim=(len(table) - 0.4, -0.6))
    caption = (
        f"{title} over {audit.n_folds} fold(s). Leaky figures are what a wrong protocol would claim: never report them."
    )
    if audit.permuted:
        axes[1].hist(audit.permuted, np.linspace(lowest, 1, 41).tolist(), color="0.75", label="permuted labels")
        axes[1].axvline(audit.honest[primary], color=colour(0), label="honest")
        axes[1].set(xlabel=f"{title} of {primary}", ylabel="Permutations")
        figure.legend(loc="outside upper center", ncols=2)
        caption += (
            f" With the labels permuted {len(audit.permuted)} times, and everything fitted again, {primary} averages "
            f"{np.mean(audit.permuted):.3f}: p = {audit.p:.3g}."
        )
    return Section("Audit of leakage", caption, figure, table.map("{:.3f}".format).reset_index(names="Protocol"))
