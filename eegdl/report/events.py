"""Detected seizures: their scores, the cost of sensitivity in false alarms, and the signal of each event."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import scipy.signal
from matplotlib.axes import Axes

from eegdl.data.charts import Mark
from eegdl.data.lazy_windows import Cuts
from eegdl.data.windows import Windows
from eegdl.evaluation.event_scores import METRICS
from eegdl.evaluation.events import Marks, Reference
from eegdl.pace import in_words
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled
from eegdl.report.training import score_cell
from eegdl.tasks.task import Score

Scores = Mapping[str, Mapping[str, Score]]

_MOST_TRACES = 6  # Of each outcome.
_MOST_CHANNELS = 24
_BEFORE, _AFTER = 8.0, 22.0  # Seconds that are shown around an onset.
_HIGH_PASS = 0.5
_TITLES = {"missed": "Missed seizures", "false": "False alarms", "detected": "Detected seizures"}
_WITH_A_UNIT = ("false_alarms_per_day", "delay")


def _row(counts: pd.Series, scores: Mapping[str, Score]) -> dict[str, str]:
    cells = {title: score_cell(scores[name], name in _WITH_A_UNIT) for name, title in METRICS.items()}
    return {"Seizures": f"{counts['detected']:.0f} of {counts['seizures']:.0f}", **cells}


def event_score_sections(
    means: Scores, by_patient: Mapping[str, Scores], counts: Mapping[str, pd.DataFrame], n_unscored: int, tested: str
) -> list[Section]:
    """The means over patients and, if there are several, each one's scores."""
    first = next(iter(counts.values()))
    over = f"means over {len(first):,} patients" if len(first) > 1 else "of one patient"
    caption = (
        f"SzCORE's scores on {in_words(first['seconds'].sum())} of {tested} signal, {over}, with 95% "
        "intervals. The delay is a patient's median time from a seizure's onset to its alarm."
    )
    if n_unscored:
        caption += f" {n_unscored:,} annotated seizure(s) lie outside the tested windows, and are not scored."
    table = pd.DataFrame([{"Model": model, **_row(counts[model].sum(), own)} for model, own in means.items()])
    sections = [Section("Seizure events", caption, table=table)]
    if len(first) > 1:
        rows = [
            {"Patient": subject, "Model": model, **_row(counts[model].loc[subject], by_patient[model][subject])}
            for subject in first.index
            for model in means
        ]
        sections.append(Section("Events by patient", "The same for each patient.", table=pd.DataFrame(rows)))
    return sections


@styled
def curve_section(curve: pd.DataFrame, means: Scores) -> Section:
    figure, (ax,) = panels(1, 1, 3.2)
    for i, (model, own) in enumerate(curve.groupby("model", sort=False)):
        ax.plot(own["false_alarms_per_day"], own["sensitivity"], ".-", color=colour(i), label=model, alpha=0.8)
        point = [means[model][name]["value"] for name in ("false_alarms_per_day", "sensitivity")]
        ax.plot(*np.array(point, float), "o", ms=10 + 3 * i, mfc="none", color=colour(i))
    ax.set_xscale("symlog", linthresh=1, linscale=0.4)
    ax.xaxis.set_major_formatter("{x:g}")
    most = max(10, 1.5 * curve["false_alarms_per_day"].max())
    ax.set(xlabel="False alarms a day", ylabel="Sensitivity", xlim=(-0.15, most), ylim=(-0.03, 1.06))
    ax.legend(loc="lower right")
    caption = (
        f"Each dot is one threshold on the windows' probability, from {curve['threshold'].min():g} to "
        f"{curve['threshold'].max():g}, and each ring is a model as it is scored above. A threshold that is picked "
        "from this curve has seen the test data."
    )
    return Section("Sensitivity against false alarms", caption, figure)


