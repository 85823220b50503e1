"""From a config to the decoder and the baselines."""

import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import torch
from hydra.utils import instantiate
from sklearn.base import is_classifier

from eegdl.baselines.baseline import Baseline
from eegdl.data.windows import Windows
from eegdl.errors import InputError, listing
from eegdl.evaluation.model_selection import Model
from eegdl.export.onnx_model import metadata_of
from eegdl.nn import Decoder
from eegdl.nn.flicker import flicker_frequencies
from eegdl.nn.pipeline import Pipeline
from eegdl.training.provenance import recordings_seen
from eegdl.training.settings import Training
from eegdl.workflows.config import Config, call, section

log = logging.getLogger(__name__)

Axes = Mapping[str, Mapping[str, list[Any]]]  # A class's name, one of its settings, and the values to try.


def _parts(tree: Any, class_name: str | None = None) -> Iterator[Config]:
    """Every node of a config that makes an object of that class, or of any."""
    if isinstance(tree, dict):
        if "_target_" in tree and class_name in (None, str(tree["_target_"]).rpartition(".")[2]):
            yield tree
        tree = list(tree.values())
    if isinstance(tree, list):
        for branch in tree:
            yield from _parts(branch, class_name)


def _copy(tree: Any) -> Any:
    """Unlike ``deepcopy``, this parts the nodes that a tree holds more than once."""
    if isinstance(tree, dict):
        return {key: _copy(branch) for key, branch in tree.items()}
    if isinstance(tree, list):
        return [_copy(branch) for branch in tree]
    return tree


def variants(tree: Config, name: str, axes: Axes | None) -> Iterator[tuple[dict[str, Any], Config]]:
    """Each combination of the values, and ``tree`` with it set in every part of those classes."""
    axes = axes or {}
    if not isinstance(axes, Mapping) or not all(isinstance(settings or {}, Mapping) for settings in axes.values()):
        raise InputError(f"{name} maps a class to its settings and their values, as in +{name}.MLP.hidden=[[8],[16]].")
    tried = {}
    for class_name, settings in axes.items():
        for key, values in (settings or {}).items():
            if values is None or not any(_parts(tree, class_name)):
                continue
            if not isinstance(values, list) or not values:
                raise InputError(f"{name}.{class_name}.{key} is a list of values to try, not {values!r}.")
            tried[class_name, key] = values
    for combination in itertools.product(*tried.values()):
        changed = _copy(tree)
        chosen = {}
        for (class_name, key), value in zip(tried, combination, strict=True):
            chosen[f"{class_name}.{key}"] = value
            for part in list(_parts(changed, class_name)):
                part[key] = value
        yield chosen, changed


def adopt_window(data: Config, metadata: Mapping[str, Any]) -> list[str]:
    """Make ``data`` give the windows that a stored decoder takes. Returns the overrides that this amounts to."""
    tmin, tmax = metadata["window"]
    window = {"channels": metadata["channels"], "sfreq": metadata["sfreq"], "margin": metadata["margins"][0]}
    window |= {"length": tmax - tmin} if "length" in data else {"tmin": tmin, "tmax": tmax}
    changed = [f"data.{key}={value}" for key, value in window.items() if data[key] not in (None, value)]
    data.update(window)
    return changed


def adopt_pretrained_window(config: Config) -> None:
    """With ``init_from``, make the config's windows those that the decoder takes."""
    if config["init_from"] is None:
        return
    config["init_from"] = str(Path(str(config["init_from"])).expanduser().absolute())
    decoder = Decoder.load(config["init_from"])
    metadata = metadata_of(decoder)
    if decoder.task.name != config.get("task", "classification"):
        raise InputError(f"{config['init_from']} was trained with task={decoder.task.name}. Give that here too.")
    if decoder.alignment is not None:
        log.info("With init_from, the sessions are aligned as the checkpoint's were.")
        config.update(align=True, alignment={"band": decoder.alignment.band, "memory": decoder.alignment.memory})
    elif config.get("align"):
        log.warning("The checkpoint was trained with no alignment, so the sessions are not aligned here.")
        config["align"] = False
    changed = adopt_window(config["data"], metadata)
    if changed:
        log.warning(f"With init_from, the windows are the checkpoint's: {listing(changed)}.")
    log.warning(
        "With init_from, the decoder's stages and head are the checkpoint's. The settings under model, choose and grid "
        "do not change it, and apply to the baselines alone."
    )
    config["model"]["name"] = metadata["model"]


def _pretrained(path: str, windows: Windows) -> Decoder:
    decoder = Decoder.load(path)
    if decoder.classes != windows.classes or decoder.signal != windows.signal:
        raise InputError(
            f"{path} tells {listing(decoder.classes)} apart, and these data have {listing(windows.classes)}; or it "
            "takes another kind of window. Use the same experiment, and the same names in data.events."
        )
    if recordings_seen(decoder) & set(windows.digests):
        log.warning(
            f"{path}, or a model that it started from, was trained on some of these very recordings, so the held-out "
            "scores are too high."
        )
    if decoder.alignment is not None:  # Each fold has its own.
        decoder = decoder.with_alignment(None)
    decoder.pretrained = True
    return decoder


