"""Training one decoder on some windows and scoring it on others, which may have other channels."""

import numpy as np
import torch

from eegdl import Recipe
from eegdl.data.windows import Windows
from eegdl.evaluation.model_selection import stored_as_fitted
from eegdl.experiment.adapting import on_own_channels
from eegdl.experiment.preparing import settled
from eegdl.experiment.single_fit import fit_one
from eegdl.nn import Decoder
from eegdl.tasks.task import Array
from eegdl.training.feature_cache import FeatureCache


def trained(recipe: Recipe, windows: Windows) -> Decoder:
    """The recipe's final decoder."""
    return fit_one(settled(recipe, windows), windows)


def outputs_on(decoder: Decoder, windows: Windows) -> Array:
    """As ``eegdl evaluate`` gets them: each window is aligned by those before it in its session, with no label."""
    rows = np.arange(len(windows))
    cache = FeatureCache(windows, torch.device("cpu"))
    return stored_as_fitted(on_own_channels(decoder, windows), cache, rows).predict(rows)
