"""``eegdl train``: cross-validate a decoder and its baselines, then fit the final models."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.data._windows import Windows
from eegdl.evaluation._cross_validate import Outcome, Results, gather, groups_of, run_folds
from eegdl.evaluation._fitting import fit_model
from eegdl.evaluation._metrics import Score, score, units_of
from eegdl.nn import Decoder
from eegdl.report._page import Section, write_page
from eegdl.report._training import comparison_table, training_sections
from eegdl.training._tracking import TRACKERS
from eegdl.workflows._config import Config, call_named
from eegdl.workflows._data import is_simulated, source_of
from eegdl.workflows._experiment import Experiment
from eegdl.workflows._extras import extras_of, use_of
from eegdl.workflows._folder import check_free, checkpoint_path, run_folder, versions, write_csv, write_json
from eegdl.workflows._notes import noting, say
from eegdl.workflows._terminal import Watcher, show_table

log = logging.getLogger(__name__)

METRICS_FORMAT = 1


def run(config: Config) -> None:
    with noting() as notes:
        _run(config, notes)


def _run(config: Config, notes: list[str]) -> None:
    check_free(config)
    tracker = call_named("logger", TRACKERS, config["logger"])
    experiment = Experiment.of(config)
    windows, folds, primary = experiment.windows, experiment.folds, experiment.primary
    if len(experiment.finals) > 1:
        log.info("The scores are those of one model per subject, kept in subjects/. model.ckpt is trained on all.")
    say(f"Training on {experiment.settings.device.type}: {len(folds):,} fold(s), then the final model.")

    with run_folder(config) as folder, tracker.logging(folder, config):
        watcher = Watcher(len(folds) + len(experiment.finals), experiment.settings.max_epochs, tracker)
        with watcher.bars:
            outcome = _cross_validate(experiment, watcher)
            write_csv(folder / "predictions.csv", outcome.predictions)
            by_model = outcome.predictions.groupby("model", sort=False)
            scores = {name: score(own, windows.classes) for name, own in by_model}
            units = units_of(by_model.get_group(primary))[0]
            summary = {
                "experiment": config["name"],
                "data": _data_summary(config, windows),
                "split": {**config["split"], "n_folds": len(folds), "intervals_over": units},
                "seed": experiment.seed,
                "versions": versions(),
            }
            _save_finals(experiment, outcome, {**summary, "use": use_of(experiment)}, scores, folder, watcher)

        decoder, extras = Decoder.load(folder), extras_of(experiment, outcome)
        title = f"{config['name']} on {source_of(config)}"
        headline = Section("Held-out scores", _caption(experiment, units), table=comparison_table(scores))
        sections = [headline, *(one for extra in extras for one in extra.sections)]
        sections += training_sections(windows, outcome, decoder)
        write_page(folder / "report.html", title, is_simulated(config), sections, notes, config)
        metrics = {"format": METRICS_FORMAT, "primary": primary, "models": scores, **summary}
        for extra in extras:
            metrics |= extra.metrics
            extra.write(folder)
        tracker.results(_flat(scores), primary, folder / "model.ckpt")
        seconds = {name: sum(outcome.each(name, "seconds")) for name in scores}
        write_json(
            folder / "metrics.json", {**metrics, "learned": _learned(decoder), "seconds": seconds, "notes": notes}
        )
    show_table(title, headline)
    for extra in extras:
        show_table(extra.sections[0].title, extra.sections[0])
    say(f"Report: {folder / 'report.html'}")


def _cross_validate(experiment: Experiment, watcher: Watcher) -> Outcome:
    results: list[Results] = []
    for group in groups_of(experiment.folds, experiment.settings):
        new = run_folds(experiment.data, group, experiment.models, experiment.settings, experiment.seed, watcher)
        watcher.finished(group[-1].name, [own[experiment.primary]["history"] for own in new], len(results))
        results += new
    return gather(experiment.windows, experiment.folds, results, experiment.config["score_by"])


def _save_finals(
    experiment: Experiment,
    outcome: Outcome,
    summary: dict[str, Any],
    scores: dict[str, dict[str, Score]],
    folder: Path,
    watcher: Watcher,
) -> None:
    predictions, personal = outcome.predictions, len(experiment.finals) > 1
    for subject, fold in experiment.finals.items():
        for name, model in experiment.models.items():
            primary = name == experiment.primary
            if personal and subject is None and not primary:
                continue  # No such baseline was scored, and a kernel machine on everyone's windows can take hours.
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
                "scores": scores[name] if subject is None else score(own, decoder.classes),
                "use": {**summary["use"], "threshold": fitted.threshold},
            }
            (path := checkpoint_path(folder, None if primary else name, subject)).parent.mkdir(
                parents=True, exist_ok=True
            )
            decoder.save(path)
            if primary:
                watcher.finished(fold.name, [fitted.history], None)


def _data_summary(config: Config, windows: Windows) -> dict[str, Any]:
    table = windows.table
    return {
        "simulated": is_simulated(config),
        "fingerprint": windows.fingerprint(),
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
    return f"Held out, {split}; 95% intervals over {units}. {scored}{thinned}{shuffled}"


def _flat(scores: dict[str, dict[str, Score]]) -> pd.DataFrame:
    """One row of numbers per model: ``auc``, ``auc_low``, ``auc_high``, and so on."""
    rows = {
        name: {f"{metric}_{part}".removesuffix("_value"): x for metric in own for part, x in own[metric].items()}
        for name, own in scores.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("model")
