"""``eegdl evaluate``: score a trained run or checkpoint on labelled recordings."""

import contextlib
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from omegaconf import OmegaConf

from eegdl.commands.fixed_features import device_of
from eegdl.commands.launch import launch
from eegdl.commands.terminal import show_results
from eegdl.config import Config
from eegdl.config.composing import compose
from eegdl.config.data import data_of, windows_for_config, with_data
from eegdl.config.recipes import metrics_in
from eegdl.config.stored import as_text, config_beside, run_folder
from eegdl.config.user_code import import_with_networks
from eegdl.data.windows import Windows, are_classes, check_one_group_each
from eegdl.errors import InputError, listing
from eegdl.evaluation.predictions import score_predictions
from eegdl.evaluation.suitability import check_windows
from eegdl.experiment.adapting import on_channels_of
from eegdl.experiment.findings import details, uses
from eegdl.experiment.finished_run import metrics_of
from eegdl.experiment.loading import with_window_of
from eegdl.experiment.recipe import Recipe
from eegdl.experiment.scores import data_summary
from eegdl.experiment.stored_models import Evaluation
from eegdl.export.onnx_model import metadata_of
from eegdl.export.torch_model import TorchModel
from eegdl.nn import Decoder
from eegdl.notes import noting
from eegdl.pretrained import model_path
from eegdl.report.page import Section, render_page
from eegdl.report.training import Tested, comparison_table
from eegdl.runs.folder import check_free, versions, write_json
from eegdl.runs.tables import write_csv
from eegdl.tasks.intervals import units_of
from eegdl.training.settings import Training

log = logging.getLogger(__name__)

# What says which recordings a run had, and not how to read them.
_NOT_INHERITED: Config = {"path": None, "dataset": None, "mirror": None, "subjects": None, "shuffle_labels": False}
_NOT_INHERITED |= {"sources": {}, "credit": None, "classes": None}


def start(path: str, imports: Sequence[str], overrides: Sequence[str]) -> None:
    """Apply the command's overrides to the settings that the stored model brings, and `run` with the result."""
    import_with_networks(imports)
    with tempfile.TemporaryDirectory() as folder:
        OmegaConf.save(_inherited_config(model_path(path)), Path(folder, "config.yaml"))
        launch("evaluate", overrides, folder)


def _inherited_config(path: Path) -> Config:
    decoder = Decoder.load(path)
    metadata = metadata_of(decoder)
    is_sliding = metadata["step"] is not None
    config = compose(f"data={'sliding' if is_sliding else 'events'}", "run=null", command="evaluate")
    config.update(run=str(path), task=decoder.task.name, alarm=metadata["alarm"])
    config["data"] |= {key: metadata[key] for key in ("events", "step", "flashes", "average") if key in config["data"]}
    if metadata["control"]:
        config["control"] = {**metadata["control"], "threshold": None}  # Each stored model has its own.
        config["data"]["idle"] = config["control"].pop("idle")
    with contextlib.suppress(InputError):  # A checkpoint may have been copied out of its run.
        trained = config_beside(path / "model.ckpt" if path.is_dir() else path)
        config.update(data={**trained["data"], **_NOT_INHERITED}, score_by=trained.get("score_by", "window"))
        config["data"].setdefault("bad_channels", "drop")
        if "seizures" in config["data"]:
            config["data"]["seizures"] |= {"file": None, "regular": True}
        if isinstance(config["data"]["label"], dict):  # The labels of subjects whose recordings were in memory.
            config["data"]["label"] = "label"
    return with_data(config, with_window_of(data_of(config), decoder)[0])


