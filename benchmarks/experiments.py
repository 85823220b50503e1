"""The parts of a run that lie under `eegdl.cross_validate`, for measuring them one by one."""

from collections.abc import Sequence

import eegdl
from eegdl.data.splits import Fold
from eegdl.evaluation.predictions import Outcome
from eegdl.experiment.cross_validation import CrossValidation
from eegdl.experiment.executor import Executor
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.models import Models
from eegdl.experiment.preparing import settled
from eegdl.training.feature_cache import FeatureCache


def experiment_of(*overrides: str) -> Experiment:
    """The windows, folds and models that ``eegdl train`` would have."""
    recipe = eegdl.recipe(*overrides)
    windows = eegdl.load_windows(None, recipe)
    return Experiment.of(settled(recipe, windows), windows)


def outcome_of(
    cache: FeatureCache, folds: Sequence[Fold], models: Models, training: eegdl.Training, seed: int, per: str
) -> Outcome:
    """Every model's result on every fold, from this process."""
    with Executor([], cache) as executor:
        return CrossValidation.of("fold", cache.windows, folds, models, training, seed, per).outcome(executor.result)
