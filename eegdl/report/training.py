"""What the report of a training run holds."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from eegdl.data.windows import Windows, constant_within
from eegdl.evaluation.cross_validation import Outcome
from eegdl.evaluation.metrics import METRICS, Score, mean_auc
from eegdl.nn import Decoder
from eegdl.report.learned import learned_sections
from eegdl.report.page import Section
from eegdl.report.scores import confusion_section, curves_section, roc_section
from eegdl.report.wavelets import denoising_sections
from eegdl.report.waves import spectrum_section, wave_sections

_MOST_CURVES = 50


def comparison_table(scores: Mapping[str, Mapping[str, Score]]) -> pd.DataFrame:
    """One row of text per model, each value over its interval."""

    def cell(score: Score) -> str:
        return "n/a" if score["value"] is None else f"{score['value']:.3f}\n{score['low']:.2f}–{score['high']:.2f}"

    rows = [[name, *(cell(own[metric]) for metric in METRICS)] for name, own in scores.items()]
    return pd.DataFrame(rows, columns=["Model", *METRICS.values()])


def _subject_sections(predictions: pd.DataFrame, classes: Sequence[str]) -> list[Section]:
    if constant_within(predictions, "subject"):
        return []
    rows: dict[str, dict[str, float]] = {}
    for (model, subject), own in predictions.groupby(["model", "subject"], sort=False):
        rows.setdefault(subject, {})[model] = mean_auc(own, classes)
    aucs = pd.DataFrame.from_dict(rows, orient="index").dropna(how="all")
    if len(aucs) < 2:
        return []
    table = aucs.map(lambda auc: "n/a" if np.isnan(auc) else f"{auc:.3f}").reset_index(names="Subject")
    return [
        Section("By subject", "Each subject's held-out AUC, averaged over the folds that test on them.", table=table)
    ]


def training_sections(windows: Windows, outcome: Outcome, decoder: Decoder) -> list[Section]:
    predictions, classes = outcome.predictions, windows.classes
    steps = [(type(stage).__name__, stage.extra_repr(), stage.output.shape) for stage in decoder.stages]
    steps.append((type(decoder.head).__name__, decoder.head.extra_repr(), (len(classes),)))
    layout = pd.DataFrame(
        [(f"{name}\n{settings}", " × ".join(map(str, shape))) for name, settings, shape in steps],
        columns=["Step", "Output"],
    )
    n_parameters = sum(parameter.numel() for parameter in decoder.parameters())
    takes = " × ".join(map(str, windows.signal.shape))
    return [
        roc_section(predictions, classes),
        confusion_section(predictions, classes),
        *_subject_sections(predictions, classes),
        *([spectrum_section(windows)] if windows.sliding else wave_sections(windows)),
        *denoising_sections(windows, decoder),
        *learned_sections(windows, decoder),
        curves_section([own for own in outcome.each(predictions["model"].iloc[0], "history") if own][:_MOST_CURVES]),
        Section("The decoder", f"From {takes} raw samples, with {n_parameters:,} trained parameters.", table=layout),
    ]
