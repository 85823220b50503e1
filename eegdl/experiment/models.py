"""From a recipe's blueprints to the decoder and the baselines, with their candidates."""

import functools
import itertools
import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import torch
from sklearn.utils import get_tags

from eegdl.baselines.baseline import Baseline
from eegdl.calls import blaming
from eegdl.data.windows import Windows
from eegdl.errors import InputError, listing
from eegdl.evaluation.model_selection import Candidates
from eegdl.evaluation.rule_choice import ALARM, RuleChoice
from eegdl.experiment.adapting import starting_decoder, twin_of
from eegdl.experiment.recipe import Axes, Recipe
from eegdl.nn import Decoder, Network
from eegdl.nn.blueprint import Blueprint, as_blueprints, blueprints_in, built, with_settings
from eegdl.nn.flicker import flicker_frequencies
from eegdl.nn.pipeline import Pipeline
from eegdl.nn.repositories import stored_options

log = logging.getLogger(__name__)

Models = dict[str, Candidates]  # The decoder, then the baselines.
Values = dict[str, Any]  # Of some settings, each named as in MLP.hidden.
Outlines = dict[str, dict[str, Any]]  # For each model, the blueprints and other arguments that make it.


def _outlines(recipe: Recipe) -> Outlines:
    if recipe.name in recipe.baselines:
        raise InputError(f"The model and a baseline are both named {recipe.name}. Change model.name.")
    return {recipe.name: {"stages": recipe.stages, "head": recipe.head}, **recipe.baseline_arguments}


def _variants(tree: Any, name: str, axes: Axes) -> Iterator[tuple[Values, Any]]:
    """Each combination of the values, and ``tree`` with it set in every blueprint of those classes."""
    if not isinstance(axes, Mapping) or not all(isinstance(settings or {}, Mapping) for settings in axes.values()):
        raise InputError(f"{name} maps a class to its settings and their values, as in +{name}.MLP.hidden=[[8],[16]].")
    tried = {}
    for class_name, settings in axes.items():
        for key, values in (settings or {}).items():
            if values is None or not any(blueprints_in(tree, class_name)):
                continue
            if not isinstance(values, list) or not values:
                raise InputError(f"{name}.{class_name}.{key} is a list of values to try, not {values!r}.")
            tried[f"{class_name}.{key}"] = as_blueprints(values)
    for combination in itertools.product(*tried.values()):
        chosen = dict(zip(tried, combination, strict=True))
        yield chosen, with_settings(tree, functools.partial(_values_for, chosen))


def _values_for(chosen: Values, blueprint: Blueprint) -> Values:
    prefix = f"{blueprint.name}."
    return {name.removeprefix(prefix): value for name, value in chosen.items() if name.startswith(prefix)}


def _flickers_for(windows: Windows, blueprint: Blueprint) -> Values:
    """The numbers that name the classes, for a stage with ``frequencies: classes``."""
    frequencies = blueprint.settings.get("frequencies")
    is_open = isinstance(frequencies, str) and frequencies == "classes"
    return {"frequencies": flicker_frequencies(windows.classes)} if is_open else {}


def _options_of_weights(blueprint: Blueprint) -> Values:
    """For a network whose weights come with its options, those under the user's own."""
    weights = blueprint.settings.get("weights")
    stored = stored_options(str(weights)) if blueprint.target is Network and weights is not None else {}
    return {"options": {**stored, **(blueprint.settings.get("options") or {})}} if stored else {}


def _decoder(windows: Windows, sample: torch.Tensor, stages: Any, head: Any) -> Decoder:
    decoder = Decoder(windows.signal, windows.classes, stages, head, task=type(windows.task))
    decoder.fresh_copy().eval()(sample)
    return decoder


def _baseline(name: str, windows: Windows, sample: torch.Tensor, stages: Any, **arguments: Any) -> Baseline:
    try:
        pipeline = Pipeline(windows.signal, stages)
        pipeline(sample)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    baseline = Baseline(pipeline, **arguments)
    task = windows.task
    if get_tags(baseline.estimator).estimator_type != task.estimator_type:
        raise InputError(f"{name} does not do {task.name}. Use baselines={task.usual_baselines}, or baselines=none.")
    return baseline