def run(config: Config) -> None:
    check_free(config["output_dir"])
    path = Path(config["run"])
    decoder = Decoder.load(path)
    with noting() as notes:
        data, changed = with_window_of(data_of(config), decoder)
        if changed:
            log.warning(f"The windows are those that the model takes: {listing(changed)}.")
        config = with_data(config, data)
        settings = {key: config[key] for key in ("task", "seed", "score_by", "alarm", "control", "relevance")}
        settings["metrics"] = metrics_in(config)
        recipe = Recipe([], decoder.head, data=data, training=Training(accelerator=device_of(config).type), **settings)
        subject = None if config["subject"] is None else str(config["subject"])
        evaluation = Evaluation.of_run(path, recipe, _load(config, decoder), subject)
        if evaluation.n_seen:
            log.warning(
                f"The run was trained on {evaluation.n_seen} of these {len(evaluation.windows.digests)} recordings, so "
                "the scores are too high. Its own report has the held-out ones."
            )
        with run_folder(config) as folder:
            _report(config, evaluation, folder, notes)


def _load(config: Config, decoder: Decoder) -> Windows:
    """The windows, with the decoder's classes in its order."""
    data = data_of(config)
    if data.uses_simulator and not metadata_of(decoder)["simulated"]:
        raise InputError("Name the recordings to score it on, with data.path=.")
    if config["task"] != decoder.task.name:
        raise InputError(f"{config['run']} was trained with task={decoder.task.name}, which cannot be changed.")
    if data.read:
        log.info(f"The files are read with data.read={data.read}. '~data.read.NAME' drops an option.")
    windows = windows_for_config(config, positive=None).spelled_as(decoder.signal.channels)
    unknown = [name for name in windows.classes if name not in decoder.classes]
    if unknown and are_classes(windows.table["label"]):
        raise InputError(
            f"The model tells {listing(decoder.classes)} apart, and these data have {listing(unknown)}. Give the "
            "markers those names with data.events."
        )
    decoder = on_channels_of(decoder, windows)
    if windows.signal != decoder.signal:
        raise InputError(f"The model takes {decoder.signal}, and these data give {windows.signal}.")
    check_windows(TorchModel(decoder), windows)
    if config["score_by"] == "subject":
        check_one_group_each(windows.table, "Correct the labels, or set score_by=window")
    return replace(windows, classes=decoder.classes)


def _report(config: Config, evaluation: Evaluation, folder: Path, notes: list[str]) -> None:
    windows = evaluation.windows
    task = windows.task
    n_seen = evaluation.n_seen
    outcome = evaluation.outcome()
    write_csv(folder / "predictions.csv", outcome.predictions)
    by_model = outcome.predictions.groupby("model", sort=False)
    scores = {name: score_predictions(task, rows, [], evaluation.recipe.metrics) for name, rows in by_model}
    units, _ = units_of(by_model.get_group(evaluation.primary))
    caption = f"Of the stored models, with no further training; 95% intervals over {units}. {task.caption()}"
    warning = f"NOT HELD OUT: the run was trained on {n_seen} of these recordings."
    if n_seen:
        caption += f" {warning}"
    headline = Section("Scores", caption, table=comparison_table(scores, task))
    findings = [*uses(evaluation, outcome), *details(evaluation, outcome)]
    sections = [headline, *(section for finding in findings for section in finding.sections)]
    decoder = evaluation.by_fold[0][evaluation.primary]
    tested = Tested(windows, outcome.predictions, scores, decoder, evaluation.tested)
    sections += evaluation.prediction_sections(tested)
    title = f"{evaluation.primary}, from {Path(config['run']).name}, on {windows.origin.title}"
    summary = [warning, *tested.summary] if n_seen else tested.summary
    heading = title, windows.origin.is_simulated
    render_page(*heading, sections, notes, as_text(config), summary, evaluation.primary).write(folder)
    for finding in findings:
        finding.write(folder)
    metrics = {
        **metrics_of(scores, findings),
        "experiment": config["name"],
        "evaluated": {"run": config["run"], "recordings_trained_on": n_seen, "intervals_over": units},
        "data": data_summary(windows),
        "versions": versions(),
        "notes": notes,
    }
    write_json(folder / "metrics.json", metrics)
    show_results(folder, [replace(headline, title=title), *(finding.sections[0] for finding in findings)])
