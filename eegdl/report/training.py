"""What the report of a training run holds."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from eegdl.data.windows import Windows, constant_within
from eegdl.evaluation.cross_validation import Outcome
from eegdl.nn import Decoder
from eegdl.report.learned import learned_sections
from eegdl.report.page import Section
from eegdl.report.scores import confusion_section, curves_section, roc_section
from eegdl.report.wavelets import denoising_sections
from eegdl.report.waves import spectrum_section, wave_sections
from eegdl.tasks.task import Score, Task

_MOST_CURVES = 50


def comparison_table(scores: Mapping[str, Mapping[str, Score]], task: Task) -> pd.DataFrame:
    """One row of text per model, each value over its interval."""

    def cell(score: Score) -> str:
        return "n/a" if score["value"] is None else f"{score['value']:.3f}\n{score['low']:.2f}–{score['high']:.2f}"

    rows = []
    for name, metrics in scores.items():
        rows.append([name, *(cell(metrics[key]) for key in task.metric_titles)])
    return pd.DataFrame(rows, columns=["Model", *task.metric_titles.values()])


def _subject_sections(windows: Windows, predictions: pd.DataFrame) -> list[Section]:
    if constant_within(predictions, "subject"):
        return []
    task = windows.task
    rows: dict[str, dict[str, float]] = {}
    for (model, subject), of_subject in predictions.groupby(["model", "subject"], sort=False):
        rows.setdefault(subject, {})[model] = task.headline_score(of_subject)
    scores = pd.DataFrame.from_dict(rows, orient="index").dropna(how="all")
    if len(scores) < 2:
        return []
    table = scores.map(lambda score: "n/a" if np.isnan(score) else f"{score:.3f}").reset_index(names="Subject")
    caption = f"Each subject's held-out {task.metric_titles[task.headline]}, averaged over the folds that test on them."
    return [Section("By subject", caption, table=table)]


def _signal_sections(windows: Windows, predictions: pd.DataFrame) -> list[Section]:
    return [spectrum_section(windows)] if windows.sliding else wave_sections(windows)


# What a task can name in its ``report_sections``.
_TASK_SECTIONS: dict[str, Callable[[Windows, pd.DataFrame], list[Section]]] = {
    "roc": lambda windows, predictions: [roc_section(predictions, windows.classes)],
    "confusion": lambda windows, predictions: [confusion_section(predictions, windows.classes)],
    "by_subject": _subject_sections,
    "class_signals": _signal_sections,
}


def _decoder_section(decoder: Decoder) -> Section:
    def size(shape: tuple[int, ...]) -> str:
        return " × ".join(map(str, shape))

    shapes = [*(stage.output.shape for stage in decoder.stages), (len(decoder.task.output_names),)]
    rows = [
        (f"{type(part).__name__}\n{part.extra_repr()}", size(shape))
        for part, shape in zip([*decoder.stages, decoder.head], shapes, strict=True)
    ]
    n_parameters = sum(parameter.numel() for parameter in decoder.parameters())
    caption = f"From {size(decoder.signal.shape)} raw samples, with {n_parameters:,} trained parameters."
    return Section("The decoder", caption, table=pd.DataFrame(rows, columns=["Step", "Output"]))


def training_sections(windows: Windows, outcome: Outcome, decoder: Decoder) -> list[Section]:
    """The task's sections, then what the final ``decoder`` has learned and how the folds' training went."""
    sections = []
    for name in windows.task.report_sections:
        sections += _TASK_SECTIONS[name](windows, outcome.predictions)
    primary = outcome.predictions["model"].iloc[0]
    histories = [history for history in outcome.each(primary, "history") if history]
    return [
        *sections,
        *denoising_sections(windows, decoder),
        *learned_sections(windows, decoder),
        curves_section(histories[:_MOST_CURVES]),
        _decoder_section(decoder),
    ]
