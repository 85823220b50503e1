"""All that a recipe sets up before anything is trained. Whatever can be refused is refused here."""

import functools
import logging
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegdl.data.splits import Fold
from eegdl.data.windows import Windows
from eegdl.errors import InputError
from eegdl.evaluation.own_metrics import try_metrics
from eegdl.evaluation.relevance import windows_to_explain
from eegdl.experiment.models import Models, Values, grid_of, models_of, note_choices
from eegdl.experiment.partition import Partition
from eegdl.experiment.recipe import Recipe
from eegdl.nn import Decoder
from eegdl.nn.examples import evenly
from eegdl.nn.pipeline import batch_size
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.module import has_weights, weights_of
from eegdl.training.settings import Training
from eegdl.training.trainer import sets_final_weights
from eegdl.training.workers import WorkerCount

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Experiment:
    """The data, folds and models of a run.

    Attributes:
        models: The decoder, then the baselines.
        grid: The values and the models of each cell of ``grid``.
    """

    recipe: Recipe
    partition: Partition
    cache: FeatureCache
    models: Models
    grid: list[tuple[Values, Models]]

    @classmethod
    def of(cls, recipe: Recipe, windows: Windows, workers: WorkerCount = 0, shared: bool = False) -> Self:
        """Make the folds and models of a settled recipe. See `FeatureCache` for ``workers`` and ``shared``."""
        partition = Partition.of(recipe, windows)
        training = recipe.training
        workers = 0 if training.distributed else workers
        cache = FeatureCache(partition.windows, training.device, recipe.data.open_store(), shared, workers)
        return cls.on(recipe, partition, cache)

    @classmethod
    def on(cls, recipe: Recipe, partition: Partition, cache: FeatureCache) -> Self:
        """Build a recipe's models for folds that have been made, and try each on a few windows."""
        windows = partition.windows
        models = models_of(recipe, windows)
        try_metrics(recipe.metrics, windows)
        _note_side_effects(recipe.training)
        note_choices(recipe, models[recipe.name])
        largest = max([*partition.folds, *partition.finals.values()], key=lambda fold: len(fold.train))
        for name, training in {**recipe.peer_trainings, recipe.name: recipe.training}.items():
            for decoder in models[name].values():
                assert isinstance(decoder, Decoder)
                training.check(decoder, cache.y[largest.train])
        sample = evenly(np.arange(len(windows)), batch_size(windows.signal.shape))
        features = cache.features(decoder.pipeline)[sample]
        if (features == features[0]).all():
            raise InputError("Every feature is constant: all windows give the same. Check that no channel is flat.")
        return cls(recipe, partition, cache, models, grid_of(recipe, windows))

    @property
    def windows(self) -> Windows:
        return self.partition.windows

    @property
    def folds(self) -> list[Fold]:
        return self.partition.folds

    @property
    def primary(self) -> str:
        """The decoder's name."""
        return self.recipe.name

    @property
    def tested(self) -> str:
        """What a report calls the windows that it scores."""
        return "held-out"

    @functools.cached_property
    def explained(self) -> dict[tuple[int, int], int]:
        """The number of test windows in each repeat and fold on which the decoder's relevance is measured."""
        return windows_to_explain(self.windows, self.folds, self.recipe.relevance)

    def priors(self, model: str) -> list[float]:
        """The share of each class that a model's probabilities assume."""
        trainings = {self.primary: self.recipe.training, **self.recipe.peer_trainings}
        training = trainings.get(model, self.recipe.training)
        task = self.windows.task
        loss = training.new_loss()
        # Calibration undoes the weights of the decoder's loss, and the classic baselines never had them.
        if has_weights(loss) and model in trainings and not training.calibrate:
            return task.priors(self.cache.y, False, weights_of(loss, len(task.output_names)))
        return task.priors(self.cache.y, training.class_weights)


def _note_side_effects(training: Training) -> None:
    """Say where one setting changes what another does."""
    if sets_final_weights(training.make_callbacks()):
        log.info("A callback sets the final weights, so each fit runs for trainer.max_epochs, with no early stopping.")
    if training.trainer_arguments.get("fast_dev_run"):
        log.warning("trainer.fast_dev_run trains one fold on next to no batches, so the scores say nothing.")
    if training.stack and not training.stacks:
        log.info(
            "The networks are trained one by one, which is slower: trainer.stack cannot serve a callback, a schedule, "
            "a loss, augmentation, alignment, an optimiser's _target_ or an argument of Lightning's Trainer."
        )
    if training.class_weights and has_weights(training.new_loss()):
        log.warning("The loss has weights of its own, which the decoder is trained with in place of class_weights.")
