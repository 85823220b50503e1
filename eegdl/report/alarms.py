"""Alarms, and each patient's risk over time."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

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


def _draw_risk(ax: Axes, windows: pd.DataFrame, step: float, level: float, positive_class: str) -> None:
    """One patient's probabilities, firing power, seizures and alarms."""
    hours = windows["time"].to_numpy() / 3600
    positives = windows[windows["true"]]
    for i, (_, period) in enumerate(positives.groupby("seizure")):
        span = period["time"].min() / 3600, (period["time"].max() + step) / 3600
        ax.axvspan(*span, color=colour(4), alpha=0.25, lw=0, label=None if i else positive_class)
    ax.plot(hours, windows[f"p_{positive_class}"], ".", ms=2, color="0.6", label="probability")
    breaks = np.flatnonzero(np.diff(windows["time"]) > 3 * step) + 1
    power = np.insert(windows["power"].to_numpy(), breaks, np.nan)
    ax.plot(np.insert(hours, breaks, np.nan), power, color=colour(0), label="firing power")
    ax.axhline(level, color=colour(0), ls=":", lw=0.8)
    ax.vlines(positives["seizure"].unique() / 3600, 0, 1.15, color="black", lw=1, label="onset")
    for is_true, label, style in [(True, "true alarm", colour(2)), (False, "false alarm", colour(1))]:
        alarm_hours = hours[(windows["alarm"] & (windows["true"] == is_true)).to_numpy()]
        ax.plot(alarm_hours, np.full(len(alarm_hours), 1.09), "v", color=style, label=label)


@styled
def alarm_sections(windows: pd.DataFrame, scores: pd.DataFrame, step: float, level: float, name: str) -> list[Section]:
    table = scores.assign(caught=scores["predicted"].astype(str) + " of " + scores["seizures"].astype(str))
    caption = (
        "Held-out seizures that got an alarm, false alarms per hour away from seizures, the share of the time under "
        "warning, the median time from alarm to onset, and p against warning at random for as long. The last three "
        "columns count windows. A seizure that several hold-outs or seeds test on counts once, by the first."
    )
    model = windows["model"].iloc[0]
    patients = list(windows[windows["model"] == model].groupby("subject"))[:_MOST_PATIENTS]
    figure, axes = panels(len(patients), 1, 2.2)
    for ax, (subject, of_patient) in zip(axes, patients, strict=True):
        _draw_risk(ax, of_patient.sort_values("time"), step, level, name)
        ax.set(title=subject, xlabel="Hours from the first recording", ylim=(-0.03, 1.17), yticks=[0, 0.5, 1])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    risk = f"The held-out decisions of {model}. Blank stretches were not recorded, or not scored."
    shown = formatted(table[list(_COLUMNS)].rename(columns=_COLUMNS))
    return [Section("Alarms", caption, table=shown), Section("Risk over time", risk, figure)]
