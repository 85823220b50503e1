"""``eegdl evaluate``: score a trained run or checkpoint on labelled recordings."""

import contextlib
import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from omegaconf import OmegaConf

from eegdl.data.row_sets import NO_ROWS, has_every_class
from eegdl.data.splits import Fold, Split
from eegdl.data.windows import Windows, check_one_group_each, label_carrier
from eegdl.errors import InputError, check_choice, listing
from eegdl.evaluation.cross_validation import Outcome, Results, gather, result_of
from eegdl.evaluation.model_selection import stored_as_fitted
from eegdl.export.onnx_model import metadata_of
from eegdl.nn import Decoder
from eegdl.report.page import Section, write_page
from eegdl.report.training import comparison_table, prediction_sections
from eegdl.runs.folder import check_free, checkpoint_path, run_folder, versions, write_csv, write_json
from eegdl.runs.stored import baselines_in, config_beside, subjects_with_models
from eegdl.tasks.intervals import units_of
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.provenance import recordings_seen
from eegdl.training.settings import Training
from eegdl.workflows.bulk import sharer
from eegdl.workflows.config import Config
from eegdl.workflows.data import is_simulated, load_windows, source_of, store_of, uses_simulator
from eegdl.workflows.experiment import Experiment, Partition
from eegdl.workflows.fixed_features import device_of
from eegdl.workflows.launch import compose, launch
from eegdl.workflows.models import adopt_window
from eegdl.workflows.notes import noting
from eegdl.workflows.results import data_summary, show_results, write_findings
from eegdl.workflows.sections import further_findings
from eegdl.workflows.user_code import import_with_networks

log = logging.getLogger(__name__)

# What says which recordings a run had, and not how to read them.
_NOT_INHERITED = {"path": None, "dataset": None, "mirror": None, "subjects": None, "shuffle_labels": False}

Models = dict[str, Decoder]  # The decoder, then any baselines.


@dataclass(frozen=True)
class _Evaluation(Experiment):
    """Its models are trained already, and its folds have test windows alone."""

    def priors(self, model: str) -> list[float]:
        (decoder,) = self.models[model].values()
        assert isinstance(decoder, Decoder)
        return list(metadata_of(decoder)["priors"])


def start(path: str, imports: Sequence[str], overrides: Sequence[str]) -> None:
    """Apply the command's overrides to the settings that the stored model brings, and `run` with the result."""
    import_with_networks(imports)
    with tempfile.TemporaryDirectory() as folder:
        OmegaConf.save(_inherited_config(Path(path).expanduser().absolute()), Path(folder, "config.yaml"))
        launch("evaluate", overrides, folder)


def _inherited_config(path: Path) -> Config:
    decoder = Decoder.load(path)
    metadata = metadata_of(decoder)
    is_sliding = metadata["step"] is not None
    config = compose(f"data={'sliding' if is_sliding else 'events'}", "run=null", command="evaluate")
    config.update(run=str(path), task=decoder.task.name, alarm=metadata["alarm"])
    config["data"] |= {key: metadata[key] for key in ("events", "step", "flashes", "average") if key in config["data"]}
    with contextlib.suppress(InputError):  # A checkpoint may have been copied out of its run.
        trained = config_beside(path / "model.ckpt" if path.is_dir() else path)
        config.update(data={**trained["data"], **_NOT_INHERITED}, score_by=trained.get("score_by", "window"))
        if "seizures" in config["data"]:
            config["data"]["seizures"]["file"] = None
    adopt_window(config["data"], metadata)
    return config


def run(config: Config) -> None:
    check_free(config)
    check_choice("score_by", config["score_by"], ["window", "subject"])
    path = Path(config["run"])
    with noting() as notes:
        windows = _load(config, Decoder.load(path))
        folds, models = _folds_and_models(config, path, windows)
        seen = set[str]().union(*(recordings_seen(next(iter(of_fold.values()))) for of_fold in models))
        n_seen = len(seen.intersection(windows.digests))
        if n_seen:
            log.warning(
                f"The run was trained on {n_seen} of these {len(windows.digests)} recordings, so the scores are too "
                "high. Its own report has the held-out ones."
            )
        evaluation = _evaluation(config, windows, folds, models)
        with run_folder(config) as folder:
            outcome = gather(windows, folds, _test(evaluation, models), config["score_by"])
            write_csv(folder / "predictions.csv", outcome.predictions)
            _report(evaluation, outcome, folder, n_seen, notes)


def _load(config: Config, decoder: Decoder) -> Windows:
    """The windows, with the decoder's classes in its order."""
    metadata = metadata_of(decoder)
    if uses_simulator(config) and not metadata["simulated"]:
        raise InputError("Name the recordings to score it on, with data.path=.")
    if config["task"] != decoder.task.name:
        raise InputError(f"{config['run']} was trained with task={decoder.task.name}, which cannot be changed.")
    changed = adopt_window(config["data"], metadata)
    if changed:
        log.warning(f"The windows are those that the model takes: {listing(changed)}.")
    if config["data"]["read"]:
        log.info(f"The files are read with data.read={config['data']['read']}. '~data.read.NAME' drops an option.")
    windows = load_windows({**config, "data": {**config["data"], "positive": None}})
    unknown = [name for name in windows.classes if name not in decoder.classes]
    if unknown and (decoder.task.kind == "classification"):
        raise InputError(
            f"The model tells {listing(decoder.classes)} apart, and these data have {listing(unknown)}. Give the "
            "markers those names with data.events."
        )
    if windows.signal != decoder.signal:
        raise InputError(f"The model takes {decoder.signal}, and these data give {windows.signal}.")
    if config["score_by"] == "subject":
        check_one_group_each(windows.table, "Correct the labels, or set score_by=window")
    return replace(windows, classes=decoder.classes)


