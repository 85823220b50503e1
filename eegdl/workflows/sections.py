"""What a training run adds to its scores where the data or the config call for it."""

import functools
import json
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from eegdl.evaluation.alarms import alarm_scores, raise_alarms
from eegdl.evaluation.audit import audit
from eegdl.evaluation.cross_validation import Outcome, cross_validate
from eegdl.evaluation.metrics import fold_aucs, weighted_distance
from eegdl.evaluation.spelling import choose, paradigm_of
from eegdl.report.alarms import alarm_sections
from eegdl.report.audit import audit_section
from eegdl.report.selection import chosen_section, grid_sections, grid_table, selection_section
from eegdl.report.spelling import choice_sections
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.findings import Findings
from eegdl.workflows.notes import say


def use_of(experiment: Experiment) -> dict[str, Any]:
    """What a client must know to use a model as it was scored."""
    data, paradigm = experiment.config["data"], paradigm_of(experiment.windows)
    return {
        "step": (data["step"] or data["length"]) if experiment.windows.sliding else None,
        "average": data.get("average"),
        "events": data["events"],
        "priors": experiment.priors,
        "choice": paradigm and asdict(paradigm),
        "alarm": experiment.config["alarm"] if experiment.windows.sliding else None,
    }


def _choices(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    if paradigm := paradigm_of(experiment.windows):
        choices = choose(outcome.predictions, experiment.windows, paradigm, experiment.priors[1])
        if len(choices):
            yield Findings(choice_sections(choices, paradigm, list(experiment.models)), {"choices.csv": choices})


def _alarms(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    rule, table, classes = experiment.config["alarm"], experiment.windows.table, experiment.windows.classes
    if rule is None or "time" not in table or len(classes) != 2:
        return
    step, length, predictions = use_of(experiment)["step"], experiment.config["data"]["length"], outcome.predictions
    placed = {name: table[name].to_numpy()[predictions.index] for name in ("time", "seizure")}
    decided = predictions.assign(
        **placed, true=predictions["label"] == classes[1], positive=predictions["predicted"] == classes[1]
    )
    windows, rows = raise_alarms(decided.reset_index(drop=True), step, **rule).sort_index(), []
    for model, own in windows.groupby("model", sort=False):
        patients = list(own.groupby("subject")) if own["subject"].nunique() > 1 else []
        for subject, part in [("all", own), *patients]:
            rates = part["positive"][part["true"]].mean(), 1 - part["positive"][~part["true"]].mean()
            distance = float(weighted_distance(*rates, experiment.settings.sensitivity_weight or 0.5))
            by_window = {"window_sensitivity": rates[0], "window_specificity": rates[1], "weighted_distance": distance}
            rows.append({"model": model, "subject": subject, **alarm_scores(part, step, length), **by_window})
    scores = pd.DataFrame(rows)
    raised = windows.loc[windows["alarm"], ["model", "repeat", "fold", "recording", "subject", "onset", "time", "true"]]
    pooled = json.loads(
        scores.drop_duplicates("model").set_index("model").drop(columns="subject").to_json(orient="index")
    )
    sections = alarm_sections(windows, scores, step, rule["level"], classes[1])
    yield Findings(sections, {"alarms.csv": raised, "alarm_scores.csv": scores}, {"alarms": pooled})


def _each_fold(experiment: Experiment, outcome: Outcome, key: str) -> pd.DataFrame:
    """A row for each model and fold that has a value under ``key``."""
    rows = [
        (name, fold.repeat, fold.index, value)
        for name in experiment.models
        for fold, value in zip(experiment.folds, outcome.each(name, key), strict=True)
        if value
    ]
    return pd.DataFrame(rows, columns=["model", "repeat", "fold", key])


def _selection(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    if len(selected := _each_fold(experiment, outcome, "selected")):
        counts = selected.explode("selected").groupby("model", sort=False)["selected"].value_counts()
        table = counts.rename_axis(["model", "feature"]).reset_index(name="folds")
        table["share"] = table["folds"] / len(experiment.folds)
        yield Findings([selection_section(table)], {"selection.csv": table})


def _chosen(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    if len(chosen := _each_fold(experiment, outcome, "chosen")):
        yield Findings([chosen_section(chosen)], {"chosen.csv": chosen})


def _audit(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    if not (config := experiment.config)["audit"]:
        return
    announce = functools.cache(lambda name: say(f"Audit: {name.replace('_', ' ')}"))
    arguments = experiment.data, experiment.split, experiment.models, experiment.settings, experiment.seed
    found = audit(*arguments, config["score_by"], outcome, config["audit_permutations"], announce)
    rows = [("honest", False, *pair) for pair in found.honest.items()]
    rows += [(name, True, *pair) for name, own in found.leaky.items() for pair in own.items()]
    rows += [("permuted_labels", False, experiment.primary, auc) for auc in found.permuted]
    table = pd.DataFrame(rows, columns=["protocol", "leaky", "model", "auc"])
    yield Findings([audit_section(found)], {"audit.csv": table}, {"audit": {**asdict(found), "p": found.p}})


def _grid(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    frames, arguments = [], (experiment.settings, experiment.seed, experiment.config["score_by"])
    for number, (values, models) in enumerate(experiment.grid):
        if number % max(1, len(experiment.grid) // 10) == 0:
            say(f"Grid: cell {number + 1} of {len(experiment.grid)}")
        predictions = cross_validate(experiment.data, experiment.folds, models, *arguments).predictions
        for name, own in predictions.groupby("model", sort=False):
            aucs = fold_aucs(own, experiment.windows.classes)
            frames.append(
                pd.DataFrame({**{key: str(value) for key, value in values.items()}, "model": name, "auc": aucs})
            )
    if frames:
        table, axes = pd.concat(frames), list(experiment.grid[0][0])
        yield Findings(grid_sections(table, axes), {"grid.csv": grid_table(table, axes)})


def extras_of(experiment: Experiment, outcome: Outcome) -> list[Findings]:
    extras = _choices, _alarms, _audit, _grid, _selection, _chosen
    return [findings for extra in extras for findings in extra(experiment, outcome)]
