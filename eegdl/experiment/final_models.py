"""The checkpoint of a final model, with the scores that cross-validation gave it and what a client needs."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from eegdl.client.evidence import log_ratios
from eegdl.evaluation.control import CHOSEN
from eegdl.evaluation.evidence_weight import evidence_weight
from eegdl.evaluation.predictions import score_predictions
from eegdl.evaluation.spelling import paradigm_of
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.fits import FinalFit
from eegdl.experiment.scores import Scores
from eegdl.nn import Decoder
from eegdl.nn.stage import to_plain
from eegdl.training.provenance import input_of, recordings_seen


def checkpoint_of(experiment: Experiment, scores: Scores, fit: FinalFit, final: Mapping[str, Any]) -> dict[str, Any]:
    """The content of a checkpoint, from the result of its fit."""
    windows = experiment.windows
    trained_on = set(windows.digests)
    credit = experiment.recipe.data.credit
    credits = [] if credit is None else [str(credit)]
    for start in fit.candidates.values():
        if isinstance(start, Decoder):
            trained_on |= recordings_seen(start)
            credits += start.metadata.get("credits", [])
    predictions = _own_predictions(experiment, scores, fit)
    use = {**_use_of(experiment, fit.model, predictions), "threshold": final["threshold"]}
    if use["alarm"]:
        use["alarm"] = {**use["alarm"], **final.get("smoothing", {})}
    if control := experiment.recipe.control_settings:
        use["control"] = control.for_client(final.get("smoothing", {}).get(CHOSEN))
    # The data's title may name a person.
    data = {key: value for key, value in scores.summary["data"].items() if key != "title"}
    metadata = {
        **scores.summary,
        "data": data,
        "use": use,
        "model": fit.model,
        "chosen": final["chosen"],
        "scores": score_predictions(windows.task, predictions, experiment.folds) if len(predictions) else None,
        "fitted_on": {
            "windows": final["n_trained"],
            "of": len(experiment.partition.all_windows),
            "one_subject": fit.subject is not None,
        },
        "trained_on": sorted(trained_on),
        "credits": list(dict.fromkeys(credits)),
    }
    return {**final["stored"], "metadata": to_plain(metadata)}


def _own_predictions(experiment: Experiment, scores: Scores, fit: FinalFit) -> pd.DataFrame:
    """The predictions of the folds that were trained as this model is. The model of all subjects may have none."""
    predictions = scores.outcome.predictions
    of_model = predictions[predictions["model"] == fit.model]
    if fit.subject is not None:
        return of_model[of_model["subject"] == fit.subject]
    return of_model if len(experiment.partition.finals) == 1 else of_model[:0]


def _use_of(experiment: Experiment, model: str, predictions: pd.DataFrame) -> dict[str, Any]:
    """The metadata that let a client use a model as it was scored. ``predictions`` are its held-out ones, if any."""
    recipe = experiment.recipe
    windows = experiment.windows
    paradigm = paradigm_of(windows)
    return {
        **input_of(windows),
        "markers": list(windows.markers) or None,
        "average": recipe.data.average,
        "events": recipe.data.events,
        "interpolates": recipe.data.interpolates and windows.signal.has_places,
        "flashes": dict(windows.flashes) or None,
        "priors": experiment.priors(model),
        "evidence_weight": _evidence_weight(experiment, model, predictions),
        "choice": paradigm and asdict(paradigm),
        "alarm": recipe.alarm if windows.sliding else None,
    }


def _evidence_weight(experiment: Experiment, model: str, predictions: pd.DataFrame) -> float:
    windows = experiment.windows
    if not windows.task.is_binary or windows.sliding or experiment.recipe.score_by != "window":
        return 1.0  # Such a model chooses no symbols.
    positive = windows.classes[1]
    ratios = log_ratios(predictions[f"p_{positive}"], experiment.priors(model)[1])
    return evidence_weight(ratios, (predictions["label"] == positive).to_numpy())