def _stored_models(path: Path, subject: str | None) -> Models:
    file = checkpoint_path(path, subject=subject) if path.is_dir() else path
    decoder = Decoder.load(file)
    baselines = baselines_in(file.parent) if path.is_dir() else {}
    return {metadata_of(decoder)["model"]: decoder, **{name: Decoder.load(file) for name, file in baselines.items()}}


def _folds_and_models(config: Config, path: Path, windows: Windows) -> tuple[list[Fold], list[Models]]:
    """A fold for each subject, unless the label goes with the person. Only the models that every fold has are kept."""
    table = windows.table
    personal = subjects_with_models(path)
    chosen = None if config["subject"] is None else str(config["subject"])
    if chosen is not None and chosen not in personal:
        raise InputError(f"{path} has no model of the subject {chosen}. It has those of {listing(personal)}.")
    groups = table.groupby("subject", sort=False).indices
    if not personal and label_carrier(table) == "subject":
        groups = {"all": np.arange(len(table))}
    owners = [chosen or (subject if subject in personal else None) for subject in groups]
    strangers = [subject for subject, owner in zip(groups, owners, strict=True) if owner is None]
    if personal and strangers:
        log.warning(
            f"The run has no model of {listing(strangers, 6)}, so that of all its subjects is used, and no baseline. "
            f"subject= chooses among {listing(personal, 6)}."
        )
    loaded = {owner: _stored_models(path, owner) for owner in dict.fromkeys(owners)}
    names = [name for name in loaded[owners[0]] if all(name in models for models in loaded.values())]
    folds = [Fold(0, i, subject, NO_ROWS, NO_ROWS, rows) for i, (subject, rows) in enumerate(groups.items())]
    return folds, [{name: loaded[owner][name] for name in names} for owner in owners]


def _evaluation(config: Config, windows: Windows, folds: list[Fold], models: list[Models]) -> _Evaluation:
    is_personal = len({id(next(iter(of_fold.values()))) for of_fold in models}) > 1
    partition = Partition(windows, windows, Split("within_subject" if is_personal else "by_subject"), folds, {})
    settings = Training(accelerator=device_of(config).type)
    cache = FeatureCache(windows, settings.device, store_of(config), sharer=sharer(config))
    return _Evaluation(config, partition, cache, settings, {name: {"": model} for name, model in models[0].items()}, [])


def _test(evaluation: _Evaluation, models: list[Models]) -> list[Results]:
    results = []
    for fold, of_fold in zip(evaluation.folds, models, strict=True):
        n_explained = {evaluation.primary: evaluation.explained.get((fold.repeat, fold.index), 0)}
        tested = {}
        for name, decoder in of_fold.items():
            fitted = stored_as_fitted(decoder, evaluation.cache, fold.test)
            tested[name] = result_of(fitted, evaluation.windows, fold, n_explained.get(name, 0), evaluation.seed)
        results.append(tested)
    return results


def _not_held_out(caption: str) -> str:
    """The figures are those of a training report, whose captions take the windows to be new to the model."""
    return caption.replace("held-out ", "").replace("Held-out", "The")


def _report(evaluation: _Evaluation, outcome: Outcome, folder: Path, n_seen: int, notes: list[str]) -> None:
    config = evaluation.config
    windows = evaluation.windows
    task = windows.task
    by_model = outcome.predictions.groupby("model", sort=False)
    scores = {name: task.score(predictions, {}) for name, predictions in by_model}
    units, _ = units_of(by_model.get_group(evaluation.primary))
    caption = f"Of the stored models, with no further training; 95% intervals over {units}. {task.caption()}"
    if n_seen:
        caption += f" NOT HELD OUT: the run was trained on {n_seen} of these recordings."
    headline = Section("Scores", caption, table=comparison_table(scores, task))
    findings = further_findings(evaluation, outcome)
    sections = [headline, *(section for finding in findings for section in finding.sections)]
    if task.kind != "classification" or windows.table["label"].nunique() == len(windows.classes):
        is_whole = [has_every_class(windows.table, fold.test) for fold in evaluation.folds]
        shown = outcome.predictions[outcome.predictions["fold"].isin(np.flatnonzero(is_whole))]
        sections += prediction_sections(windows, shown) if len(shown) else []
    if n_seen:
        sections = [replace(section, caption=_not_held_out(section.caption)) for section in sections]
    title = f"{Path(config['run']).name} on {source_of(config)}"
    write_page(folder / "report.html", title, is_simulated(config), sections, notes, config)

    metrics = write_findings(folder, scores, findings)
    metrics |= {
        "experiment": config["name"],
        "evaluated": {"run": config["run"], "recordings_trained_on": n_seen, "intervals_over": units},
        "data": data_summary(config, windows),
        "versions": versions(),
        "notes": notes,
    }
    write_json(folder / "metrics.json", metrics)
    show_results(folder, title, headline, findings)
