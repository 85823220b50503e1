"""Alarms, and each patient's risk over time."""

import numpy as np
import pandas as pd

from eegdl.report.page import Section, formatted
from eegdl.report.style import colour, panels, styled

_MOST_PATIENTS = 24
_COLUMNS = {
    "model": "Model",
    "subject": "Patient",
    "caught": "Seizures",
    "false_alarms_per_hour": "False/h",
    "time_in_warning": "In warning",
    "lead_minutes": "Lead, min",
    "p": "p",
    "window_sensitivity": "Sens.",
    "window_specificity": "Spec.",
    "weighted_distance": "Distance",
}


@styled
def alarm_sections(windows: pd.DataFrame, scores: pd.DataFrame, step: float, level: float, name: str) -> list[Section]:
    table = scores.assign(caught=scores["predicted"].astype(str) + " of " + scores["seizures"].astype(str))
    caption = (
        "Held-out seizures that got an alarm, false alarms per hour away from seizures, the share of the time under "
        "warning, the median time from alarm to onset, and p against warning at random for as long. The last three "
        "columns count windows."
    )
    model = windows["model"].iloc[0]
    patients = list(windows[(windows["model"] == model) & (windows["repeat"] == 0)].groupby("subject"))[:_MOST_PATIENTS]
    figure, axes = panels(len(patients), 1, 2.2)
    for ax, (subject, own) in zip(axes, patients, strict=True):
        own = own.sort_values("time")
        hours = own["time"].to_numpy() / 3600
        breaks = np.flatnonzero(np.diff(own["time"]) > 3 * step) + 1
        for i, (_, true) in enumerate(own[own["true"]].groupby("seizure")):
            span = true["time"].min() / 3600, (true["time"].max() + step) / 3600
            ax.axvspan(*span, color=colour(4), alpha=0.25, lw=0, label=None if i else name)
        ax.plot(hours, own[f"p_{name}"], ".", ms=2, color="0.6", label="probability")
        power = np.insert(own["power"].to_numpy(), breaks, np.nan)
        ax.plot(np.insert(hours, breaks, np.nan), power, color=colour(0), label="firing power")
        ax.axhline(level, color=colour(0), ls=":", lw=0.8)
        ax.vlines(own.loc[own["true"], "seizure"].unique() / 3600, 0, 1.15, color="black", lw=1, label="onset")
        for true, label, style in [(True, "true alarm", colour(2)), (False, "false alarm", colour(1))]:
            at = hours[(own["alarm"] & (own["true"] == true)).to_numpy()]
            ax.plot(at, np.full(len(at), 1.09), "v", color=style, label=label)
        ax.set(title=subject, xlabel="Hours from the first recording", ylim=(-0.03, 1.17), yticks=[0, 0.5, 1])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    risk = f"The held-out decisions of {model}. Blank stretches were not recorded, or not scored."
    shown = formatted(table[list(_COLUMNS)].rename(columns=_COLUMNS))
    return [Section("Alarms", caption, table=shown), Section("Risk over time", risk, figure)]
