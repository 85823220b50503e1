"""From a config to its recipe, and back."""

import copy
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from omegaconf import OmegaConf

from eegdl.calls import call
from eegdl.config import Config
from eegdl.config.composing import compose, composed, resolved
from eegdl.config.data import data_keys, data_of, with_data
from eegdl.config.plain import blueprints_of, plain
from eegdl.config.shipped import config_names
from eegdl.config.training import section_of, training_of, training_sections
from eegdl.config.unread_keys import check_keys_are_read
from eegdl.config.user_code import import_targets, task_of
from eegdl.data.splits import Split
from eegdl.errors import InputError, check_keys
from eegdl.experiment.recipe import TWIN, BaselineRecipe, Recipe, Reserve
from eegdl.nn.blueprint import Blueprint, path_of
from eegdl.tasks.task import Task

# The settings that have one name in a config and in a recipe. A stored config may lack those that came later.
_TOP_LEVEL = ("seed", "score_by", "alarm", "control", "audit", "audit_permutations", "relevance", "final")
# A model with no settings for the baselines, so that they take the stages of any recipe that was made by hand.
_PLAINEST = ("model=mlp",)
# The sections that are a recipe's own where it is another's baseline.
_OF_A_PEER = ["model", "init_from", "choose", "optimizer", "scheduler", "trainer", "loss", "callbacks", "augment"]
_OF_A_PEER += ["pool", "tuning", "align", "alignment"]


@dataclass(frozen=True)
class Composition:
    """How a recipe came out of the YAML.

    Attributes:
        tree: The config before its interpolations were resolved.
        sections: `_sections` of the recipe as it then was, against which later changes show.
    """

    overrides: Sequence[str]
    tree: Config
    config: Config
    sections: Config


@dataclass(frozen=True, repr=False)
class ComposedRecipe(Recipe):
    """A recipe that can be composed again with further overrides, and stored with its config's own words."""

    composition: Composition = field(kw_only=True, compare=False)


def recipe_from(overrides: Sequence[str]) -> ComposedRecipe:
    """The recipe that ``eegdl train`` would follow with these overrides."""
    tree = composed(overrides)
    check_keys_are_read("train", tree, overrides, is_stored=False)
    return recipe_of(resolved(tree), overrides, cast(Config, OmegaConf.to_container(tree)))


def recipe_of(config: Config, overrides: Sequence[str] = (), tree: Config | None = None) -> ComposedRecipe:
    config = import_targets(config)
    model = section_of(config, "model")
    if not {"name", "stages", "head"} <= model.keys():
        raise InputError("A model needs a name, stages and a head.")
    stages = blueprints_of(model["stages"])
    baselines = section_of(config, "baselines")
    for name, settings in baselines.items():
        if isinstance(settings, dict) and isinstance(settings.get("recipe"), list):
            settings["recipe"] = _peer_sections(name, settings["recipe"], config)
    if baselines:
        config["baselines"] = baselines
    recipe = ComposedRecipe(
        stages,
        blueprints_of(model["head"]),
        name=_decoder_name(config),
        task=task_of(config),
        training=training_of(config),
        data=data_of(config),
        split=call("split", Split, config["split"]),
        baselines={name: _baseline(name, settings, stages, config) for name, settings in baselines.items()},
        experiment=config["name"],
        init_from=config["init_from"],
        choose=blueprints_of(config.get("choose") or {}),
        grid=blueprints_of(config.get("grid") or {}),
        reserve=Reserve(config["reserve"]["share"], config["reserve"]["score"]),
        learning_curve=config.get("learning_curve") or (),
        metrics=metrics_in(config),
        composition=Composition(tuple(overrides), tree or config, config, {}),
        **{key: config[key] for key in _TOP_LEVEL if key in config},
    )
    recipe.composition.sections.update(_sections(recipe))
    return recipe


