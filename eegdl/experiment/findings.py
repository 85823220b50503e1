"""What is found from a run's held-out predictions, beside its scores, where the data or the recipe call for it."""

from collections.abc import Iterator

import pandas as pd

from eegdl.evaluation.predictions import Outcome
from eegdl.evaluation.relevance import relevance_table
from eegdl.evaluation.spelling import choose, paradigm_of
from eegdl.experiment.control_findings import control_findings
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.seizure_findings import seizure_findings
from eegdl.report.findings import Findings
from eegdl.report.relevance import relevance_section
from eegdl.report.selection import chosen_section, selection_section
from eegdl.report.spelling import choice_sections


def uses(experiment: Experiment, outcome: Outcome) -> list[Findings]:
    """The findings on how the models would serve in continuous control, in a speller, or as an alarm."""
    findings = list(control_findings(experiment, outcome))
    if experiment.windows.task.is_binary:
        findings += [*_spelling(experiment, outcome), *seizure_findings(experiment, outcome)]
    return findings


def details(experiment: Experiment, outcome: Outcome) -> list[Findings]:
    """The findings on what the folds have selected and chosen, and on what the decoder uses."""
    return [*_selection(experiment, outcome), *_chosen(experiment, outcome), *_relevance(experiment, outcome)]


def _spelling(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    paradigm = paradigm_of(experiment.windows)
    if paradigm is None:
        return
    priors = {model: experiment.priors(model)[1] for model in experiment.models}
    choices = choose(outcome.predictions, experiment.windows, paradigm, priors, experiment.partition.split.is_personal)
    if len(choices):
        yield Findings(
            choice_sections(choices, paradigm, list(experiment.models), experiment.tested), {"choices.csv": choices}
        )


def _each_fold(experiment: Experiment, outcome: Outcome, key: str) -> pd.DataFrame:
    """A row for each model and fold that has a value under ``key``."""
    rows = []
    for name in experiment.models:
        values = zip(experiment.folds, outcome.each(name, key), strict=True)
        rows += [(name, fold.repeat, fold.index, value) for fold, value in values if value]
    return pd.DataFrame(rows, columns=["model", "repeat", "fold", key])


def _selection(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    selected = _each_fold(experiment, outcome, "selected")
    if len(selected):
        counts = selected.explode("selected").groupby("model", sort=False)["selected"].value_counts()
        table = counts.rename_axis(["model", "feature"]).reset_index(name="folds")
        table["share"] = table["folds"] / len(experiment.folds)
        yield Findings([selection_section(table)], {"selection.csv": table})


def _chosen(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    chosen = _each_fold(experiment, outcome, "chosen")
    if len(chosen):
        yield Findings([chosen_section(chosen)], {"chosen.csv": chosen})


def _relevance(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    losses = [row for results in outcome.results for row in results[experiment.primary].get("relevance", [])]
    if losses:
        table = relevance_table(experiment.windows, losses)
        section = relevance_section(table, len(losses), experiment.windows.task, experiment.tested)
        yield Findings([section], {"relevance.csv": table})
