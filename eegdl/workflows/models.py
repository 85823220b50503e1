"""From a config to the decoder, the baselines and the settings of training."""

import itertools
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from hydra.utils import instantiate

from eegdl.baselines.baseline import Baseline
from eegdl.data.windows import Windows
from eegdl.errors import InputError, listing
from eegdl.evaluation.model_selection import Model
from eegdl.export.onnx_model import metadata_of
from eegdl.nn import Decoder
from eegdl.nn.pipeline import Pipeline
from eegdl.training.feature_cache import Prepared
from eegdl.training.settings import Training
from eegdl.workflows.config import Config, call, section
from eegdl.workflows.data import store_of

log = logging.getLogger(__name__)

Axes = Mapping[str, Mapping[str, list[Any]]]  # A class's name, one of its settings, and the values to try.


def training_of(config: Config) -> Training:
    options = dict(config["optimizer"])
    own = {key: options.pop(key) for key in ("batch_size", "stage_lr") if key in options}
    return call("trainer", Training, config["trainer"], optimizer=options.pop("name"), options=options, **own)


def _parts(tree: Any, kind: str) -> Iterator[Config]:
    if isinstance(tree, dict) and str(tree.get("_target_")).rpartition(".")[2] == kind:
        yield tree
    for branch in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _parts(branch, kind)


def _copy(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _copy(branch) for key, branch in tree.items()}
    return list(map(_copy, tree)) if isinstance(tree, list) else tree


def variants(tree: Config, name: str, axes: Axes | None) -> Iterator[tuple[dict[str, Any], Config]]:
    """Each combination of the values, and ``tree`` with it set in every part of those classes."""
    if not isinstance(axes := axes or {}, Mapping) or not all(isinstance(own or {}, Mapping) for own in axes.values()):
        raise InputError(f"{name} maps a class to its settings and their values, as in +{name}.MLP.hidden=[[8],[16]].")
    tried = {
        (kind, key): values
        for kind, own in axes.items()
        for key, values in (own or {}).items()
        if values is not None and any(_parts(tree, kind))
    }
    for (kind, key), values in tried.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"{name}.{kind}.{key} is a list of values to try, not {values!r}.")
    for combination in itertools.product(*tried.values()):
        changed = _copy(tree)
        for (kind, key), value in zip(tried, combination, strict=True):
            for part in list(_parts(changed, kind)):
                part[key] = value
        yield {f"{kind}.{key}": value for (kind, key), value in zip(tried, combination, strict=True)}, changed


def fixed_features(config: Config, windows: Windows) -> pd.DataFrame:
    """Each window after the model's stages up to the first that learns from data, under the features' names."""
    with section("model"):
        pipeline = Pipeline(windows.signal, instantiate(config["model"]["stages"], _convert_="all"))
    values = Prepared(windows, Training().device, store_of(config)).by(pipeline)[:]
    names = (pipeline.fixed[-1].output if pipeline.fixed else pipeline.signal).names
    return pd.DataFrame(values.reshape(len(values), -1), columns=names, dtype=float)


def adopt_start(config: Config) -> None:
    """With ``init_from``, make the config's windows those that the decoder takes."""
    if config["init_from"] is None:
        return
    config["init_from"] = str(Path(str(config["init_from"])).expanduser().absolute())
    start, data = Decoder.load(config["init_from"]), config["data"]
    described = metadata_of(start)
    data.update(channels=described["channels"], sfreq=described["sfreq"], margin=described["margins"][0])
    first, last = described["window"]
    data.update({"length": last - first} if "length" in data else {"tmin": first, "tmax": last})
    config["model"]["name"] = described["model"]


def _start(path: str, windows: Windows) -> Decoder:
    decoder = Decoder.load(path)
    if decoder.classes != windows.classes or decoder.signal != windows.signal:
        raise InputError(
            f"{path} tells {listing(decoder.classes)} apart, and these data have {listing(windows.classes)}; or it "
            "takes another kind of window. Use the same experiment, and the same names in data.events."
        )
    if set(decoder.metadata.get("data", {}).get("digests", [])) & set(windows.digests):
        log.warning(f"{path} was trained on some of these very recordings, so the held-out scores are too high.")
    decoder.pretrained = True
    return decoder


def _decoder(settings: Config, windows: Windows, sample: torch.Tensor) -> Decoder:
    stages, head = (instantiate(settings[part], _convert_="all") for part in ("stages", "head"))
    decoder = Decoder(windows.signal, windows.classes, stages, head)
    decoder.fresh_copy().eval()(sample)
    return decoder


def _baseline(name: str, settings: Config, windows: Windows, sample: torch.Tensor) -> Baseline:
    parts = instantiate(settings, _convert_="all")
    try:
        pipeline = Pipeline(windows.signal, parts.pop("stages", []))
        pipeline(sample)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return call(name, Baseline, parts, pipeline=pipeline)


def models_of(config: Config, windows: Windows) -> dict[str, Model]:
    """The decoder, then the baselines, each tried on two windows so that a wrong setting fails before training."""
    primary, sample = str(config["model"]["name"]), torch.from_numpy(windows.x[:2])
    if primary in (baselines := config.get("baselines", {})):
        raise InputError(f"The model and a baseline are both named {primary}. Change model.name.")
    models: dict[str, Model] = {}
    trees = {primary: config["model"], **baselines}
    if config["init_from"] is not None:
        models[primary] = {"": _start(config["init_from"], windows)}
    for name, tree in ((name, tree) for name, tree in trees.items() if name not in models):
        with section(place := "model" if name == primary else f"baselines.{name}"), torch.no_grad():
            models[name] = {
                ", ".join(f"{key}={value}" for key, value in values.items()): (
                    _decoder(own, windows, sample) if name == primary else _baseline(place, own, windows, sample)
                )
                for values, own in variants(tree, "choose", config.get("choose"))
            }
    return models


def grid_of(config: Config, windows: Windows) -> list[tuple[dict[str, Any], dict[str, Model]]]:
    """The values and the models of each cell. Cells that the data do not allow, such as an absent electrode's, are
    left out."""
    tree, cells, errors = {key: config.get(key, {}) for key in ("model", "baselines")}, [], []
    for values, changed in variants(tree, "grid", config["grid"]):
        try:
            cells += [(values, models_of({**config, **changed}, windows))] if values else []
        except InputError as error:
            errors.append(error)
    if errors and not cells:
        raise errors[0]
    if errors:
        log.warning(f"{len(errors)} cell(s) of the grid are left out, the first because of this: {errors[0]}")
    for name in ("choose", "grid"):
        if unused := [kind for kind in config[name] or {} if not any(_parts(tree, kind))]:
            log.warning(f"{name} names {listing(unused)}, which no model has, so that has no effect.")
    return cells
