"""Fitting each model on all the data, and storing it with the scores that cross-validation gave it."""

import logging
from typing import Any

import pandas as pd

from eegdl.evaluation.cross_validation import score_predictions
from eegdl.evaluation.model_selection import Fitted, fit_model
from eegdl.nn import Decoder
from eegdl.runs.fold_results import FoldResults
from eegdl.runs.folder import checkpoint_path
from eegdl.training import distributed
from eegdl.training.provenance import recordings_seen
from eegdl.workflows.current_run import Run, Watcher
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.results import Scores
from eegdl.workflows.sections import use_of

log = logging.getLogger(__name__)


def fit_final_models(current: Run, scores: Scores, watcher: Watcher) -> None:
    """Write ``model.ckpt``, the baselines' checkpoints, and each subject's if the split scores a model for each."""
    experiment = current.experiment
    finals = experiment.partition.finals
    is_personal = len(finals) > 1
    if is_personal:
        log.info("The scores are those of one model per subject, kept in subjects/. model.ckpt pools them, unscored.")
    watcher.states = FoldResults(current.folder).states("final")
    for subject, fold in finals.items():
        for name, model in experiment.local_models.items():
            is_decoder = name == experiment.primary
            if is_personal and subject is None and not is_decoder:
                continue  # No such baseline was scored, and a kernel machine on everyone's windows can take hours.
            path = checkpoint_path(current.folder, None if is_decoder else name, subject)
            # All processes train the decoder, so they must agree. Only the leader has baselines.
            is_stored = distributed.from_leader(path.exists) if is_decoder else path.exists()
            if is_stored:
                continue
            (fitted,) = fit_model(name, model, experiment.cache, [fold], experiment.settings, experiment.seed, watcher)
            try:
                decoder = fitted.decoder()
            except NotImplementedError as error:
                log.warning(f"The baseline {name} is scored, but not saved for export: {error}.")
                continue
            decoder.metadata = _metadata(experiment, scores, name, subject, fitted)
            if distributed.leads():
                path.parent.mkdir(parents=True, exist_ok=True)
                decoder.save(path)
            if is_decoder:
                watcher.finished([fold], [fitted.history])


def _metadata(experiment: Experiment, scores: Scores, name: str, subject: str | None, fitted: Fitted) -> dict[str, Any]:
    trained_on = set(experiment.windows.digests)
    for start in experiment.models[name].values():
        if isinstance(start, Decoder):
            trained_on |= recordings_seen(start)
    predictions = _own_predictions(experiment, scores, name, subject)
    return {
        **scores.summary,
        "use": {**use_of(experiment, name, predictions), "threshold": fitted.threshold},
        "model": name,
        "chosen": fitted.chosen,
        "scores": score_predictions(experiment.windows.task, predictions, experiment.folds)
        if len(predictions)
        else None,
        "fitted_on": {
            "windows": fitted.n_trained,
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
