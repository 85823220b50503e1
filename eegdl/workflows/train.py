"""``eegdl train``: cross-validate a decoder and its baselines, then fit the final models."""

import functools
from contextlib import ExitStack

from eegdl.errors import InputError, check_choice, check_count
from eegdl.runs.folder import check_free
from eegdl.runs.resume import gathering, is_finished, joins, resumable_folder
from eegdl.training import distributed
from eegdl.training.tracking import TRACKERS, Tracker
from eegdl.workflows.config import Config, call_named
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.finish import finish
from eegdl.workflows.models import training_of
from eegdl.workflows.notes import console, noting, say
from eegdl.workflows.progress import Progress
from eegdl.workflows.terminal import Watcher


def check_job(config: Config) -> None:
    check_choice("resume", config["resume"], [True, False])
    check_count("jobs", config["jobs"])
    check_choice(f"job (of jobs={config['jobs']})", config["job"], range(config["jobs"]))
    if config["jobs"] > 1 and config["output_dir"] is None:
        raise InputError("Jobs find each other through the run's folder. Name it with output_dir=.")
    call_named("logger", TRACKERS, config["logger"])


def tracker_of(config: Config, **settings: object) -> Tracker:
    """Only the leading process logs."""
    if not distributed.leads():
        return Tracker()
    return call_named(
        "logger",
        TRACKERS,
        {**config["logger"], **{k: v for k, v in settings.items() if config["logger"].get(k, "") is None}},
    )


def run(config: Config) -> None:
    check_job(config)
    distributed.launch(training_of(config), functools.partial(_run, config))


def _run(config: Config) -> None:
    console.quiet = not distributed.leads()
    with noting() as notes, ExitStack() as stack:
        if not joins(config):
            distributed.from_leader(lambda: check_free(config))
        experiment, tracker, job, jobs = Experiment.of(config), tracker_of(config), config["job"], config["jobs"]
        folder = stack.enter_context(resumable_folder(config, experiment.windows.fingerprint(), f"job-{job}"))
        if is_finished(folder):
            return say(f"This run is finished. Report: {folder / 'report.html'}")
        where = experiment.settings.device.type + f" in {distributed.size()} processes" * (distributed.size() > 1)
        say(f"Training on {where}: {len(experiment.folds):,} fold(s), then the final model.")
        progress = Progress(folder / "progress")
        if jobs > 1:
            with Watcher(experiment, Tracker()) as watcher:
                list(progress.results(experiment, watcher, job, jobs))
            if is_finished(folder) or not progress.is_whole(experiment):
                return say(f"Job {job} is done. The last of the {jobs} to end gathers the run in {folder}.")
        if stack.enter_context(gathering(folder)):
            with tracker.logging(folder, config):
                finish(experiment, folder, tracker, notes)
