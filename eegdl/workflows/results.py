"""A run's scores, and the files and tables that report them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.data.windows import Windows
from eegdl.evaluation.cross_validation import Outcome, score_predictions
from eegdl.nn import Decoder
from eegdl.report.page import Section, write_page
from eegdl.report.training import comparison_table, training_sections
from eegdl.runs.folder import versions, write_json
from eegdl.runs.resume import remove_progress
from eegdl.tasks.intervals import units_of
from eegdl.tasks.task import Score
from eegdl.workflows.config import Config
from eegdl.workflows.current_run import Run
from eegdl.workflows.data import is_simulated, source_of
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.findings import Findings
from eegdl.workflows.notes import say
from eegdl.workflows.sections import further_findings
from eegdl.workflows.terminal import show_table

METRICS_FORMAT = 1


@dataclass(frozen=True)
class Scores:
    """Each model's held-out metrics, with the predictions behind them.

    Attributes:
        summary: What they were measured on, as ``metrics.json`` and the checkpoints keep it.
    """

    outcome: Outcome
    by_model: dict[str, dict[str, Score]]
    summary: dict[str, Any]


def score(current: Run, outcome: Outcome) -> Scores:
    experiment = current.experiment
    config = experiment.config
    models = outcome.predictions.groupby("model", sort=False)
    task = experiment.windows.task
    by_model = {name: score_predictions(task, predictions, experiment.folds) for name, predictions in models}
    units, _ = units_of(models.get_group(experiment.primary))
    split = {**config["split"], "n_folds": len(experiment.folds), "intervals_over": units, "reserve": config["reserve"]}
    summary = {
        "experiment": config["name"],
        "data": data_summary(config, experiment.windows),
        "split": split,
        "seed": experiment.seed,
        "versions": versions(),
    }
    return Scores(outcome, by_model, summary)


def report(current: Run, scores: Scores, findings: Sequence[Findings] = ()) -> None:
    """Write the report and the further tables, log them, and finish the run with ``metrics.json``."""
    experiment = current.experiment
    config = experiment.config
    folder = current.folder
    decoder = Decoder.load(folder)
    findings = [*findings, *further_findings(experiment, scores.outcome)]

    title = f"{config['name']} on {source_of(config)}"
    caption = _caption(experiment, scores.summary["split"]["intervals_over"])
    headline = Section("Held-out scores", caption, table=comparison_table(scores.by_model, experiment.windows.task))
    sections = [headline]
    for finding in findings:
        sections += finding.sections
    sections += training_sections(experiment.windows, scores.outcome, decoder)
    figures = write_page(folder / "report.html", title, is_simulated(config), sections, current.notes, config)

    metrics = write_findings(folder, scores.by_model, findings)
    _log(current, scores, figures)
    seconds = {name: sum(scores.outcome.each(name, "seconds")) for name in scores.by_model}
    metrics |= {**scores.summary, "learned": _learned(decoder), "seconds": seconds, "notes": current.notes}
    write_json(folder / "metrics.json", metrics)
    remove_progress(folder)

    show_results(folder, title, headline, findings)


def write_findings(folder: Path, scores: dict[str, dict[str, Score]], findings: Sequence[Findings]) -> dict[str, Any]:
    """Write the findings' files. Returns the start of ``metrics.json``, in which the first model is the primary."""
    metrics = {"format": METRICS_FORMAT, "primary": next(iter(scores)), "models": scores}
    for finding in findings:
        metrics |= finding.metrics
        finding.write(folder)
    return metrics


def show_results(folder: Path, title: str, headline: Section, findings: Sequence[Findings]) -> None:
    show_table(title, headline)
    for finding in findings:
        show_table(finding.sections[0].title, finding.sections[0])
    say(f"Report: {folder / 'report.html'}")


def _log(current: Run, scores: Scores, figures: dict[str, bytes]) -> None:
    """Give the tracker one row of numbers per model: ``auc``, ``auc_low``, ``auc_high``, and so on."""
    rows: dict[str, dict[str, float | None]] = {}
    for name, metrics in scores.by_model.items():
        rows[name] = {}
        for metric, interval in metrics.items():
            rows[name] |= {
                metric: interval["value"],
                f"{metric}_low": interval["low"],
                f"{metric}_high": interval["high"],
            }
    table = pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("model")
    current.tracker.results(table, current.folder / "model.ckpt", current.folder / "report.html", figures)
    partition = current.experiment.partition
    part = "test" if partition.windows is partition.all_windows else "validation"  # Beside a reserve, they select.
    current.tracker.summary({f"{part}/{name}": value for name, value in table.loc[current.experiment.primary].items()})


def data_summary(config: Config, windows: Windows) -> dict[str, Any]:
    table = windows.table
    return {
        "simulated": is_simulated(config),
        "fingerprint": windows.fingerprint(),
        "digests": list(windows.digests),
        "signal": asdict(windows.signal),
        "classes": list(windows.classes),
        "windows": {name: int((table["label"] == name).sum()) for name in windows.classes}
        if (windows.task.kind == "classification")
        else {"all": len(table)},
        "artefacts": int(table["artefact"].sum()),
        "recordings": int(table["recording"].nunique()),
        "subjects": int(table["subject"].nunique()),
        "subjects_guessed_from": windows.subjects_guessed_from or None,
    }


def _learned(decoder: Decoder) -> dict[str, dict[str, float]]:
    learned = {f"{i}.{type(stage).__name__}": stage.learned() for i, stage in enumerate(decoder.stages)}
    return {name: values for name, values in learned.items() if values}


def _caption(experiment: Experiment, units: str) -> str:
    config = experiment.config
    reserve = config["reserve"]
    pooling = ", one prediction per person" if config["score_by"] == "subject" else ""
    split = f"split={experiment.partition.split.name}, {len(experiment.folds):,} fold(s){pooling}"
    test_on = config["split"].get("test_on")
    reserved = f"the reserve of {reserve['share']:.0%} of the data" if test_on is None else f"split.test_on={test_on}"
    if reserve["score"]:
        split = f"on {reserved}{pooling}"
    elif reserve["share"]:
        split += f", without {reserved}"
    elif test_on is not None:
        split += f", on {reserved}"
    sentences = [f"Held out, {split}; 95% intervals over {units}.", experiment.windows.task.caption()]
    if any(fold.pool for fold in experiment.folds):
        sentences.append("The decoder starts from everyone's training windows; the baselines have one person's.")
    if experiment.settings.alignment:
        sentences.append("Each window is aligned by its recording so far.")
    windows = experiment.windows
    if windows.subjects_guessed_from and windows.table["subject"].nunique() > 1:
        sentences.append(
            f"The subjects are only guessed from {windows.subjects_guessed_from}. If some are the same person, these "
            "scores and intervals do not hold across people: name the subjects in a table of recordings."
        )
    if config["data"]["reject_test"]:
        sentences.append("Artefacts were taken out of the test sets.")
    if config["data"]["shuffle_labels"]:
        sentences.append("The labels were shuffled.")
    if config["trainer"].get("fast_dev_run"):
        sentences.append("This is a fast_dev_run, so the decoder is next to untrained.")
    return " ".join(sentences)
