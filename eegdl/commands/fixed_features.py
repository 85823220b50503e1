"""Computing features for a command that trains nothing."""

import pandas as pd
import torch

from eegdl.calls import blaming
from eegdl.config import Config
from eegdl.config.plain import blueprints_of
from eegdl.data.windows import Windows
from eegdl.errors import check_choice
from eegdl.nn.blueprint import built
from eegdl.nn.pipeline import Pipeline
from eegdl.training.devices import check_cuda, device_for
from eegdl.training.feature_cache import FeatureCache


def device_of(config: Config) -> torch.device:
    accelerator = config.get("accelerator", "auto")
    check_choice("accelerator", accelerator, ["auto", "cpu", "cuda"])
    if accelerator == "cuda":
        check_cuda("accelerator")
    return device_for(accelerator)


def fixed_features(config: Config, windows: Windows) -> pd.DataFrame:
    """Each window after the model's stages up to the first that learns from data, under the features' names."""
    with blaming("model"):
        pipeline = Pipeline(windows.signal, built(blueprints_of(config["model"]["stages"])))
    store = windows.origin.data.open_store()
    cache = FeatureCache(windows, device_of(config), store, workers=config.get("workers", "auto"))
    values = cache.features(pipeline)[:]
    return pd.DataFrame(values.reshape(len(values), -1), columns=pipeline.prepared.names, dtype=float)
