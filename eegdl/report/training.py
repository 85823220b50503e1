"""What the report of a training run holds."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from eegdl.data.windows import Windows, constant_within
from eegdl.evaluation.predictions import Outcome
from eegdl.nn import Decoder
from eegdl.report.learned import learned_sections
from eegdl.report.page import Section
from eegdl.report.scores import confusion_section, curves_section, roc_section, scatter_section
from eegdl.report.wavelets import denoising_sections
from eegdl.report.waves import spectrum_section, wave_sections
from eegdl.tasks.task import Score, Task

_MOST_CURVES = 50


def comparison_table(scores: Mapping[str, Mapping[str, Score]], task: Task) -> pd.DataFrame:
    """One row of text per model, each value over its interval."""
    keys = list(next(iter(scores.values())))
    have_a_unit = {*task.metrics_with_a_unit, *(key for key in keys if key not in task.metric_titles)}
    rows = [[name, *(score_cell(metrics[key], key in have_a_unit) for key in keys)] for name, metrics in scores.items()]
    return pd.DataFrame(rows, columns=["Model", *(task.metric_titles.get(key, key) for key in keys)])


def score_cell(score: Score, has_unit: bool) -> str:
    if score["value"] is None:
        return "n/a"
    value = format(score["value"], ".4g" if has_unit else ".3f")
    if score["low"] is None or score["high"] is None:
        return value
    ends = score["low"], score["high"]
    low, high = (format(end, ".2f" if not has_unit else ",.0f" if 999.5 <= abs(end) < 1e6 else ".3g") for end in ends)
    return f"{value}\n{low} to {high}" if score["low"] < 0 else f"{value}\n{low}–{high}"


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
    caption = f"Each subject's held-out {task.headline_title}, from the folds that test on them."
    return [Section("By subject", caption, table=table)]


def _signal_sections(windows: Windows, predictions: pd.DataFrame) -> list[Section]:
    return [spectrum_section(windows)] if windows.sliding else wave_sections(windows)


# What a task can name in its ``report_sections``.
_TASK_SECTIONS: dict[str, Callable[[Windows, pd.DataFrame], list[Section]]] = {
    "roc": lambda windows, predictions: [roc_section(predictions, windows.classes)],
    "confusion": lambda windows, predictions: [confusion_section(predictions, windows.classes)],
    "scatter": lambda windows, predictions: [scatter_section(predictions)],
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


def prediction_sections(windows: Windows, predictions: pd.DataFrame) -> list[Section]:
    """The task's sections on held-out predictions."""
    return [section for name in windows.task.report_sections for section in _TASK_SECTIONS[name](windows, predictions)]


def training_sections(windows: Windows, outcome: Outcome, decoder: Decoder, is_trained: bool) -> list[Section]:
    """The task's sections, then what the ``decoder`` has learned, if anything, and how the folds' training went."""
    primary = outcome.predictions["model"].iloc[0]
    histories = [history for history in outcome.each(primary, "history") if history]
    return [
        *prediction_sections(windows, outcome.predictions),
        *(
            denoising_sections(windows, decoder)
            if is_trained and "class_signals" in windows.task.report_sections
            else []
        ),
        *(learned_sections(windows, decoder) if is_trained else []),
        curves_section(histories[:_MOST_CURVES]),
        _decoder_section(decoder),
    ]