def _shade(ax: Axes, marks: Sequence[Mark], label: str, heights: tuple[float, float], index: int) -> None:
    ax.fill_between([], [], color=colour(index), alpha=0.7, lw=0, label=label)
    for mark in marks:
        ax.axvspan(mark.onset, mark.end, *heights, color=colour(index), alpha=0.7, lw=0)


def _draw_signal(ax: Axes, x: np.ndarray, start: float, sfreq: float, channels: Sequence[str]) -> None:
    """Draw the channels under each other, a round number of microvolts apart."""
    x = scipy.signal.sosfiltfilt(scipy.signal.butter(2, _HIGH_PASS, "high", fs=sfreq, output="sos"), x)
    sizes = np.percentile(np.abs(x), 98, axis=1)
    shown = np.sort(np.argsort(-sizes)[: min(_MOST_CHANNELS, max(1, np.count_nonzero(sizes)))])
    rounds = np.outer(10.0 ** np.arange(-3, 7), [1, 2, 5]).ravel()
    spacing = rounds[np.abs(np.log(rounds / max(2.5 * np.percentile(sizes[shown], 75), 1e-3))).argmin()]
    times = start + np.arange(x.shape[1]) / sfreq
    ax.plot(times, (-x[shown] / spacing - np.arange(len(shown))[:, None]).T, color="0.15", lw=0.35)
    ax.set_yticks(-np.arange(len(shown)), [channels[i] for i in shown], fontsize=6)
    ax.set(xlim=(times[0], times[-1]), ylim=(-len(shown), 1.3 + 0.06 * len(shown)))
    ax.set_xlabel(f"Seconds in the recording; channels {spacing:g} µV apart, negative up", fontsize=8)
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")


def _most_telling(outcomes: pd.DataFrame) -> pd.DataFrame:
    """The events to show: each patient's first, then each one's second, and so on; the surest false alarms first."""
    ordered = outcomes.sort_values(["delay", "confidence"], ascending=False, kind="stable")
    turns = ordered.groupby("subject").cumcount()
    return ordered.loc[turns.sort_values(kind="stable").index[:_MOST_TRACES]]


@styled
def trace_sections(
    windows: Windows, outcomes: pd.DataFrame, references: Mapping[str, Reference], marks: Marks, model: str
) -> list[Section]:
    """The signal around the onsets of one model's missed seizures, false alarms and detected seizures."""
    if not isinstance(windows.x, Cuts):
        return []
    first_rows = windows.table.reset_index(drop=True).drop_duplicates("recording")
    row_of = dict(zip(first_rows["recording"], first_rows.index, strict=True))
    signal = windows.signal
    sections = []
    for outcome, title in _TITLES.items():
        own = outcomes[outcomes["outcome"] == outcome]
        if own.empty:
            continue
        shown = _most_telling(own)
        figure, axes = panels(len(shown), 1, 1.1 + 0.11 * min(len(signal.channels), _MOST_CHANNELS))
        for ax, event in zip(axes, shown.itertuples(), strict=True):
            start = max(0.0, event.onset - _BEFORE)
            x = windows.x.excerpt(row_of[event.recording], start, event.onset + _AFTER)
            _draw_signal(ax, x, start, signal.sfreq, signal.channels)
            _shade(ax, references[event.recording].seizures, "annotated seizure", (0.975, 1), 4)
            _shade(ax, marks[event.recording], "detected event", (0.945, 0.97), 0)
            details = [f"{event.duration:.0f} s long"]
            details += [f"confidence {event.confidence:.2f}"] if outcome != "missed" else []
            details += [f"alarm after {event.delay:.0f} s"] if outcome == "detected" else []
            ax.set_title(f"{event.recording}: {', '.join(details)}", loc="left")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        caption = (
            f"{len(shown)} of {len(own):,} by {model}, around their onsets, above {_HIGH_PASS:g} Hz. "
            "event_outcomes.csv lists every one."
        )
        sections.append(Section(title, caption, figure))
    return sections
