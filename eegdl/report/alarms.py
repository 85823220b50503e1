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


def _without_gaps(windows: pd.DataFrame, step: float) -> pd.DataFrame:
    """The windows with the time taken out that none of them covers."""
    times = windows["time"].to_numpy()
    closed = np.diff(times, prepend=times[0]).clip(max=4 * step).cumsum()
    return windows.assign(time=closed)


def _draw_risk(ax: Axes, windows: pd.DataFrame, step: float, positive_class: str, is_detection: bool) -> None:
    """Draw one patient's probabilities, firing power, seizures and alarms. A detector's are judged by their events."""
    hours = windows["time"].to_numpy() / 3600
    positives = windows[windows["true"]]
    for i, (_, period) in enumerate(positives.groupby("seizure")):
        span = period["time"].min() / 3600, (period["time"].max() + step) / 3600
        ax.axvspan(
            *span, color=colour(4), alpha=0.6 if is_detection else 0.25, lw=0, label=None if i else positive_class
        )
    ax.plot(hours, windows["probability"], ".", ms=2, color="0.6", label="probability")
    breaks = np.flatnonzero(np.diff(windows["time"]) > 3 * step) + 1
    power = np.insert(windows["power"].to_numpy(), breaks, np.nan)
    ax.plot(np.insert(hours, breaks, np.nan), power, color=colour(0), label="firing power")
    ax.plot(hours, windows["level"], color=colour(0), ls=":", lw=0.8)
    kinds = [(True, "alarm", "black")]
    if not is_detection:
        ax.vlines(positives["seizure"].unique() / 3600, 0, 1.15, color="black", lw=1, label="onset")
        kinds = [(windows["true"], "true alarm", colour(2)), (~windows["true"], "false alarm", colour(1))]
    for is_of_kind, label, style in kinds:
        alarm_hours = hours[(windows["alarm"] & is_of_kind).to_numpy()]
        ax.plot(alarm_hours, np.full(len(alarm_hours), 1.09), "v", color=style, label=label)


def alarm_section(scores: pd.DataFrame, tested: str) -> Section:
    table = scores.assign(caught=scores["predicted"].astype(str) + " of " + scores["seizures"].astype(str))
    caption = (
        f"The {tested} seizures that got an alarm, false alarms per hour away from seizures, the share of time under "
        "warning, the median time from alarm to onset, and p against warning at random for as long. The last three "
        "columns count windows. A seizure that several hold-outs or seeds test on counts once, by the first."
    )
    return Section("Alarms", caption, table=formatted(table[list(_COLUMNS)].rename(columns=_COLUMNS)))


@styled
def risk_section(windows: pd.DataFrame, step: float, name: str, is_detection: bool, tested: str) -> Section:
    model = windows["model"].iloc[0]
    patients = list(windows[windows["model"] == model].groupby("subject"))[:_MOST_PATIENTS]
    figure, axes = panels(len(patients), 1, 2.2)
    for ax, (subject, of_patient) in zip(axes, patients, strict=True):
        in_order = of_patient.sort_values("time")
        _draw_risk(ax, _without_gaps(in_order, step) if is_detection else in_order, step, name, is_detection)
        hours = "Hours of scored signal" if is_detection else "Hours from the first recording"
        ax.set(title=subject, xlabel=hours, ylim=(-0.03, 1.17), yticks=[0, 0.5, 1])
    handles = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6)
    if is_detection:
        return Section("Decisions over time", f"The {tested} decisions of {model}, with the gaps closed.", figure)
    risk = f"The {tested} decisions of {model}. Blank stretches were not recorded, or not scored."
    return Section("Risk over time", risk, figure)
