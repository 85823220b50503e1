"""A run's held-out scores, and what they were measured on."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import pandas as pd

from eegdl.data.windows import Windows, are_classes
from eegdl.evaluation.pairing import inflation_of
from eegdl.evaluation.predictions import Outcome, score_predictions, seen_in
from eegdl.experiment.experiment import Experiment
from eegdl.nn.stage import to_plain
from eegdl.runs.folder import versions
from eegdl.tasks.intervals import units_of
from eegdl.tasks.task import Score

ModelScores = dict[str, dict[str, Score]]  # By model, and then by metric.


@dataclass(frozen=True)
class Scores:
    """Each model's held-out metrics, with the predictions behind them.

    Attributes:
        summary: What they were measured on, as ``metrics.json`` and the checkpoints keep it.
    """

    outcome: Outcome
    by_model: ModelScores
    summary: dict[str, Any]

    @classmethod
    def of(cls, experiment: Experiment, outcome: Outcome) -> Self:
        recipe = experiment.recipe
        models = outcome.predictions.groupby("model", sort=False)
        task = experiment.windows.task
        by_model = {
            name: score_predictions(task, predictions, experiment.folds, recipe.metrics) for name, predictions in models
        }
        primary = models.get_group(experiment.primary)
        split = {
            "n_folds": len(experiment.folds),
            "intervals_over": units_of(primary)[0],
            "inflation": inflation_of(primary, seen_in(experiment.folds)),
            "reserve": asdict(recipe.reserve),
        }
        summary = {
            "experiment": recipe.experiment,
            "data": data_summary(experiment.windows),
            "split": {**to_plain(asdict(recipe.split)), **split},
            "seed": int(recipe.seed),
            "versions": versions(),
        }
        return cls(outcome, by_model, summary)


def score_table(scores: ModelScores) -> pd.DataFrame:
    """A row of numbers for each model: every metric, and then the ends of their intervals, such as ``auc_low``."""
    rows = {}
    for model, metrics in scores.items():
        rows[model] = {name: score["value"] for name, score in metrics.items()}
        for name, score in metrics.items():
            rows[model] |= {f"{name}_low": score["low"], f"{name}_high": score["high"]}
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("model")


def data_summary(windows: Windows) -> dict[str, Any]:
    table = windows.table
    counts = {name: int((table["label"] == name).sum()) for name in windows.classes}
    return {
        "title": windows.origin.title,
        "simulated": windows.origin.is_simulated,
        "fingerprint": windows.fingerprint(),
        "digests": list(windows.digests),
        "signal": asdict(windows.signal),
        "classes": list(windows.classes),
        "windows": counts if are_classes(table["label"]) else {"all": len(table)},
        "artefacts": int(table["artefact"].sum()),
        "recordings": int(table["recording"].nunique()),
        "subjects": int(table["subject"].nunique()),
        "subjects_guessed_from": windows.subjects_guessed_from or None,
    }


def caption_of(experiment: Experiment, units: str) -> str:
    """The caption of the table of scores. ``units`` are those of the intervals."""
    recipe = experiment.recipe
    windows = experiment.windows
    reserve = recipe.reserve
    pooling = ", one prediction per person" if recipe.score_by == "subject" else ""
    split = f"split={experiment.partition.split.name}, {len(experiment.folds):,} fold(s){pooling}"
    test_on = recipe.split.test_on
    reserved = f"the reserve of {reserve.share:.0%} of the data" if test_on is None else f"split.test_on={test_on}"
    if reserve.score:
        split = f"on {reserved}{pooling}"
    elif reserve.share:
        split += f", without {reserved}"
    elif test_on is not None:
        split += f", on {reserved}"
    sentences = [f"Held out, {split}; 95% intervals over {units}.", windows.task.caption()]
    if recipe.training.pool and any(fold.pool for fold in experiment.folds):
        sentences.append("The decoder starts from everyone's training windows; classic baselines have one person's.")
    if recipe.training.align:
        sentences.append("Each window is aligned by its session so far.")
    if windows.subjects_guessed_from and windows.table["subject"].nunique() > 1:
        sentences.append(
            f"The subjects are only guessed from {windows.subjects_guessed_from}. If some are the same person, these "
            "scores and intervals do not hold across people: name the subjects in a table of recordings."
        )
    if recipe.data.reject_test:
        sentences.append("Artefacts were taken out of the test sets.")
    if recipe.data.shuffle_labels:
        sentences.append("The labels were shuffled.")
    if recipe.training.trainer_arguments.get("fast_dev_run"):
        sentences.append("This is a fast_dev_run, so the decoder is next to untrained.")
    return " ".join(sentences)
