"""The end of a training run: its scores, its final models and its report."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.data.windows import Windows
from eegdl.evaluation.cross_validation import gather
from eegdl.evaluation.metrics import Score, score, units_of
from eegdl.evaluation.model_selection import fit_model
from eegdl.nn import Decoder
from eegdl.report.page import Section, write_page
from eegdl.report.training import comparison_table, training_sections
from eegdl.runs.folder import checkpoint_path, versions, write_csv, write_json
from eegdl.runs.resume import tidy
from eegdl.training import distributed
from eegdl.training.tracking import Tracker
from eegdl.workflows.config import Config
from eegdl.workflows.data import is_simulated, source_of
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.findings import Findings
from eegdl.workflows.notes import say
from eegdl.workflows.progress import Progress
from eegdl.workflows.sections import extras_of, use_of
from eegdl.workflows.terminal import Watcher, show_table

log = logging.getLogger(__name__)

METRICS_FORMAT = 1


def finish(
    experiment: Experiment, folder: Path, tracker: Tracker, notes: list[str], found: Sequence[Findings] = ()
) -> None:
    """Run whatever is not done yet, and write the run's files. ``found`` is added to them."""
    config, windows, folds, primary = experiment.config, experiment.windows, experiment.folds, experiment.primary
    if len(experiment.finals) > 1:
        log.info("The scores are those of one model per subject, kept in subjects/. model.ckpt is trained on all.")
    with Watcher(experiment, tracker) as watcher:
        results = [own for group in Progress(folder / "progress").results(experiment, watcher) for own in group]
        outcome = gather(
            windows, folds, [{name: own[name] for name in experiment.own_models} for own in results], config["score_by"]
        )
        distributed.from_leader(lambda: write_csv(folder / "predictions.csv", outcome.predictions))
        by_model = outcome.predictions.groupby("model", sort=False)
        scores, units = (
            {name: score(own, windows.classes) for name, own in by_model},
            units_of(by_model.get_group(primary))[0],
        )
        summary = {
            "experiment": config["name"],
            "data": _data_summary(config, windows),
            "split": {**config["split"], "n_folds": len(folds), "intervals_over": units, "reserve": config["reserve"]},
            "seed": experiment.seed,
            "versions": versions(),
        }
        watcher.states = folder / "progress/states-final"
        _save_finals(experiment, outcome.predictions, {**summary, "use": use_of(experiment)}, scores, folder, watcher)
    if not distributed.leave():
        return

    decoder, extras = Decoder.load(folder), [*found, *extras_of(experiment, outcome)]
    title, metrics = (
        f"{config['name']} on {source_of(config)}",
        {"format": METRICS_FORMAT, "primary": primary, "models": scores},
    )
    headline = Section("Held-out scores", _caption(experiment, units), table=comparison_table(scores))
    sections = [
        headline,
        *(one for extra in extras for one in extra.sections),
        *training_sections(windows, outcome, decoder),
    ]
    write_page(folder / "report.html", title, is_simulated(config), sections, notes, config)
    for extra in extras:
        metrics |= extra.metrics
        extra.write(folder)
    table, part = _flat(scores), "validation" if experiment.windows is not experiment.everything else "test"
    tracker.results(table, folder / "model.ckpt")
    tracker.summary({f"{part}/{name}": value for name, value in table.loc[primary].items()})
    seconds = {name: sum(outcome.each(name, "seconds")) for name in scores}
    write_json(
        folder / "metrics.json",
        {**metrics, **summary, "learned": _learned(decoder), "seconds": seconds, "notes": notes},
    )
    tidy(folder)
    show_table(title, headline)
    for extra in extras:
        show_table(extra.sections[0].title, extra.sections[0])
    say(f"Report: {folder / 'report.html'}")


def _save_finals(
    experiment: Experiment,
    predictions: pd.DataFrame,
    summary: dict[str, Any],
    scores: dict[str, dict[str, Score]],
    folder: Path,
    watcher: Watcher,
) -> None:
    for subject, fold in experiment.finals.items():
        for name, model in experiment.own_models.items():
            primary = name == experiment.primary
            path = checkpoint_path(folder, None if primary else name, subject)
            if len(experiment.finals) > 1 and subject is None and not primary:
                continue  # No such baseline was scored, and a kernel machine on everyone's windows can take hours.
            if distributed.from_leader(path.exists) if primary else path.exists():
                continue
            (fitted,) = fit_model(name, model, experiment.data, [fold], experiment.settings, experiment.seed, watcher)
            try:
                decoder = fitted.decoder()
            except NotImplementedError as error:
                log.warning(f"The baseline {name} is scored, but not saved for export: {error}.")
                continue
            own = predictions[(predictions["model"] == name) & (predictions["subject"] == subject)]
            decoder.metadata = {
                **summary,
                "model": name,
                "chosen": fitted.chosen,
                "scores": score(own, decoder.classes) if len(own) else scores[name],
                "use": {**summary["use"], "threshold": fitted.threshold},
            }
            if distributed.leads():
                path.parent.mkdir(parents=True, exist_ok=True)
                decoder.save(path)
            if primary:
                watcher.finished(fold.name, [fitted.history], None)


def _data_summary(config: Config, windows: Windows) -> dict[str, Any]:
    table = windows.table
    return {
        "simulated": is_simulated(config),
        "fingerprint": windows.fingerprint(),
        "digests": list(windows.digests),
        "signal": asdict(windows.signal),
        "classes": list(windows.classes),
        "windows": {name: int((table["label"] == name).sum()) for name in windows.classes},
        "artefacts": int(table["artefact"].sum()),
        "recordings": int(table["recording"].nunique()),
        "subjects": int(table["subject"].nunique()),
    }


def _learned(decoder: Decoder) -> dict[str, dict[str, float]]:
    return {f"{i}.{type(stage).__name__}": own for i, stage in enumerate(decoder.stages) if (own := stage.learned())}


def _caption(experiment: Experiment, units: str) -> str:
    classes, data = experiment.windows.classes, experiment.config["data"]
    scored = f"Positive class: {classes[1]}." if len(classes) == 2 else "Each class against the rest, averaged."
    thinned = " Artefacts were taken out of the test sets." if data["reject_test"] else ""
    shuffled = " The labels were shuffled." if data["shuffle_labels"] else ""
    each = ", one prediction per person" if experiment.config["score_by"] == "subject" else ""
    split = f"split={experiment.split.name}, {len(experiment.folds):,} fold(s){each}"
    if share := experiment.config["reserve"]["share"]:
        reserve = f"the reserve of {share:.0%} of the data"
        split = f"on {reserve}{each}" if experiment.config["reserve"]["score"] else f"{split}, without {reserve}"
    return f"Held out, {split}; 95% intervals over {units}. {scored}{thinned}{shuffled}"


def _flat(scores: dict[str, dict[str, Score]]) -> pd.DataFrame:
    """One row of numbers per model: ``auc``, ``auc_low``, ``auc_high``, and so on."""
    rows = {
        name: {f"{metric}_{part}".removesuffix("_value"): x for metric in own for part, x in own[metric].items()}
        for name, own in scores.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("model")
