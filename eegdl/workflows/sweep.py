"""``eegdl sweep``: search settings on validation data, then score the winner once on data that no trial saw."""

import functools
import json
import multiprocessing
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, cast

import torch
from omegaconf import OmegaConf

from eegdl.errors import InputError, check_count, exit_status
from eegdl.evaluation.cross_validation import Results, gather
from eegdl.evaluation.search import Search, Trial, space_of
from eegdl.report.sweep import sweep_sections
from eegdl.runs.resume import gathering, is_finished, resumable_folder
from eegdl.tasks.task import Task
from eegdl.training import distributed
from eegdl.workflows.config import Config, call
from eegdl.workflows.current_run import Run
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.findings import Findings
from eegdl.workflows.folds import run_groups
from eegdl.workflows.jobs import check_job, starting
from eegdl.workflows.notes import say
from eegdl.workflows.train import complete
from eegdl.workflows.training_config import tracker_of, training_of
from eegdl.workflows.workers import Ahead

# Trials must be scored on the same windows.
_FIXED = ("data", "split", "reserve", "score_by", "seed", "sweep", "task", "pool")
_OF_THE_SWEEP = ("sweep", "space", "output_dir", "resume", "reserve", "launcher", "hydra")


@dataclass(frozen=True)
class _Sweep:
    """``raw`` is the config before its interpolations are resolved, so that a trial's values reach all their uses."""

    raw: Config
    overrides: Sequence[str]

    def config(self, values: dict[str, Any]) -> Config:
        tree = OmegaConf.create(self.raw)
        for key, value in values.items():
            OmegaConf.update(tree, key, value, merge=False)
        return cast(Config, OmegaConf.to_container(tree, resolve=True))

    def command(self, values: dict[str, Any], *more: str) -> str:
        """The ``eegdl train`` command that repeats a trial."""

        def is_kept(override: str) -> bool:
            key = override.partition("=")[0].lstrip("+~")
            section = key.replace("/", ".").partition(".")[0]
            return key not in values and section not in _OF_THE_SWEEP

        chosen = [f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in values.items()]
        return shlex.join(["eegdl", "train", *filter(is_kept, self.overrides), *chosen, *more])


def run(config: Config, raw: Config, overrides: Sequence[str]) -> None:
    check_job(config)
    check_count("sweep.workers", config["sweep"]["workers"])
    if config["jobs"] > 1 or not config["reserve"]["share"] or config["reserve"]["score"]:
        raise InputError(
            "A sweep needs reserve.share above 0, and scores the reserve itself. For more workers, set sweep.workers, "
            "or start the same command again with resume=true."
        )
    distributed.launch(training_of(config), functools.partial(_search, _Sweep(raw, overrides), is_main=True))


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


def _work(sweep: _Sweep, threads: int) -> None:
    """A further worker, which ends when no trial is left to start."""
    os.environ["OMP_NUM_THREADS"] = str(threads)
    for name in ("RANK", "LOCAL_RANK", "WORLD_SIZE", "MASTER_PORT"):
        os.environ.pop(name, None)
    torch.set_num_threads(threads)
    search = functools.partial(_search, sweep, is_main=False)
    sys.exit(exit_status(lambda: distributed.launch(training_of(sweep.config({})), search)))


def _start_workers(sweep: _Sweep, folder: Path, count: int, stack: ExitStack) -> Sequence[BaseProcess]:
    """Start further workers, which share this process's cores."""
    joining = replace(sweep, raw={**sweep.raw, "output_dir": str(folder), "resume": True})
    all_threads = torch.get_num_threads()
    threads = max(1, all_threads // (count + 1))
    torch.set_num_threads(threads)
    stack.callback(torch.set_num_threads, all_threads)
    context = multiprocessing.get_context("spawn")
    workers = [context.Process(target=_work, args=(joining, threads)) for _ in range(count)]
    for worker in workers:
        worker.start()
        stack.callback(worker.terminate)
    return workers


def _cross_validate_trial(current: Run, search: Search, trial: Trial) -> tuple[float, int]:
    """The score so far, and the number of folds behind it. If that is not all, the trial was pruned."""
    experiment = current.experiment
    results: list[Results] = []
    with current.watcher(quiet=True) as watcher:
        for group in run_groups(current, watcher, Ahead()):
            results += group
            folds = experiment.folds[: len(results)]
            outcome = gather(experiment.windows, folds, results, experiment.config["score_by"])
            score = experiment.windows.task.headline_score(outcome.predictions)
            is_poor = distributed.from_leader(functools.partial(search.report, trial, len(results), score))
            if is_poor:
                break
    return score, len(results)


def _run_trial(sweep: _Sweep, base: Experiment, search: Search, trial: Trial, sweep_folder: Path) -> None:
    config = sweep.config(trial.values)
    folder = sweep_folder / f"trials/trial-{trial.number}"
    task = base.windows.task
    tracker = tracker_of(config, group=sweep_folder.name)
    distributed.from_leader(lambda: (folder / "progress").mkdir(parents=True, exist_ok=True))
    try:
        with tracker.logging(folder, config):
            experiment = base.varied({**config, "baselines": {}, "grid": {}, "relevance": 0})
            score, n_folds = _cross_validate_trial(Run(experiment, folder, tracker), search, trial)
            pruned = n_folds < len(base.folds)
            tracker.summary({f"validation/{task.headline}": score, "pruned": pruned})
    except (OSError, torch.distributed.DistError):
        raise
    except Exception as error:  # Whatever its settings do to a trial, the others go on.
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
    with starting(config, show_notes=is_main) as notes, ExitStack() as stack:
        _search_of(config)  # A wrong space is refused before any data are read.
        base = Experiment.of(config, shared=True)
        sweep.raw.update({key: config[key] for key in ("data", "split", "init_from")})
        sweep.raw["model"]["name"] = config["model"]["name"]
        fingerprints = base.partition.all_windows.fingerprints()
        folder = stack.enter_context(resumable_folder(config, fingerprints, None, sweep.raw))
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
            for worker in workers:
                worker.join()

        if not is_main:
            return
        if not distributed.from_leader(search.is_done):
            say(f"No trial is left to start. The last worker to end scores the winner in {folder}.")
        elif stack.enter_context(gathering(folder)):
            values = distributed.from_leader(search.best).values
            findings = [_findings(sweep, search, config, base.windows.task)] if distributed.leads() else []
            winner = Experiment.of(sweep.config({**values, "reserve.score": True}), shared=True)
            complete(Run(winner, folder, tracker_of(config, group=folder.name), notes), findings)