def _decoder(settings: Config, windows: Windows, sample: torch.Tensor) -> Decoder:
    stages = instantiate(settings["stages"], _convert_="all")
    head = instantiate(settings["head"], _convert_="all")
    decoder = Decoder(windows.signal, windows.classes, stages, head, task=windows.task.name)
    decoder.fresh_copy().eval()(sample)
    return decoder


def _baseline(name: str, settings: Config, windows: Windows, sample: torch.Tensor) -> Baseline:
    parts = instantiate(settings, _convert_="all")
    try:
        pipeline = Pipeline(windows.signal, parts.pop("stages", []))
        pipeline(sample)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    baseline = call(name, Baseline, parts, pipeline=pipeline)
    if is_classifier(baseline.estimator) != (windows.task.kind == "classification"):
        suitable = "baselines=features" if (windows.task.kind == "classification") else "baselines=regression"
        raise InputError(f"{name} does not do {windows.task.name}. Use {suitable}, or baselines=none.")
    return baseline


def _with_flickers(tree: Config, windows: Windows) -> Config:
    """A copy in which ``frequencies: classes`` has become the numbers that name the classes."""
    tree = _copy(tree)
    for part in _parts(tree):
        if part.get("frequencies") == "classes":
            part["frequencies"] = flicker_frequencies(windows.classes)
    return tree


def decoder_name(config: Config) -> str:
    """``model=eegnet`` with another module goes by that module's name."""
    model = config["model"]
    module = model["head"].get("module") if isinstance(model.get("head"), Mapping) else None
    is_renamed = model["name"] == "eegnet" and isinstance(module, str) and module != "EEGNet"
    return str(module).rpartition(".")[2] if is_renamed and config["init_from"] is None else str(model["name"])


def models_of(config: Config, windows: Windows) -> dict[str, Model]:
    """The decoder, then the baselines, each tried on two windows so that a wrong setting fails before training."""
    primary = decoder_name(config)
    baselines = config.get("baselines", {})
    if primary in baselines:
        raise InputError(f"The model and a baseline are both named {primary}. Change model.name.")
    sample = torch.from_numpy(windows.x[:2])

    def candidates(place: str, tree: Config, build: Callable[[Config], Decoder | Baseline]) -> Model:
        built = {}
        with section(place), torch.no_grad():
            for values, settings in variants(_with_flickers(tree, windows), "choose", config.get("choose")):
                label = ", ".join(f"{key}={value}" for key, value in values.items())
                built[label] = build(settings)
        return built

    models: dict[str, Model] = {}
    if config["init_from"] is None:
        models[primary] = candidates("model", config["model"], partial(_decoder, windows=windows, sample=sample))
    else:
        models[primary] = {"": _pretrained(config["init_from"], windows)}
    for name, tree in baselines.items():
        place = f"baselines.{name}"
        models[name] = candidates(place, tree, partial(_baseline, place, windows=windows, sample=sample))
    return models


def note_choices(config: Config, decoders: Model, settings: Training) -> None:
    """Say which settings are without effect because something is chosen on the validation windows."""
    if settings.refit and (len(decoders) > 1 or settings.sensitivity_weight is not None):
        cause = "choose" if len(decoders) > 1 else "trainer.sensitivity_weight"
        log.warning(f"trainer.refit is off, as {cause} must judge the decoder on windows that it was not trained on.")
    tree = {"model": config["model"] if config["init_from"] is None else {}, "baselines": config.get("baselines")}
    tried = [values for values, _ in variants(tree, "choose", config.get("choose"))]
    for name in tried[0]:
        class_name, _, key = name.partition(".")
        for value in [part[key] for part in _parts(tree, class_name) if key in part]:
            log.info(f"choose.{name} takes the place of {key}={value}. To keep that, set choose.{name}=null.")


def grid_of(config: Config, windows: Windows) -> list[tuple[dict[str, Any], dict[str, Model]]]:
    """The values and the models of each cell of ``grid``.

    Cells that the data do not allow, such as an absent electrode's, are left out.
    """
    tree = {key: config.get(key, {}) for key in ("model", "baselines")}
    cells = []
    errors = []
    for values, changed in variants(tree, "grid", config["grid"]):
        if not values:
            continue
        try:
            models = models_of({**config, **changed}, windows)
        except InputError as error:
            errors.append(error)
            continue
        if config["init_from"] is not None:  # It would be the same decoder in every cell.
            del models[decoder_name(config)]
        if models:
            cells.append((values, models))
    if errors and not cells:
        raise errors[0]
    if errors:
        log.warning(f"{len(errors)} cell(s) of the grid are left out, the first because of this: {errors[0]}")
    for name in ("choose", "grid"):
        unused = [class_name for class_name in config[name] or {} if not any(_parts(tree, class_name))]
        if unused:
            log.warning(f"{name} names {listing(unused)}, which no model has, so that has no effect.")
    return cells
