"""Fitting each model on all the data, and storing it with the scores that cross-validation gave it."""

import functools
import itertools
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.evaluation.cross_validation import score_predictions
from eegdl.evaluation.model_selection import fit_model
from eegdl.nn import Decoder
from eegdl.nn.checkpoint import write_checkpoint
from eegdl.nn.stage import to_plain
from eegdl.runs.fold_results import FoldResults
from eegdl.runs.folder import checkpoint_path
from eegdl.training import distributed
from eegdl.training.callbacks import History
from eegdl.training.observer import Observer
from eegdl.training.provenance import recordings_seen
from eegdl.workflows.current_run import Run, Watcher
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.results import Scores
from eegdl.workflows.sections import use_of
from eegdl.workflows.workers import Ahead

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Final:
    """A model that was fitted on all the data, or on all of a subject's.

    ``stored`` is the content of its checkpoint. The other attributes are those of `Fitted`.
    """

    stored: dict[str, Any]
    history: History
    chosen: str
    threshold: float
    n_trained: int


def _path_of(current: Run, subject: str | None, name: str) -> Path:
    return checkpoint_path(current.folder, None if name == current.experiment.primary else name, subject)


def finals_to_fit(current: Run) -> list[tuple[str | None, str]]:
    """The subject and the name of each model that is not stored yet."""
    experiment = current.experiment
    finals = experiment.partition.finals
    missing = []
    for subject, name in itertools.product(finals, experiment.local_models):
        is_decoder = name == experiment.primary
        if len(finals) > 1 and subject is None and not is_decoder:
            continue  # No such baseline was scored, and a kernel machine on everyone's windows can take hours.
        path = _path_of(current, subject, name)
        # All processes train the decoder, so they must agree. Only the leader has baselines.
        if not (distributed.from_leader(path.exists) if is_decoder else path.exists()):
            missing.append((subject, name))
    return missing


def fit_final(current: Run, subject: str | None, name: str, observer: Observer) -> Final | None:
    """``None`` for a baseline that cannot be stored."""
    experiment = current.experiment
    observer.states = FoldResults(current.folder).states("final")
    folds = [experiment.partition.finals[subject]]
    model = experiment.models[name]
    (fitted,) = fit_model(name, model, experiment.cache, folds, experiment.settings, experiment.seed, observer)
    try:
        return Final(fitted.decoder().stored(), fitted.history, fitted.chosen, fitted.threshold, fitted.n_trained)
    except NotImplementedError as error:
        log.warning(f"The baseline {name} is scored, but not saved for export: {error}.")
        return None


def fit_final_models(current: Run, scores: Scores, watcher: Watcher, ahead: Ahead) -> None:
    """Write ``model.ckpt``, the baselines' checkpoints, and each subject's if the split scores a model for each."""
    experiment = current.experiment
    finals = experiment.partition.finals
    if len(finals) > 1:
        log.info("The scores are those of one model per subject, kept in subjects/. model.ckpt pools them, unscored.")
    for subject, name in finals_to_fit(current):
        final = ahead.result((subject, name), functools.partial(fit_final, current, subject, name, watcher))
        if final is None:
            continue
        if distributed.leads():
            path = _path_of(current, subject, name)
            path.parent.mkdir(parents=True, exist_ok=True)
            metadata = _metadata(experiment, scores, name, subject, final)
            write_checkpoint(path, {**final.stored, "metadata": to_plain(metadata)})
        if name == experiment.primary:
            watcher.finished([finals[subject]], [final.history])


def _metadata(experiment: Experiment, scores: Scores, name: str, subject: str | None, final: Final) -> dict[str, Any]:
    trained_on = set(experiment.windows.digests)
    for start in experiment.models[name].values():
        if isinstance(start, Decoder):
            trained_on |= recordings_seen(start)
    predictions = _own_predictions(experiment, scores, name, subject)
    return {
        **scores.summary,
        "use": {**use_of(experiment, name, predictions), "threshold": final.threshold},
        "model": name,
        "chosen": final.chosen,
        "scores": score_predictions(experiment.windows.task, predictions, experiment.folds)
        if len(predictions)
        else None,
        "fitted_on": {
            "windows": final.n_trained,
            "of": len(experiment.partition.all_windows),
            "one_subject": subject is not None,
        },
        "trained_on": sorted(trained_on),
    }


def _own_predictions(experiment: Experiment, scores: Scores, name: str, subject: str | None) -> pd.DataFrame:
    """Those of the folds that were trained as this model is. Beside personal models, no fold pools the subjects."""
    predictions = scores.outcome.predictions
    of_model = predictions[predictions["model"] == name]
    if subject is not None:
        return of_model[of_model["subject"] == subject]
    return of_model if len(experiment.partition.finals) == 1 else of_model[:0]