def metrics_in(config: Config) -> dict[str, Blueprint]:
    """The user's own metrics. Each is a function, which keeps the further arguments under its name."""
    sections = {name: settings for name, settings in section_of(config, "metrics").items() if settings is not None}
    for name, settings in sections.items():
        if not isinstance(settings, Mapping) or settings.get("_target_") is None:
            raise InputError(f"metrics.{name} needs a function, as in +metrics.{name}._target_=MODULE.FUNCTION.")
    return {name: blueprints_of({**settings, "_partial_": True}) for name, settings in sections.items()}


def _decoder_name(config: Config) -> str:
    """The model's name, except that ``model=eegnet`` with another module goes by that module's."""
    model = config["model"]
    module = model["head"].get("module") if isinstance(model["head"], Mapping) else None
    is_renamed = model["name"] == "eegnet" and isinstance(module, str) and module != "EEGNet"
    return str(module).rpartition(".")[2] if is_renamed and config["init_from"] is None else str(model["name"])


def _peer_sections(name: str, overrides: Sequence[object], config: Config) -> Config:
    """The config that a baseline's overrides give, in the run's own experiment unless they name another."""
    words = list(map(str, overrides))
    if config["name"] in config_names("experiment") and not any(word.startswith("experiment=") for word in words):
        words.insert(0, f"experiment={config['name']}")
    try:
        if not all("=" in word or word.startswith("~") for word in words):
            raise InputError("Its recipe is a list of overrides, such as [model=eegnet].")
        peer = import_targets(compose(*words))
    except InputError as error:
        raise InputError(f"baselines.{name}: {error}") from None
    return {key: peer[key] for key in _OF_A_PEER}


def _stored_peer(peer: Recipe | str) -> Config:
    if isinstance(peer, str):
        return {"recipe": peer}
    config = config_of(peer)
    return {"recipe": {key: config[key] for key in _OF_A_PEER if key in config}}


def _baseline(name: str, settings: Config, decoders_stages: Any, config: Config) -> BaselineRecipe | Recipe | str:
    if isinstance(settings, Mapping) and "recipe" in settings:
        check_keys(f"baselines.{name}", settings, ["recipe"])
        peer = settings["recipe"]
        if peer != TWIN and not isinstance(peer, Mapping):
            raise InputError(f"baselines.{name}.recipe is a list of overrides, such as [model=eegnet], or {TWIN}.")
        return TWIN if peer == TWIN else recipe_of({**config, **peer, "baselines": {}})
    baseline = call(f"baselines.{name}", BaselineRecipe, blueprints_of(settings))
    stages = baseline.stages or []
    return replace(baseline, stages=None if stages == decoders_stages else stages)


def _sections(recipe: Recipe) -> Config:
    """A recipe's settings as plain values under dotted keys, apart from ``data`` and ``split``."""
    classic = recipe.baseline_arguments
    baselines = {
        name: classic[name] if isinstance(baseline, BaselineRecipe) else _stored_peer(baseline)
        for name, baseline in recipe.baselines.items()
    }
    sections = {
        "name": recipe.experiment,
        "model.name": recipe.name,
        "model.stages": recipe.stages,
        "model.head": recipe.head,
        "task": recipe.task if isinstance(recipe.task, str) else _task_name(recipe.task),
        "baselines": baselines,
        "reserve": vars(recipe.reserve),
        **{key: getattr(recipe, key) for key in (*_TOP_LEVEL, "choose", "grid", "learning_curve", "metrics")},
        **training_sections(recipe.training),
    }
    return cast(Config, plain(sections))


def _task_name(task: type[Task]) -> str:
    return task.name if task.__module__.startswith("eegdl.") else path_of(task)


@functools.cache
def _default_config() -> Config:
    return {**compose(*_PLAINEST), "model": {}}