def _models(recipe: Recipe, outlines: Outlines, windows: Windows) -> Models:
    sample = torch.from_numpy(windows.x[:2])

    def candidates(place: str, outline: Any, make: Callable[..., Decoder | Baseline]) -> Candidates:
        made = {}
        with blaming(place), torch.no_grad():
            outline = with_settings(outline, functools.partial(_flickers_for, windows))
            outline = with_settings(outline, _options_of_weights)
            for values, variant in _variants(outline, "choose", recipe.choose):
                label = ", ".join(f"{key}={value}" for key, value in values.items())
                made[label] = make(windows, sample, **built(variant))
        return made

    models: Models = {}
    for name, outline in outlines.items():
        if name != recipe.name:
            models[name] = candidates(f"baselines.{name}", outline, functools.partial(_baseline, f"baselines.{name}"))
        elif recipe.init_from is None:
            models[name] = candidates("model", outline, _decoder)
        else:
            models[name] = {"": starting_decoder(recipe, windows)}
    return models


def models_of(recipe: Recipe, windows: Windows) -> Models:
    """The decoder, then the baselines, each tried on two windows so that a wrong setting fails before training."""
    models = _models(recipe, _outlines(recipe), windows)
    for name, peer in recipe.peers.items():
        try:
            models[name] = models_of(peer, windows)[peer.name]
        except InputError as error:
            raise InputError(f"baselines.{name}: {error}") from None
    for name in recipe.baselines.keys() - models.keys():
        models[name] = {label: twin_of(decoder) for label, decoder in models[recipe.name].items()}
    return {name: models[name] for name in (recipe.name, *recipe.baselines)}


def _changeable(recipe: Recipe) -> Outlines:
    """The outlines that ``choose`` and ``grid`` apply to. A stored decoder is the same under any."""
    outlines = _outlines(recipe)
    return outlines if recipe.init_from is None else {name: outlines[name] for name in recipe.baseline_arguments}


def note_choices(recipe: Recipe, decoders: Candidates) -> None:
    """Say which settings are without effect because something is chosen on the validation windows."""
    rules = recipe.rules
    is_choosing = len(decoders) > 1 or rules is not None
    for key in rules.axes.keys() & rules.settings.keys() if isinstance(rules, RuleChoice) else []:
        log.info(f"choose.{ALARM}.{key} takes the place of alarm.{key}. To keep that, set choose.{ALARM}.{key}=null.")
    if recipe.training.refit and (is_choosing or recipe.training.sensitivity_weight is not None):
        cause = "choose" if is_choosing else "trainer.sensitivity_weight"
        log.warning(f"trainer.refit is off, as {cause} must judge the decoder on windows that it was not trained on.")
    outlines = _changeable(recipe)
    first_values, _ = next(_variants(outlines, "choose", recipe.choose))
    for name in first_values:
        class_name, _, key = name.partition(".")
        for value in [one.settings[key] for one in blueprints_in(outlines, class_name) if key in one.settings]:
            log.info(f"choose.{name} takes the place of {key}={value}. To keep that, set choose.{name}=null.")


def grid_of(recipe: Recipe, windows: Windows) -> list[tuple[Values, Models]]:
    """The values and the models of each cell of ``grid``.

    Cells that the data do not allow, such as an absent electrode's, are left out.
    """
    cells = []
    errors = []
    for values, outlines in _variants(_changeable(recipe), "grid", recipe.grid):
        try:
            cells += [(values, _models(recipe, outlines, windows))] if values else []
        except InputError as error:
            errors.append(error)
    if errors and not cells:
        raise errors[0]
    if errors:
        log.warning(f"{len(errors)} cell(s) of the grid are left out, the first because of this: {errors[0]}")
    for name, axes in {"choose": recipe.choose, "grid": recipe.grid}.items():
        unused = [class_name for class_name in axes if not any(blueprints_in(_outlines(recipe), class_name))]
        if name == "choose" and recipe.alarm is not None and recipe.data.is_detection:
            unused = [class_name for class_name in unused if class_name != ALARM]
        if unused:
            log.warning(f"{name} names {listing(unused)}, which no model has, so that has no effect.")
    return cells
