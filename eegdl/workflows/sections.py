"""What a training run adds to its scores, as sections and tables, where the data or the config call for it."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from eegdl.client.evidence import log_ratios
from eegdl.evaluation.alarms import alarm_scores, held_out_alarms
from eegdl.evaluation.audit import audit
from eegdl.evaluation.cross_validation import Outcome, cross_validate
from eegdl.evaluation.evidence_weight import evidence_weight
from eegdl.evaluation.learning_curve import learning_curve
from eegdl.evaluation.relevance import relevance_table
from eegdl.evaluation.spelling import choose, paradigm_of
from eegdl.report.alarms import alarm_sections
from eegdl.report.audit import audit_section
from eegdl.report.learning_curve import learning_curve_section
from eegdl.report.relevance import relevance_section
from eegdl.report.selection import chosen_section, grid_sections, grid_table, selection_section
from eegdl.report.spelling import choice_sections
from eegdl.tasks.classification_scores import weighted_distance
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.findings import Findings
from eegdl.workflows.notes import say


def use_of(experiment: Experiment, model: str, predictions: pd.DataFrame) -> dict[str, Any]:
    """What a client must know to use a model as it was scored. ``predictions`` are its held-out ones, if it has any."""
    data = experiment.config["data"]
    paradigm = paradigm_of(experiment.windows)
    return {
        "step": experiment.windows.step,
        "markers": list(experiment.windows.markers) or None,
        "average": data.get("average"),
        "events": data["events"],
        "flashes": dict(experiment.windows.flashes) or None,
        "priors": experiment.priors(model),
        "evidence_weight": _evidence_weight(experiment, model, predictions),
        "choice": paradigm and asdict(paradigm),
        "alarm": experiment.config["alarm"] if experiment.windows.sliding else None,
    }


def _evidence_weight(experiment: Experiment, model: str, predictions: pd.DataFrame) -> float:
    classes = experiment.windows.classes
    if len(classes) != 2 or experiment.windows.sliding or experiment.config["score_by"] != "window":
        return 1.0  # Such a model chooses no symbols.
    ratios = log_ratios(predictions[f"p_{classes[1]}"], experiment.priors(model)[1])
    return evidence_weight(ratios, (predictions["label"] == classes[1]).to_numpy())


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
    length = experiment.config["data"]["length"]
    weight = experiment.settings.sensitivity_weight or 0.5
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
    rule = experiment.config["alarm"]
    table = experiment.windows.table
    classes = experiment.windows.classes
    if rule is None or "time" not in table or len(classes) != 2:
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


def _audit(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    config = experiment.config
    if not config.get("audit"):
        return
    result = audit(
        experiment.cache,
        experiment.partition.split,
        experiment.models,
        experiment.settings,
        experiment.seed,
        config["score_by"],
        outcome,
        config["audit_permutations"],
        announce=lambda name: say(f"Audit: {name.replace('_', ' ')}"),
    )
    task = experiment.windows.task
    rows = [("honest", False, model, auc) for model, auc in result.honest.items()]
    for protocol, aucs in result.leaky.items():
        rows += [(protocol, True, model, auc) for model, auc in aucs.items()]
    rows += [("permuted_labels", False, experiment.primary, auc) for auc in result.permuted]
    table = pd.DataFrame(rows, columns=["protocol", "leaky", "model", task.headline])
    yield Findings([audit_section(result, task)], {"audit.csv": table}, {"audit": {**asdict(result), "p": result.p}})


def _grid(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    per = experiment.config["score_by"]
    task = experiment.windows.task
    frames = []
    for number, (values, models) in enumerate(experiment.grid):
        if number % max(1, len(experiment.grid) // 10) == 0:
            say(f"Grid: cell {number + 1} of {len(experiment.grid)}")
        cell = cross_validate(experiment.cache, experiment.folds, models, experiment.settings, experiment.seed, per)
        settings = {key: str(value) for key, value in values.items()}
        for name, predictions in cell.predictions.groupby("model", sort=False):
            frames.append(pd.DataFrame({**settings, "model": name, "score": task.fold_scores(predictions)}))
    if frames:
        table = pd.concat(frames)
        axes = list(experiment.grid[0][0])
        yield Findings(grid_sections(table, axes, task), {"grid.csv": grid_table(table, axes, task.headline)})


def _relevance(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    losses = [row for results in outcome.results for row in results[experiment.primary].get("relevance", [])]
    if losses:
        table = relevance_table(experiment.windows, losses)
        yield Findings([relevance_section(table, len(losses), experiment.windows.task)], {"relevance.csv": table})


def _learning_curve(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    lengths = experiment.config.get("learning_curve")
    if not lengths:
        return
    curve = learning_curve(
        experiment.cache,
        experiment.partition.split,
        experiment.folds,
        experiment.models[experiment.primary],
        experiment.settings,
        experiment.seed,
        lengths,
        announce=lambda work: say(f"Learning curve: {work}"),
    )
    if len(curve):
        yield Findings([learning_curve_section(curve, experiment.windows.task)], {"learning_curve.csv": curve})


def further_findings(experiment: Experiment, outcome: Outcome) -> list[Findings]:
    findings: list[Findings] = []
    for find in (_spelling, _alarms, _audit, _grid, _learning_curve, _selection, _chosen, _relevance):
        findings += find(experiment, outcome)
    return findings