def config_of(recipe: Recipe) -> Config:
    """The config that gives this recipe: the one that it came from, with all that has changed since."""
    if isinstance(recipe, ComposedRecipe):
        config, before = copy.deepcopy(recipe.composition.config), recipe.composition.sections
    else:
        config, before = copy.deepcopy(_default_config()), {}
    for key, value in _sections(recipe).items():
        section, _, name = key.rpartition(".")
        if key not in before or before[key] != value:
            (config[section] if section else config)[name] = value
    split = {name: plain(value) for name, value in vars(recipe.split).items()}
    shown = [*config["split"], *(name for name, value in split.items() if value != getattr(Split, name))]
    shown += ["shared_draws"] if recipe.split.is_personal else []
    config.update(split={name: split[name] for name in shown}, init_from=recipe.init_from)
    return with_data(config, recipe.data)


def with_data_settings(recipe: Recipe, settings: Mapping[str, Any]) -> Recipe:
    """A recipe with other settings under ``data``. Any that its YAML derives from those follow, as in the command."""
    check_keys("data", settings, data_keys(settings.get("length", recipe.data.length) is not None))
    changes = dict(settings)
    for name in changes.keys() & {"read", "simulate", "seizures", "sources"}:
        if isinstance(changes[name], Mapping):
            changes[name] = {**(getattr(recipe.data, name) or {}), **changes[name]}
    alarm = recipe.alarm
    if isinstance(recipe, ComposedRecipe) and changes:
        tree = recipe.composition.tree
        before = recipe.composition.config
        after = resolved({**tree, "data": {**tree["data"], **plain(changes)}})
        for name, value in before["data"].items():
            if getattr(recipe.data, name) == value:
                changes.setdefault(name, after["data"][name])
        alarm = after["alarm"] if alarm == before["alarm"] else alarm
    return replace(recipe, data=replace(recipe.data, **changes), alarm=alarm)


def with_choices(recipe: Recipe, split: object, baselines: object) -> Recipe:
    """A recipe with another split and other baselines, which mean what their names do in its experiment.

    Args:
        split: A name, or a dict of settings with or without one; or ``None`` for the recipe's own.
        baselines: One or more names, or a dict of estimators and recipes; or ``None`` for the recipe's own.
    """
    if not isinstance(split, str | Mapping | None) or not isinstance(baselines, str | list | tuple | Mapping | None):
        raise InputError(
            "split is a name or a dict of settings, and baselines a list of names or a dict of estimators."
        )
    settings: Config = {"name": split} if isinstance(split, str) else dict(split or {})
    choices = {"split": settings.pop("name")} if "name" in settings else {}
    if baselines is not None:
        names = ["lda"] if isinstance(baselines, Mapping) else [baselines] if isinstance(baselines, str) else baselines
        if not all(isinstance(name, str) for name in names):
            raise InputError("A list of baselines has their names. Give estimators in a dict, as in {'svm': SVC()}.")
        choices["baselines"] = f"[{','.join(names or ['none'])}]"
    if choices:
        recipe = _recomposed(recipe, choices)
    if isinstance(baselines, Mapping):  # They get what the shipped LDA would.
        stages = cast(BaselineRecipe, recipe.baselines["lda"]).stages
        own = dict(replace(recipe, baselines=baselines).baselines)
        own |= {name: replace(one, stages=stages) for name, one in own.items() if isinstance(one, BaselineRecipe)}
        recipe = replace(recipe, baselines=own)
    check_keys("split", settings, [field.name for field in dataclasses.fields(Split)])
    return replace(recipe, split=replace(recipe.split, **settings))


def _recomposed(recipe: Recipe, choices: Mapping[str, str]) -> Recipe:
    """The recipe with these options of some groups."""
    earlier = recipe.composition.overrides if isinstance(recipe, ComposedRecipe) else _PLAINEST
    overrides = [word for word in earlier if word.partition("=")[0].lstrip("~") not in choices]
    overrides += [f"{group}={option}" for group, option in choices.items()]
    tree = composed(overrides)
    fresh = recipe_of(resolved(tree), overrides, cast(Config, OmegaConf.to_container(tree)))
    taken = [*choices, "composition"] if isinstance(recipe, ComposedRecipe) else choices
    return replace(recipe, **{name: getattr(fresh, name) for name in taken})
