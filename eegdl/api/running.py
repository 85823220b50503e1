"""One start of a run, among the others that may work on it: earlier ones, and other jobs of a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from eegdl.api.results import Results, results_of
from eegdl.config import Config
from eegdl.config.loggers import tracker_of
from eegdl.config.recipes import ComposedRecipe, config_of
from eegdl.config.resume import begun_folder, gathering, is_finished, resumable_folder
from eegdl.config.stored import as_text
from eegdl.config.training import note_inherited_decay
from eegdl.data.windows import Windows
from eegdl.errors import InputError, check_choice, check_count
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.plan import Plan
from eegdl.experiment.preparing import settled
from eegdl.experiment.recipe import Recipe
from eegdl.experiment.running import Output, complete, run_share
from eegdl.experiment.same_data import check_same_windows
from eegdl.notes import noting, say
from eegdl.pace import showing_pace
from eegdl.training import distributed
from eegdl.training.workers import TURN, worker_count


def check_job(config: Config) -> None:
    """Refuse what is wrong with a start before any data are read, or any process is started."""
    check_choice("resume", config["resume"], [True, False])
    check_count("jobs", config["jobs"])
    worker_count(config.get("workers", "auto"))
    check_choice(f"job (of jobs={config['jobs']})", config["job"], range(config["jobs"]))
    if config["jobs"] > 1 and config["output_dir"] is None:
        raise InputError("Jobs find each other through the run's folder. Name it with output_dir=.")
    tracker_of(config)


@contextmanager
def taking_turn(device: torch.device) -> Iterator[None]:
    """Train while no other thread does, and leave the caller's random numbers as they were."""
    with TURN, torch.random.fork_rng([device.index or 0] if device.type == "cuda" else []):
        yield


def _by_alphabet(windows: Windows) -> Windows:
    if len(windows.classes) < 3 or windows.task.kind != "classification":
        return windows
    task = windows.task.from_labels(pd.Series(windows.classes), windows.origin.data.positive)
    return replace(windows, classes=task.output_names)


def settled_for_job(recipe: Recipe, windows: Windows, job: Config) -> tuple[Recipe, Config]:
    """The recipe for these windows, and the config under which its run is stored or found again."""

    def as_begun(recipe: Recipe, **older: Any) -> Recipe:
        """With these settings of the split, if a run has been begun with them."""
        earlier = replace(recipe, split=replace(recipe.split, **older))
        return earlier if begun_folder({**config_of(earlier), **job}) else recipe

    asked = recipe.split
    recipe = settled(recipe, windows)
    if recipe.split.folds != asked.folds:
        # An automatic split has few folds. A run that was begun with one for each subject must keep them.
        recipe = as_begun(recipe, folds=asked.folds)
    says_which_draws = not isinstance(recipe, ComposedRecipe) or "shared_draws" in recipe.composition.config["split"]
    if recipe.split.is_personal and not says_which_draws:
        # New runs store this key. One that was begun without it must keep its folds and its reserve.
        recipe = as_begun(recipe, shared_draws=True)
    has_own_order = recipe.data.classes is None and windows.classes != _by_alphabet(windows).classes
    if has_own_order and not begun_folder({**config_of(recipe), **job}):
        # New runs store the order of their classes. One that was begun without it has them by the alphabet.
        recipe = replace(recipe, data=replace(recipe.data, classes=list(windows.classes)))
    config = {**config_of(recipe), **job}
    note_inherited_decay(config)
    return recipe, config


def run(recipe: Recipe, windows: Windows, job: Config, in_folder: bool, quiet: bool = False) -> Results | None:
    """Plan a run and complete it. Under DDP, every process calls this.

    Args:
        job: The settings of this start, such as ``output_dir`` and ``workers``.
        in_folder: Whether the run has a folder.

    Returns:
        The results, unless it falls to another job to gather them.
    """
    with (
        taking_turn(recipe.training.device),
        noting(show=None, earlier=windows.origin.notes) as notes,
        showing_pace(not quiet),
    ):
        check_same_windows(windows)
        recipe, config = settled_for_job(recipe, windows, job)
        windows = _by_alphabet(windows) if recipe.data.classes is None else windows
        workers = config.get("workers", "auto")
        plan = Plan.of(Experiment.of(recipe, windows, workers))
        output = Output(settings=as_text(config), notes=notes, quiet=quiet)
        if not in_folder:
            return results_of(complete(plan, output, workers))
        with resumable_folder(config, plan.experiment.windows.fingerprints(), f"job-{config['job']}") as folder:
            if is_finished(folder):
                if not quiet:
                    say(f"This run is finished. Report: {folder / 'report.html'}")
                return Results.load(folder)
            if not quiet:
                _announce(plan)
            if config["jobs"] > 1 and not _is_last_job(plan, folder, config):
                return None
            with gathering(folder) as is_gatherer:
                output = replace(output, folder=folder, tracker=tracker_of(config))
                return results_of(complete(plan, output, workers)) if is_gatherer else None


def _announce(plan: Plan) -> None:
    experiment = plan.experiment
    processes = f" in {distributed.size()} processes" if distributed.size() > 1 else ""
    finals = ", then the final model" if plan.finals else ""
    say(f"Training on {experiment.cache.device.type}{processes}: {len(experiment.folds):,} fold(s){finals}.")


def _is_last_job(plan: Plan, folder: Path, config: Config) -> bool:
    """Run this job's fits. Returns whether all fits are now done, and still to be gathered."""
    are_all_done = run_share(plan, folder, config["job"], config["jobs"], config.get("workers", "auto"))
    if are_all_done and not is_finished(folder):
        return True
    say(f"Job {config['job']} is done. The last of the {config['jobs']} to end gathers the run in {folder}.")
    return False
