"""Scoring the models that a run has stored on other windows, with no further training."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from eegdl.data.row_sets import NO_ROWS
from eegdl.data.splits import Fold, Split
from eegdl.data.windows import Windows, are_classes, label_carrier
from eegdl.errors import InputError, listing
from eegdl.evaluation.model_selection import stored_as_fitted
from eegdl.evaluation.predictions import Outcome, gather, held_out
from eegdl.experiment.adapting import on_channels_of
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.partition import Partition
from eegdl.experiment.recipe import Recipe
from eegdl.export.onnx_model import metadata_of
from eegdl.nn import Decoder
from eegdl.report.page import Section
from eegdl.report.training import Tested, prediction_sections
from eegdl.runs.folder import checkpoint_path
from eegdl.runs.stored import baselines_in, subjects_with_models
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.provenance import recordings_seen

log = logging.getLogger(__name__)

Decoders = dict[str, Decoder]  # The decoder, then any baselines.


@dataclass(frozen=True)
class Evaluation(Experiment):
    """An experiment whose models are trained already, and whose folds have test windows alone.

    Attributes:
        by_fold: The models of each fold.
    """

    by_fold: list[Decoders]

    @classmethod
    def of_run(cls, path: Path, recipe: Recipe, windows: Windows, subject: str | None) -> Self:
        """The models of a run folder or checkpoint: each subject's own, or those of one ``subject`` for all."""
        folds, by_fold = _folds_and_models(path, windows, subject)
        is_personal = len({id(next(iter(models.values()))) for models in by_fold}) > 1
        partition = Partition(windows, windows, Split("within_subject" if is_personal else "by_subject"), folds, {})
        cache = FeatureCache(windows, recipe.training.device, recipe.data.open_store(), workers="auto")
        models = {name: {"": model} for name, model in by_fold[0].items()}
        return cls(replace(recipe, name=next(iter(models))), partition, cache, dict(models), [], by_fold)

    @property
    def n_seen(self) -> int:
        """How many of the recordings the decoders were trained on."""
        seen = set[str]().union(*(recordings_seen(models[self.primary]) for models in self.by_fold))
        return len(seen.intersection(self.windows.digests))

    @property
    def tested(self) -> str:
        return "scored" if self.n_seen else super().tested

    def priors(self, model: str) -> list[float]:
        return list(metadata_of(self.by_fold[0][model])["priors"])

    def outcome(self) -> Outcome:
        results = []
        for fold, models in zip(self.folds, self.by_fold, strict=True):
            n_explained = {self.primary: self.explained.get((fold.repeat, fold.index), 0)}
            of_fold = {}
            for name, decoder in models.items():
                fitted = stored_as_fitted(decoder, self.cache, fold.test)
                of_fold[name] = held_out(fitted, self.windows, fold, n_explained.get(name, 0), self.recipe.seed)
            results.append(of_fold)
        return gather(self.windows, self.folds, results, self.recipe.score_by)

    def prediction_sections(self, tested: Tested) -> list[Section]:
        """The task's sections, if the windows have every class, and some fold has two."""
        labels = self.windows.table["label"]
        lacks_a_class = labels.nunique() < len(self.windows.classes)
        is_unscored = all(labels.iloc[fold.test].nunique() < 2 for fold in self.folds) and are_classes(labels)
        return [] if lacks_a_class or is_unscored else prediction_sections(tested)


def _stored_models(path: Path, subject: str | None, windows: Windows) -> Decoders:
    """The decoder, and those of its baselines that take these windows' channels."""
    file = checkpoint_path(path, subject=subject) if path.is_dir() else path
    decoder = Decoder.load(file)
    baselines = baselines_in(file.parent) if path.is_dir() else {}
    models = {metadata_of(decoder)["model"]: decoder, **{name: Decoder.load(file) for name, file in baselines.items()}}
    models = {name: on_channels_of(model, windows) for name, model in models.items()}
    unfit = [name for name, model in models.items() if model.signal != windows.signal]
    if unfit:
        log.info(f"The baselines {listing(unfit)} take only the channels that they were trained on, and are left out.")
    return {name: model for name, model in models.items() if name not in unfit}


def _folds_and_models(path: Path, windows: Windows, chosen: str | None) -> tuple[list[Fold], list[Decoders]]:
    """A fold for each subject, unless the label goes with the person. Only the models that every fold has are kept."""
    table = windows.table
    personal = subjects_with_models(path)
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
    loaded = {owner: _stored_models(path, owner, windows) for owner in dict.fromkeys(owners)}
    names = [name for name in loaded[owners[0]] if all(name in models for models in loaded.values())]
    folds = [Fold(0, i, subject, NO_ROWS, NO_ROWS, rows) for i, (subject, rows) in enumerate(groups.items())]
    return folds, [{name: loaded[owner][name] for name in names} for owner in owners]
