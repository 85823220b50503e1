"""What the report of a training run holds."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.data.windows import Windows
from eegdl.evaluation.pairing import UnitScores, metrics_of, unit_scores
from eegdl.evaluation.predictions import Outcome
from eegdl.nn import CSP, BandPower, Decoder, Spectrum, Variance
from eegdl.report.learned import learned_sections
from eegdl.report.page import Section
from eegdl.report.scores import confusion_section, curves_section, roc_section, scatter_section
from eegdl.report.verdict import data_sentence, verdict_of
from eegdl.report.wavelets import denoising_sections
from eegdl.report.waves import spectrum_section, wave_sections
from eegdl.tasks.task import Score, Task

_MOST_CURVES = 50
_LONGEST_ERP = 2.0  # Seconds. A window this long is taken to be of rhythms.
_OF_POWER = BandPower, CSP, Spectrum, Variance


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


@dataclass(frozen=True)
class Tested:
    """Some models' predictions, and what a report is to say of them.

    Attributes:
        scores: Each model's metrics, with the decoder's first.
        words: What the windows are called, such as ``held-out``.
        inflation: The factor on the variance of a paired difference.
    """

    windows: Windows
    predictions: pd.DataFrame
    scores: Mapping[str, Mapping[str, Score]]
    decoder: Decoder
    words: str
    inflation: float = 1.0

    @functools.cached_property
    def by_unit(self) -> dict[str, UnitScores]:
        """Each model's headline metric, if that is one which can be paired."""
        metric = self.windows.task.headline
        models = self.predictions.groupby("model", sort=False) if metric in metrics_of(self.predictions) else []
        return {name: unit_scores(own, metric, self.inflation) for name, own in models}

    @property
    def summary(self) -> list[str]:
        """The paragraphs that head the report."""
        return [verdict_of(self.scores, self.by_unit, self.windows.task), data_sentence(self.windows)]

    @property
    def has_rhythms(self) -> bool:
        """Whether the classes are taken to differ in power, and not in their mean wave."""
        start, stop = self.windows.signal.decoded
        is_of_power = any(isinstance(stage, _OF_POWER) for stage in self.decoder.stages)
        return self.windows.sliding or self.windows.origin.data.flickers or is_of_power or stop - start >= _LONGEST_ERP


def _subject_sections(tested: Tested) -> list[Section]:
    scores = pd.DataFrame({name: one.values for name, one in tested.by_unit.items() if one.are_own})
    if scores.empty:
        return []
    scores = scores.loc[[subject for subject in tested.predictions["subject"].unique() if subject in scores.index]]
    table = scores.map(lambda score: "n/a" if np.isnan(score) else f"{score:.3f}").reset_index(names="Subject")
    caption = f"Each subject's {tested.words} {tested.windows.task.headline_title}, from the folds that test on them."
    return [Section("By subject", caption, table=table)]


def _signal_sections(tested: Tested) -> list[Section]:
    return [spectrum_section(tested.windows)] if tested.has_rhythms else wave_sections(tested.windows)


# What a task can name in its ``report_sections``.
_TASK_SECTIONS: dict[str, Callable[[Tested], list[Section]]] = {
    "roc": lambda tested: [roc_section(tested.predictions, tested.windows.classes)],
    "confusion": lambda tested: [confusion_section(tested.predictions, tested.windows.classes, tested.words)],
    "scatter": lambda tested: [scatter_section(tested.predictions, tested.words)],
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


def prediction_sections(tested: Tested) -> list[Section]:
    """The task's sections on the predictions."""
    return [section for name in tested.windows.task.report_sections for section in _TASK_SECTIONS[name](tested)]


def training_sections(tested: Tested, outcome: Outcome, is_trained: bool) -> list[Section]:
    """The task's sections, then what the decoder has learned, if anything, and how the folds' training went."""
    windows, decoder = tested.windows, tested.decoder
    histories = [history for history in outcome.each(next(iter(tested.scores)), "history") if history]
    shows_signals = "class_signals" in windows.task.report_sections
    return [
        *prediction_sections(tested),
        *(denoising_sections(windows, decoder) if is_trained and shows_signals else []),
        *(learned_sections(windows, decoder) if is_trained else []),
        curves_section(histories[:_MOST_CURVES]),
        _decoder_section(decoder),
    ]
