"""How well a model's commands follow the trials."""

from collections.abc import Mapping

import pandas as pd

from eegdl.evaluation.control import METRICS, ControlSettings
from eegdl.report.page import Section
from eegdl.report.style import colour, panels, styled
from eegdl.report.training import score_cell
from eegdl.tasks.task import Score


@styled
def control_sections(
    means: Mapping[str, Mapping[str, Score]], by_subject: pd.DataFrame, curve: pd.DataFrame, rule: ControlSettings
) -> list[Section]:
    """The report on continuous control. ``by_subject`` and the ``curve`` over thresholds are the decoder's."""
    rows = [[name, *(score_cell(scores[key], False) for key in METRICS)] for name, scores in means.items()]
    threshold = "a threshold from the validation windows" if rule.threshold is None else rule.threshold
    caption = (
        f"Means over subjects, with 95% intervals. A command starts when its probability, smoothed over "
        f"{rule.smoothing:g} s, has for {rule.dwell:g} s been at {threshold}. A trial is a hit if its first "
        "command is the right one; chance is the same commands shifted in time. False activations are for each "
        f"minute of {rule.idle}. The delay is from the start of a trial to its hit."
    )
    figure, (people, thresholds) = panels(2, 2, 3.2, sharey=True)
    people.scatter(by_subject["false_per_minute"], by_subject["hits"], s=18, color=colour(0), linewidths=0)
    people.set(title="Each subject", xlabel=METRICS["false_per_minute"], ylabel="Hits", ylim=(-0.03, 1.03))
    thresholds.plot(curve["false_per_minute"], curve["hits"], "o-", color=colour(0), ms=4, label="hits")
    thresholds.plot(curve["false_per_minute"], curve["chance"], ":", color="0.5", label="by chance")
    for value, point in curve.iterrows():
        place = point["false_per_minute"], point["hits"]
        thresholds.annotate(f"{value:g}", place, xytext=(4, -11), textcoords="offset points", fontsize=8)
    thresholds.set(title="The mean at other thresholds", xlabel=METRICS["false_per_minute"])
    thresholds.legend(loc="lower right")
    trade = f"By {next(iter(means))}. A threshold that is picked from this figure needs new recordings to be scored on."
    return [
        Section("Continuous control", caption, table=pd.DataFrame(rows, columns=["Model", *METRICS.values()])),
        Section("Hits against false activations", trade, figure),
    ]
