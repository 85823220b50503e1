"""Telling the models of several runs apart by their settings, and naming those that share a name."""

from collections.abc import Mapping, Sequence
from typing import Any

Settings = Mapping[str, Any]  # A run's config, under dotted keys.

# What changes neither the windows that a model is tested on nor its predictions, or is compared in other ways.
_INCIDENTAL = ["seed", "name", "run", "output_dir", "resume", "job", "jobs", "workers", "logger", "final", "metrics"]
_INCIDENTAL += ["audit", "audit_permutations", "relevance", "learning_curve", "grid", "sweep", "space", "baselines"]
_INCIDENTAL += ["data.path", "data.store", "data.credit", "data.mirror", "data.classes", "split.shared_draws"]
_INCIDENTAL += ["trainer.accelerator", "trainer.devices", "trainer.num_nodes", "trainer.checkpoint_seconds"]
_OF_A_CLASSIC_BASELINE = ["data", "split", "align", "alignment", "choose", "score_by", "trainer.class_weights"]


def _is_under(key: str, sections: Sequence[str]) -> bool:
    return any(key == section or key.startswith(f"{section}.") for section in sections)


def settings_of_model(run: Settings, model: str, is_decoder: bool) -> dict[str, Any]:
    """The settings of a run that make one of its models what it is."""
    settings = {key: value for key, value in run.items() if not _is_under(key, _INCIDENTAL) and value is not None}
    if "run" in run:  # An evaluation's models are those of the run that it names.
        return {**settings, "run": run["run"]}
    if is_decoder:
        return settings
    own = {key: value for key, value in run.items() if _is_under(key, [f"baselines.{model}"])}
    if own.get(f"baselines.{model}.recipe") == "twin":
        return {**settings, **own}
    return {key: value for key, value in settings.items() if _is_under(key, _OF_A_CLASSIC_BASELINE)} | own


def labels_of(name: str, runs: Sequence[Settings], settings: Sequence[Settings]) -> list[str]:
    """A label for each variant of one model, from as few of the settings that differ as will do."""
    if len(runs) == 1:
        return [name]
    keys = dict.fromkeys(key for one in (*runs, *settings) for key in one)
    own = {key for one in settings for key in one}
    candidates = [key for key in keys if key in own or _is_under(key, ["model"])]
    parts: list[list[str]] = [[] for _ in runs]
    # A shorthand such as model.high says more than the list of stages that it has changed.
    for key in sorted(candidates, key=lambda key: (max(len(str(one.get(key))) for one in runs) > 24, key.count("."))):
        values = [str(run.get(key)) for run in runs]
        words = [value if key == "model.name" else f"{key}={value}" for value in values]
        longer = [[*part, word] for part, word in zip(parts, words, strict=True)]
        if len(set(map(tuple, longer))) > len(set(map(tuple, parts))) and max(map(len, values)) <= 60:
            parts = longer
    if len(set(map(tuple, parts))) < len(parts):
        parts = [[*part, f"variant {number}"] for number, part in enumerate(parts, 1)]
    return [f"{name} ({', '.join(part)})" for part in parts]
