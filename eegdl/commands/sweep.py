"""``eegdl sweep``: search settings on validation data, then score the winner once on data that no trial saw."""

import functools
import json
import shutil
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from eegdl.api.functions import load_windows
from eegdl.api.running import check_job, settled_for_job, taking_turn
from eegdl.calls import call
from eegdl.commands.shell import command_line
from eegdl.commands.terminal import show_results
from eegdl.config import Config
from eegdl.config.composing import resolved
from eegdl.config.loggers import tracker_of
from eegdl.config.recipes import recipe_of
from eegdl.config.resume import check_folder, gathering, is_finished, resumable_folder
from eegdl.config.stored import as_text
from eegdl.data.windows import Windows
from eegdl.errors import InputError, check_count, exit_status
from eegdl.evaluation.search import Search, SweepTrial, space_of
from eegdl.experiment.executor import Executor
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.plan import Plan
from eegdl.experiment.preparing import settled
from eegdl.experiment.recipe import Recipe
from eegdl.experiment.running import Output, complete
from eegdl.experiment.same_data import check_same_windows
from eegdl.notes import noting, say
from eegdl.pace import showing_pace
from eegdl.report.findings import Findings
from eegdl.report.sweep import sweep_sections
from eegdl.tasks.task import Task
from eegdl.training import distributed
from eegdl.training.launching import has_lost_a_process, launch, leave_launcher
from eegdl.training.workers import Workers, limited_threads

# Trials must be scored on the same windows.
_FIXED = ("data", "split", "reserve", "score_by", "seed", "sweep", "task", "pool")
_OF_THE_SWEEP = ("sweep", "space", "output_dir", "resume", "reserve", "launcher", "hydra")


@dataclass(frozen=True)
class _Sweep:
    """A sweep's config before its interpolations are resolved, so that a trial's values reach all their uses."""

    raw: Config
    overrides: Sequence[str]

    def config(self, values: dict[str, Any]) -> Config:
        tree = OmegaConf.create(self.raw)
        for key, value in values.items():
            OmegaConf.update(tree, key, value, merge=False)
        return resolved(tree)

    def command(self, values: dict[str, Any], *more: str) -> str:
        """The ``eegdl train`` command that repeats a trial."""

        def is_kept(override: str) -> bool:
            key = override.partition("=")[0].lstrip("+~")
            section = key.replace("/", ".").partition(".")[0]
            return key not in values and section not in _OF_THE_SWEEP

        chosen = [f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in values.items()]
        return command_line(["eegdl", "train", *filter(is_kept, self.overrides), *chosen, *more])


def run(config: Config, raw: Config, overrides: Sequence[str]) -> None:
    check_job(config)
    check_count("sweep.workers", config["sweep"]["workers"])
    if config["jobs"] > 1 or not config["reserve"]["share"] or config["reserve"]["score"]:
        raise InputError(
            "A sweep needs reserve.share above 0, and scores the reserve itself. For more workers, set sweep.workers, "
            "or start the same command again with resume=true."
        )
    if config["audit"]:
        raise InputError("The reserve is scored only once, so it cannot be audited. Audit a run of eegdl train.")
    _launch(_Sweep(raw, overrides), is_main=True)


def _launch(sweep: _Sweep, is_main: bool) -> None:
    training = recipe_of(sweep.config({})).training
    launch(training if is_main else replace(training, num_nodes=1), functools.partial(_search, sweep, is_main))


def _search_of(config: Config, folder: Path | None = None) -> Search:
    space = space_of(config["space"])
    tree = OmegaConf.create(config)
    missing = object()
    defaults = {}
    for key in space:
        default = OmegaConf.select(tree, key, default=missing)
        if key.partition(".")[0] in _FIXED or default is missing:
            raise InputError(
                f"space.{key} cannot be searched: it must be a setting of the model, optimizer or trainer."
            )
        defaults[key] = OmegaConf.to_container(default) if OmegaConf.is_config(default) else default
    settings = {key: value for key, value in config["sweep"].items() if key != "workers"}
    return call("sweep", Search, settings, space=space, defaults=defaults, seed=config["seed"], folder=folder)


def _work(sweep: _Sweep) -> None:
    """Be a further worker, which ends when no trial is left to start. Under DDP it starts its own processes."""
    leave_launcher()
    exit_status(lambda: _launch(sweep, is_main=False))


