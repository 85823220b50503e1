"""A run's held-out decisions around seizures, scored as warnings or as detected events."""

import functools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from eegdl.data.windows import Windows
from eegdl.evaluation.alarms import SMOOTHING, Rule, alarm_scores, held_out_decisions, raise_alarms, rule_for
from eegdl.evaluation.event_scores import mean_scores, patient_scores, values_of
from eegdl.evaluation.events import Marks, Reference, counts_of, detected_marks, outcomes_of, references_of
from eegdl.evaluation.predictions import Outcome
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.scores import score_table
from eegdl.report.alarms import alarm_section, risk_section
from eegdl.report.events import curve_section, event_score_sections, trace_sections
from eegdl.report.findings import Findings
from eegdl.runs.event_files import write_event_folder
from eegdl.tasks.classification_scores import weighted_distance

_THRESHOLDS = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)


def seizure_findings(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    recipe = experiment.recipe
    windows = experiment.windows
    has_timeline = "time" in windows.table
    if recipe.alarm is None or not (has_timeline or recipe.data.is_detection):
        return
    rule = rule_for(windows, recipe.alarm)
    decisions = held_out_decisions(_with_smoothing(experiment, outcome, rule), windows)
    if not has_timeline:
        yield _events(windows, decisions, rule, experiment.tested)
        return
    raised = raise_alarms(decisions, rule)
    alarms = _alarms(raised, rule, recipe.training.sensitivity_weight or 0.5, experiment.tested)
    risk = risk_section(raised, rule["step"], windows.classes[1], recipe.data.is_detection, experiment.tested)
    if not recipe.data.is_detection:
        yield replace(alarms, sections=[*alarms.sections, risk])
        return
    events = _events(windows, decisions, rule, experiment.tested)
    yield Findings([*events.sections, risk], {**events.files, **alarms.files}, events.metrics | alarms.metrics)


def _with_smoothing(experiment: Experiment, outcome: Outcome, rule: Rule) -> pd.DataFrame:
    """The predictions, each with the span and the level of its fold's own rule."""
    rows = []
    for fold, results in zip(experiment.folds, outcome.results, strict=True):
        for model, result in results.items():
            own = {**rule, **result.get("smoothing", {})}
            rows.append([model, fold.repeat, fold.index, *(own[name] for name in SMOOTHING)])
    keys = ["model", "repeat", "fold"]
    return outcome.predictions.join(pd.DataFrame(rows, columns=[*keys, *SMOOTHING]).set_index(keys), on=keys)


def _alarm_table(raised: pd.DataFrame, rule: Rule, weight: float) -> pd.DataFrame:
    """The scores of each model, for all patients together and, if there are several, for each."""
    rows = []
    for model, of_model in raised.groupby("model", sort=False):
        patients = list(of_model.groupby("subject")) if of_model["subject"].nunique() > 1 else []
        for subject, part in [("all", of_model), *patients]:
            sensitivity = part["positive"][part["true"]].mean()
            specificity = 1 - part["positive"][~part["true"]].mean()
            by_window = {
                "window_sensitivity": sensitivity,
                "window_specificity": specificity,
                "weighted_distance": float(weighted_distance(sensitivity, specificity, weight)),
            }
            by_alarm = alarm_scores(part, rule["step"], rule["length"])
            rows.append({"model": model, "subject": subject, **by_alarm, **by_window})
    return pd.DataFrame(rows)


def _alarms(raised: pd.DataFrame, rule: Rule, weight: float, tested: str) -> Findings:
    scores = _alarm_table(raised, rule, weight)
    alarms = raised.loc[raised["alarm"], ["model", "repeat", "fold", "recording", "subject", "onset", "time", "true"]]
    pooled = scores.drop_duplicates("model").set_index("model").drop(columns="subject")
    return Findings(
        [alarm_section(scores, tested)],
        {"alarms.csv": alarms, "alarm_scores.csv": scores},
        {"alarms": json.loads(pooled.to_json(orient="index"))},
    )


def _curve(decisions: pd.DataFrame, windows: Windows, references: dict[str, Reference], rule: Rule) -> pd.DataFrame:
    """One model's mean scores at each of some thresholds, which take the place of its own."""
    rows = []
    for threshold in _THRESHOLDS:
        marks = detected_marks(decisions.assign(positive=decisions["probability"] > threshold), windows.charts, rule)
        rows.append({"threshold": threshold, **values_of(counts_of(references, marks)).mean()})
    return pd.DataFrame(rows)


def _stacked(by_model: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(by_model, names=["model"]).reset_index(level="model").reset_index(drop=True)


def _write_for_szcore(windows: Windows, annotated: Marks, detected: dict[str, Marks], folder: Path) -> None:
    write_event_folder(folder / "annotated", windows.charts, annotated)
    for model, marks in detected.items():
        write_event_folder(folder / "detected" / model, windows.charts, marks)


def _events(windows: Windows, decisions: pd.DataFrame, rule: Rule, tested: str) -> Findings:
    by_model = dict(iter(decisions.groupby("model", sort=False)))
    primary = next(iter(by_model))
    references = references_of(by_model[primary], windows.charts, rule["length"])
    marks: dict[str, Marks] = {name: detected_marks(own, windows.charts, rule) for name, own in by_model.items()}
    counts = {name: counts_of(references, own) for name, own in marks.items()}
    outcomes = {name: outcomes_of(references, own) for name, own in marks.items()}
    by_patient = {name: patient_scores(counts[name], outcomes[name]) for name in by_model}
    means = {name: mean_scores(own) for name, own in by_patient.items()}
    tables = {name: counts[name].join(score_table(by_patient[name])).reset_index(names="subject") for name in by_model}
    curve = _stacked({name: _curve(own, windows, references, rule) for name, own in by_model.items()})
    files = {"event_scores.csv": _stacked(tables), "event_outcomes.csv": _stacked(outcomes), "event_curve.csv": curve}
    if all(reference.is_whole for reference in references.values()):
        annotated = {name: reference.seizures for name, reference in references.items()}
        files["szcore"] = functools.partial(_write_for_szcore, windows, annotated, marks)
    n_annotated = sum(len(chart.seizures or ()) for chart in windows.charts.values())
    n_unscored = max(0, n_annotated - sum(len(reference.seizures) for reference in references.values()))
    sections = [
        *event_score_sections(means, by_patient, counts, n_unscored, tested),
        curve_section(curve, means),
        *trace_sections(windows, outcomes[primary], references, marks[primary], primary),
    ]
    return Findings(sections, files, {"events": means})
