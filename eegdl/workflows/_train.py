"""``eegdl train``: cross-validate a decoder and its baselines, then fit the final decoder."""

import logging
from dataclasses import asdict
from typing import Any, cast

import pandas as pd

from eegdl.data._splits import Split, final_fold, make_folds
from eegdl.data._windows import Windows
from eegdl.evaluation._cross_validate import cross_validate, fold_seed
from eegdl.evaluation._metrics import Score, score, units_of
from eegdl.nn import Decoder
from eegdl.report._page import write_page
from eegdl.report._training import comparison_table, training_sections
from eegdl.training._data import Prepared
from eegdl.training._fit import fit_decoder
from eegdl.training._tracking import TRACKERS
from eegdl.workflows._config import (
    Config,
    call,
    call_named,
    is_simulated,
    load_windows,
    models_of,
    source_of,
    store_of,
    training_of,
)
from eegdl.workflows._folder import check_free, run_folder, versions, write_csv, write_json
from eegdl.workflows._notes import noting, say
from eegdl.workflows._terminal import Watcher, show_table

log = logging.getLogger(__name__)

METRICS_FORMAT = 1


def run(config: Config) -> None:
    with noting() as notes:
        _run(config, notes)


def _run(config: Config, notes: list[str]) -> None:
    # Everything that can be refused is refused before the folder is made.
    check_free(config)
    split, settings = call("split", Split, config["split"]), training_of(config)
    tracker = call_named("logger", TRACKERS, config["logger"])
    windows, seed = load_windows(config), config["seed"]
    split = split.resolved(windows.table)
    config["split"] = {key: getattr(split, key) for key in config["split"]}
    folds, final = make_folds(windows.table, split, seed), final_fold(windows.table, split, seed)
    models = models_of(config, windows)
    primary = next(iter(models))
    template = cast(Decoder, models[primary])
    settings.check(template, len(final.train))
    if split.name == "within_subject" and windows.table["subject"].nunique() > 1:
        log.info("The scores are those of one model per subject, while model.ckpt is trained on all subjects together.")
    say(f"Training on {settings.device.type}: {len(folds)} fold(s), then the final model.")

    with run_folder(config) as folder, tracker.logging(folder, config):
        data = Prepared(windows, settings.device, store_of(config))
        watcher = Watcher([fold.name for fold in (*folds, final)], settings.max_epochs, tracker)
        with watcher.bars:
            outcome = cross_validate(data, folds, models, settings, seed, watcher)
            write_csv(folder / "predictions.csv", outcome.predictions)
            decoder, history = fit_decoder(template, data, final, settings, fold_seed(seed, len(folds)), watcher.epoch)
            watcher.fold(len(folds), history)

        by_model = outcome.predictions.groupby("model", sort=False)
        scores = {name: score(own, windows.classes) for name, own in by_model}
        units = units_of(by_model.get_group(primary))[0]
        summary = {
            "experiment": config["name"],
            "data": _data_summary(config, windows),
            "split": {**config["split"], "n_folds": len(folds), "intervals_over": units},
            "seed": seed,
            "versions": versions(),
        }
        decoder.metadata = {**summary, "scores": scores[primary]}
        decoder.save(folder / "model.ckpt")
        metrics = {"format": METRICS_FORMAT, "primary": primary, "models": scores, **summary}
        write_json(
            folder / "metrics.json",
            {**metrics, "learned": _learned(decoder), "seconds": outcome.seconds, "notes": notes},
        )

        title = f"{config['name']} on {source_of(config)}"
        table, caption = comparison_table(scores), _caption(windows, split, len(folds), units, config)
        sections = training_sections(windows, outcome, decoder, table, caption)
        write_page(folder / "report.html", title, is_simulated(config), sections, notes, config)
        tracker.results(_flat(scores), primary, folder / "model.ckpt")
    show_table(title, table, caption)
    say(f"Report: {folder / 'report.html'}")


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


def _caption(windows: Windows, split: Split, n_folds: int, units: str, config: Config) -> str:
    classes, data = windows.classes, config["data"]
    scored = f"Positive class: {classes[1]}." if len(classes) == 2 else "Each class against the rest, averaged."
    thinned = " Artefacts were taken out of the test sets." if data["reject_test"] else ""
    shuffled = " The labels were shuffled." if data["shuffle_labels"] else ""
    return f"Held out, split={split.name}, {n_folds} fold(s); 95% intervals over {units}. {scored}{thinned}{shuffled}"


def _flat(scores: dict[str, dict[str, Score]]) -> pd.DataFrame:
    """One row of numbers per model: ``auc``, ``auc_low``, ``auc_high``, and so on."""
    rows = {
        name: {f"{metric}_{part}".removesuffix("_value"): x for metric in own for part, x in own[metric].items()}
        for name, own in scores.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index", dtype=float).rename_axis("model")
