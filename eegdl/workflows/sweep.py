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
from eegdl.evaluation.metrics import mean_auc
from eegdl.evaluation.search import Search, Trial, space_of
from eegdl.report.sweep import sweep_sections
from eegdl.runs.folder import check_free
from eegdl.runs.resume import gathering, is_finished, resumable_folder
from eegdl.training import distributed
from eegdl.workflows.config import Config, call
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.findings import Findings
from eegdl.workflows.finish import finish
from eegdl.workflows.models import training_of
from eegdl.workflows.notes import console, noting, say
from eegdl.workflows.progress import Progress
from eegdl.workflows.terminal import Watcher
from eegdl.workflows.train import check_job, tracker_of

_FIXED = ("data", "split", "reserve", "score_by", "seed", "sweep")  # Trials must be scored on the same windows.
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
        def is_kept(word: str) -> bool:
            key = word.partition("=")[0].lstrip("+~")
            return key not in values and key.replace("/", ".").partition(".")[0] not in _OF_THE_SWEEP

        chosen = (f"{key}={json.dumps(value, separators=(',', ':'))}" for key, value in values.items())
        return shlex.join(["eegdl", "train", *filter(is_kept, self.overrides), *chosen, *more])


def run(config: Config, raw: Config, overrides: Sequence[str]) -> None:
    check_job(config)
    check_count("sweep.workers", config["sweep"]["workers"])
    if config["jobs"] > 1 or not config["reserve"]["share"] or config["reserve"]["score"]:
        raise InputError(
            "A sweep needs reserve.share above 0, and scores the reserve itself. For more workers, set sweep.workers, "
            "or start the same command again with resume=true."
        )
    distributed.launch(training_of(config), functools.partial(_run, _Sweep(raw, overrides), True))


def _search_of(config: Config, folder: Path | None = None) -> Search:
    space, missing = space_of(config["space"]), object()
    defaults = {key: OmegaConf.select(OmegaConf.create(config), key, default=missing) for key in space}
    for key in space:
        if key.partition(".")[0] in _FIXED or defaults[key] is missing:
            raise InputError(
                f"space.{key} cannot be searched: it must be a setting of the model, optimizer or trainer."
            )
    plain = {key: OmegaConf.to_container(own) if OmegaConf.is_config(own) else own for key, own in defaults.items()}
    settings = {key: value for key, value in config["sweep"].items() if key != "workers"}
    return call("sweep", Search, settings, space=space, defaults=plain, seed=config["seed"], folder=folder)


def _help(sweep: _Sweep, threads: int) -> None:
    """Another worker, which ends when no trial is left to start."""
    os.environ["OMP_NUM_THREADS"] = str(threads)
    for name in ("RANK", "LOCAL_RANK", "WORLD_SIZE", "MASTER_PORT"):
        os.environ.pop(name, None)
    torch.set_num_threads(threads)
    sys.exit(
        exit_status(lambda: distributed.launch(training_of(sweep.config({})), functools.partial(_run, sweep, False)))
    )


def _helpers(sweep: _Sweep, count: int, stack: ExitStack) -> Sequence[BaseProcess]:
    """Start them, sharing this process's cores."""
    threads = max(1, (before := torch.get_num_threads()) // (count + 1))
    helpers = [multiprocessing.get_context("spawn").Process(target=_help, args=(sweep, threads)) for _ in range(count)]
    torch.set_num_threads(threads)
    stack.callback(torch.set_num_threads, before)
    for helper in helpers:
        helper.start()
        stack.callback(helper.terminate)
    return helpers


def _try(sweep: _Sweep, base: Experiment, search: Search, trial: Trial, folder: Path) -> None:
    config, place = sweep.config(trial.values), folder / f"trials/trial-{trial.number}"
    tracker, results, pruned = tracker_of(config, group=folder.name), list[Results](), False
    distributed.from_leader(lambda: (place / "progress").mkdir(parents=True, exist_ok=True))
    try:
        with tracker.logging(place, config):
            experiment = base.varied({**config, "baselines": {}, "grid": {}})
            with Watcher(experiment, tracker, quiet=True) as watcher:
                for group in Progress(place / "progress").results(experiment, watcher):
                    results += group
                    done = gather(base.windows, base.folds[: len(results)], results, config["score_by"])
                    auc, last = mean_auc(done.predictions, base.windows.classes), len(results) == len(base.folds)
                    if (
                        pruned := distributed.from_leader(functools.partial(search.report, trial, len(results), auc))
                        and not last
                    ):
                        break
            tracker.summary({"validation/auc": auc, "pruned": pruned})
    except (OSError, torch.distributed.DistError):
        raise
    except Exception as error:  # Whatever its settings do to a trial, the others go on.
        message = " ".join(str(error).split())
        distributed.from_leader(lambda: search.fail(trial, message))
        say(f"Trial {trial.number} failed: {message}", "yellow")
    else:
        distributed.from_leader(lambda: search.finish(trial, auc, pruned))
        say(f"Trial {trial.number}: validation AUC {auc:.3f}{f', pruned after {len(results)} fold(s)' * pruned}")
    if distributed.leads():
        shutil.rmtree(place / "progress", ignore_errors=True)


def _findings(sweep: _Sweep, search: Search, config: Config) -> Findings:
    trials, best = search.table(), search.best()
    again = sweep.command(best.values, f"reserve.share={config['reserve']['share']}", "baselines=none")
    commands = {"trial": again, "all_data": sweep.command(best.values)}
    summary = {
        "trial": best.number,
        "values": best.values,
        "validation_auc": trials["auc"][best.number],
        "commands": commands,
    }
    sections = sweep_sections(trials, search.importance(), best.number, commands)
    return Findings(sections, {"trials.csv": trials}, {"sweep": summary})


def _run(sweep: _Sweep, main: bool) -> None:
    console.quiet = not distributed.leads()
    with noting(show=main) as notes, ExitStack() as stack:
        config = sweep.config({})
        _search_of(config)
        if not config["resume"]:
            distributed.from_leader(lambda: check_free(config))
        base = Experiment.of(config, shared=True)
        sweep.raw.update({key: config[key] for key in ("data", "split", "init_from")})
        sweep.raw["model"]["name"] = config["model"]["name"]
        folder = stack.enter_context(resumable_folder(config, base.everything.fingerprint(), None, sweep.raw))
        if is_finished(folder):
            return say(f"This sweep is finished. Report: {folder / 'report.html'}")
        search, count = (
            _search_of(config, folder / "trials"),
            (config["sweep"]["workers"] - 1) * (main and distributed.leads()),
        )
        stack.callback(search.close)
        helpers = _helpers(replace(sweep, raw={**sweep.raw, "output_dir": str(folder), "resume": True}), count, stack)
        for _ in range(2):  # The second time for any trial whose worker has died.
            while trial := distributed.from_leader(search.next):
                _try(sweep, base, search, trial, folder)
            for helper in helpers:
                helper.join()
        if main and not distributed.from_leader(search.is_done):
            say(f"No trial is left to start. The last worker to end scores the winner in {folder}.")
        elif main and stack.enter_context(gathering(folder)):
            values = distributed.from_leader(search.best).values
            findings = [_findings(sweep, search, config)] if distributed.leads() else []
            winner = Experiment.of(sweep.config({**values, "reserve.score": True}), shared=True)
            with (tracker := tracker_of(config, group=folder.name)).logging(folder, winner.config):
                finish(winner, folder, tracker, notes, findings)
