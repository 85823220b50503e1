"""What is found from a run's held-out predictions, beside its scores, where the data or the recipe call for it."""

import json
from collections.abc import Iterator

import pandas as pd

from eegdl.evaluation.alarms import alarm_scores, held_out_alarms
from eegdl.evaluation.predictions import Outcome
from eegdl.evaluation.relevance import relevance_table
from eegdl.evaluation.spelling import choose, paradigm_of
from eegdl.experiment.experiment import Experiment
from eegdl.report.alarms import alarm_sections
from eegdl.report.findings import Findings
from eegdl.report.relevance import relevance_section
from eegdl.report.selection import chosen_section, selection_section
from eegdl.report.spelling import choice_sections
from eegdl.tasks.classification_scores import weighted_distance


def uses(experiment: Experiment, outcome: Outcome) -> list[Findings]:
    """How the models would serve in a speller, or as an alarm."""
    return [*_spelling(experiment, outcome), *_alarms(experiment, outcome)] if experiment.windows.task.is_binary else []


def details(experiment: Experiment, outcome: Outcome) -> list[Findings]:
    """What the folds have selected and chosen, and what the decoder uses."""
    return [*_selection(experiment, outcome), *_chosen(experiment, outcome), *_relevance(experiment, outcome)]


def _spelling(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    paradigm = paradigm_of(experiment.windows)
    if paradigm is None:
        return
    priors = {model: experiment.priors(model)[1] for model in experiment.models}
    choices = choose(outcome.predictions, experiment.windows, paradigm, priors, experiment.partition.split.is_personal)
    if len(choices):
        yield Findings(choice_sections(choices, paradigm, list(experiment.models)), {"choices.csv": choices})


def _alarm_table(experiment: Experiment, windows: pd.DataFrame, step: float) -> pd.DataFrame:
    """The scores of each model, for all patients together and, if there are several, for each."""
    length = experiment.recipe.data.length
    assert length is not None
    weight = experiment.recipe.training.sensitivity_weight or 0.5
    rows = []
    for model, of_model in windows.groupby("model", sort=False):
        patients = list(of_model.groupby("subject")) if of_model["subject"].nunique() > 1 else []
        for subject, part in [("all", of_model), *patients]:
            sensitivity = part["positive"][part["true"]].mean()
            specificity = 1 - part["positive"][~part["true"]].mean()
            by_window = {
                "window_sensitivity": sensitivity,
                "window_specificity": specificity,
                "weighted_distance": float(weighted_distance(sensitivity, specificity, weight)),
            }
            rows.append({"model": model, "subject": subject, **alarm_scores(part, step, length), **by_window})
    return pd.DataFrame(rows)


def _alarms(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    rule = experiment.recipe.alarm
    table = experiment.windows.table
    classes = experiment.windows.classes
    if rule is None or "time" not in table:
        return
    step = experiment.windows.step
    assert step is not None
    windows = held_out_alarms(outcome.predictions, experiment.windows, **rule)
    scores = _alarm_table(experiment, windows, step)
    raised = windows.loc[windows["alarm"], ["model", "repeat", "fold", "recording", "subject", "onset", "time", "true"]]
    pooled = scores.drop_duplicates("model").set_index("model").drop(columns="subject")
    yield Findings(
        alarm_sections(windows, scores, step, rule["level"], classes[1]),
        {"alarms.csv": raised, "alarm_scores.csv": scores},
        {"alarms": json.loads(pooled.to_json(orient="index"))},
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
        yield Findings([relevance_section(table, len(losses), experiment.windows.task)], {"relevance.csv": table})