def _start_workers(sweep: _Sweep, folder: Path, count: int, stack: ExitStack) -> list[Future[bytes]]:
    """Start further workers, which share this process's cores. Each stands alone, so the others survive its death."""
    if not count:
        return []
    joining = replace(sweep, raw={**sweep.raw, "output_dir": str(folder), "resume": True})
    threads = max(1, torch.get_num_threads() // (count + 1))
    stack.enter_context(limited_threads(threads))
    return [stack.enter_context(Workers(1, joining, threads, fork=False)).submit(_work) for _ in range(count)]


def _run_trial(sweep: _Sweep, base: Experiment, search: Search, trial: SweepTrial, sweep_folder: Path) -> None:
    """Score a trial's settings fold by fold, until they have all been scored or the trial is pruned."""
    config = sweep.config(trial.values)
    folder = sweep_folder / f"trials/trial-{trial.number}"
    task = base.windows.task
    tracker = tracker_of(config, group=sweep_folder.name)
    workers = config.get("workers", "auto") if config["sweep"]["workers"] == 1 else 0
    distributed.from_leader(lambda: (folder / "progress").mkdir(parents=True, exist_ok=True))
    try:
        recipe = settled(
            recipe_of({**config, "baselines": {}, "grid": {}, "relevance": 0, "learning_curve": []}), base.windows
        )
        plan = Plan.of(Experiment.on(recipe, replace(base.partition, finals={}), base.cache))
        with Executor(plan.fits, base.cache, folder, workers, tracker) as executor, tracker.logging(folder):
            for results in plan.scores.results(executor.result):
                score = task.headline_score(plan.scores.gathered(results).predictions)
                if distributed.from_leader(functools.partial(search.report, trial, len(results), score)):
                    break
            n_folds = len(results)
            pruned = n_folds < len(base.folds)
            tracker.summary({f"validation/{task.headline}": score, "pruned": pruned})
    except (OSError, torch.distributed.DistError):
        raise
    except Exception as error:  # Whatever its settings do to a trial, the others go on.
        if has_lost_a_process(error):
            raise
        message = " ".join(str(error).split())
        distributed.from_leader(lambda: search.fail(trial, message))
        say(f"Trial {trial.number} failed: {message}", "yellow")
    else:
        distributed.from_leader(lambda: search.finish(trial, score, pruned))
        ending = f", pruned after {n_folds} fold(s)" if pruned else ""
        say(f"Trial {trial.number}: validation {task.headline_title} {score:.3f}{ending}")
    if distributed.leads():
        shutil.rmtree(folder / "progress", ignore_errors=True)


def _findings(sweep: _Sweep, search: Search, config: Config, task: Task) -> Findings:
    trials = search.table(task.headline)
    best = search.best()
    again = sweep.command(best.values, f"reserve.share={config['reserve']['share']}", "baselines=none")
    commands = {"trial": again, "all_data": sweep.command(best.values)}
    summary = {
        "trial": best.number,
        "values": best.values,
        f"validation_{task.headline}": trials[task.headline][best.number],
        "commands": commands,
    }
    sections = sweep_sections(trials, search.importance(), best.number, commands, task)
    return Findings(sections, {"trials.csv": trials}, {"sweep": summary})


def _search(sweep: _Sweep, is_main: bool) -> None:
    """The steps of a sweep. The worker that the command itself started ``is_main``, and scores the winner."""
    config = sweep.config({})
    with noting(show=is_main) as notes, showing_pace(is_main), ExitStack() as stack:
        check_folder(config)
        _search_of(config)  # A wrong space is refused before any data are read.
        recipe: Recipe = recipe_of(config)
        windows = distributed.in_each(lambda: load_windows(None, recipe))
        check_same_windows(windows)
        stack.enter_context(taking_turn(recipe.training.device))
        recipe, stored = settled_for_job(recipe, windows, {})
        base = Experiment.of(recipe, windows, shared=True)
        raw = {**sweep.raw, **{key: stored[key] for key in ("data", "split", "init_from")}}
        sweep = replace(sweep, raw={**raw, "model": {**raw["model"], "name": stored["model"]["name"]}})
        config = sweep.config({})
        folder = stack.enter_context(resumable_folder(config, windows.fingerprints(), None, sweep.raw))
        if is_finished(folder):
            say(f"This sweep is finished. Report: {folder / 'report.html'}")
            return

        search = _search_of(config, folder / "trials")
        stack.callback(search.close)
        n_further = config["sweep"]["workers"] - 1 if is_main and distributed.leads() else 0
        workers = _start_workers(sweep, folder, n_further, stack)
        for _ in range(2):  # The second time for any trial whose worker has died.
            while trial := distributed.from_leader(search.next):
                _run_trial(sweep, base, search, trial, folder)
            wait(workers)
        for error in filter(None, (worker.exception() for worker in workers)):
            say(f"A worker has failed, and the others took its trials: {error!r}", "yellow")

        if not is_main:
            return
        if not distributed.from_leader(search.is_done):
            say(f"No trial is left to start. The last worker to end scores the winner in {folder}.")
        elif stack.enter_context(gathering(folder)):
            findings = [_findings(sweep, search, config, base.windows.task)] if distributed.leads() else []
            winner = sweep.config({**distributed.from_leader(search.best).values, "reserve.score": True})
            _score_winner(winner, windows, folder, notes, findings)


def _score_winner(
    config: Config, windows: Windows, folder: Path, notes: list[str], findings: Sequence[Findings]
) -> None:
    """Train the best trial's settings on all that the trials had, and score them on the reserve."""
    plan = Plan.of(Experiment.of(settled(recipe_of(config), windows), windows, shared=True))
    output = Output(folder, tracker_of(config, group=folder.name), as_text(config), notes, quiet=False)
    run = complete(plan, output, config.get("workers", "auto"), findings)
    show_results(folder, run.headlines)
