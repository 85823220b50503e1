"""One start of a command among the others that may work on its run: earlier ones, and other jobs of a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eegdl.errors import InputError, check_choice, check_count
from eegdl.evaluation.cross_validation import groups_of
from eegdl.runs.fold_results import FoldResults
from eegdl.runs.folder import check_free
from eegdl.runs.resume import gathering, is_finished, may_join, resumable_folder
from eegdl.training import distributed
from eegdl.training.tracking import Tracker
from eegdl.workflows.config import Config
from eegdl.workflows.current_run import Run
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.folds import run_groups
from eegdl.workflows.notes import console, noting, say
from eegdl.workflows.sharing import sharing_out
from eegdl.workflows.training_config import tracker_of
from eegdl.workflows.user_code import import_targets


def check_job(config: Config) -> None:
    """Refuse what is wrong before any process is started."""
    check_choice("resume", config["resume"], [True, False])
    check_count("jobs", config["jobs"])
    if config.get("workers", "auto") != "auto":
        check_count("workers, unless it is auto,", config["workers"], least=0)
    check_choice(f"job (of jobs={config['jobs']})", config["job"], range(config["jobs"]))
    if config["jobs"] > 1 and config["output_dir"] is None:
        raise InputError("Jobs find each other through the run's folder. Name it with output_dir=.")
    import_targets(config)
    tracker_of(config)


@contextmanager
def starting(config: Config, show_notes: bool = True) -> Iterator[list[str]]:
    """Refuse a folder that is in use, let only the leading process print, and gather the notes for the report."""
    console.quiet = not distributed.leads()
    with noting(show_notes) as notes:
        if not may_join(config):
            distributed.from_leader(lambda: check_free(config))
        yield notes


@contextmanager
def open_run(experiment: Experiment, notes: list[str]) -> Iterator[Run | None]:
    """The run in its folder, if it falls to this job to complete it. One of several jobs runs its folds first."""
    config = experiment.config
    with resumable_folder(config, experiment.windows.fingerprints(), f"job-{config['job']}") as folder:
        if is_finished(folder):
            say(f"This run is finished. Report: {folder / 'report.html'}")
            yield None
            return
        device = experiment.settings.device.type
        processes = f" in {distributed.size()} processes" if distributed.size() > 1 else ""
        say(f"Training on {device}{processes}: {len(experiment.folds):,} fold(s), then the final model.")
        if config["jobs"] > 1 and not _run_share(experiment, folder):
            yield None
            return
        with gathering(folder) as is_gatherer:
            yield Run(experiment, folder, tracker_of(config), notes) if is_gatherer else None


def _run_share(experiment: Experiment, folder: Path) -> bool:
    """Run this job's folds. Returns whether all folds are now done, and still to be gathered."""
    job = experiment.config["job"]
    jobs = experiment.config["jobs"]
    current = Run(experiment, folder, Tracker())
    with sharing_out(current, job, jobs) as ahead, current.watcher() as watcher:
        list(run_groups(current, watcher, ahead, job, jobs))
    n_groups = len(groups_of(experiment.folds, experiment.settings))
    if is_finished(folder) or not FoldResults(folder).has_all(n_groups):
        say(f"Job {job} is done. The last of the {jobs} to end gathers the run in {folder}.")
        return False
    return True
