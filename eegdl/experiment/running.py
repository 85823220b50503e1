"""The steps of a run from its first fit on. What an interrupted run has finished is not done again."""

import itertools
import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from eegdl.experiment.executor import Executor
from eegdl.experiment.final_models import checkpoint_of
from eegdl.experiment.findings import details, uses
from eegdl.experiment.finished_run import FinishedRun
from eegdl.experiment.fits import FinalFit
from eegdl.experiment.plan import Plan
from eegdl.experiment.progress import Progress
from eegdl.experiment.scores import Scores
from eegdl.nn.checkpoint import write_checkpoint
from eegdl.report.findings import Findings
from eegdl.runs.folder import checkpoint_path
from eegdl.runs.tables import write_csv
from eegdl.training import distributed
from eegdl.training.tracking import Tracker
from eegdl.training.workers import WorkerCount

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Output:
    """The folder, logger and notes that a run's results go to.

    Attributes:
        folder: The run's folder. With none, the results stay in memory.
        settings: The text that the report shows as the run's config.
        notes: Fills with what is logged about the data.
        quiet: Whether to show no progress.
    """

    folder: Path | None = None
    tracker: Tracker = field(default_factory=Tracker)
    settings: str = ""
    notes: list[str] = field(default_factory=list)
    quiet: bool = True


def complete(plan: Plan, output: Output, workers: WorkerCount, findings: Sequence[Findings] = ()) -> FinishedRun:
    """Run and score a plan, and write its files if it has a folder. ``findings`` head those of its own."""
    experiment = plan.experiment
    folder = output.folder
    is_writer = folder is not None and distributed.leads()
    paths = {fit: _path_of(plan, fit, folder) for fit in plan.finals}
    # Earlier releases kept a final model in its checkpoint alone.
    written = distributed.from_leader(lambda: [fit.key for fit in plan.finals if _is_only_written(fit, paths, folder)])
    fits = [fit for fit in plan.fits if fit.key not in written]
    with ExitStack() as logging_run:
        with Executor(fits, experiment.cache, folder, workers, output.tracker, output.quiet) as executor:
            if folder is not None:
                logging_run.enter_context(output.tracker.logging(folder))
            outcome = plan.scores.outcome(executor.result)
            if folder is not None and is_writer:
                write_csv(folder / "predictions.csv", outcome.predictions)
            scores = Scores.of(experiment, outcome)
            if len(experiment.partition.finals) > 1:
                log.info("The scores are those of one model per subject. The final decoder of all subjects has none.")
            checkpoints = {}
            for fit in plan.finals:
                for final in [] if fit.key in written else executor.result(fit):
                    checkpoint = checkpoint_of(experiment, scores, fit, final)
                    if folder is None or (fit.model, fit.subject) == (experiment.primary, None):
                        checkpoints[fit.model, fit.subject] = checkpoint
                    if is_writer:
                        paths[fit].parent.mkdir(parents=True, exist_ok=True)
                        write_checkpoint(paths[fit], checkpoint)
            further = [extra.findings(outcome, executor.result) for extra in plan.extras]
        distributed.from_leader(lambda: None)  # Under DDP, the others wait here for the leader's checkpoints.
        all_findings = [*findings, *uses(experiment, outcome), *further, *details(experiment, outcome)]
        run = FinishedRun(experiment, scores, all_findings, checkpoints, folder, output.settings, output.notes)
        if is_writer:
            run.write(output.tracker)
    return run


def _path_of(plan: Plan, fit: FinalFit, folder: Path | None) -> Path:
    return checkpoint_path(folder or Path(), None if fit.model == plan.experiment.primary else fit.model, fit.subject)


def _is_only_written(fit: FinalFit, paths: dict[FinalFit, Path], folder: Path | None) -> bool:
    return folder is not None and paths[fit].exists() and not Progress(folder / "progress").has(fit)


def run_share(plan: Plan, folder: Path, job: int, jobs: int, workers: WorkerCount) -> bool:
    """Run the fits that fall to one of several jobs. Returns whether all jobs have now run theirs."""
    progress = Progress(folder / "progress")
    # The jobs of earlier releases shared only the folds, and left the rest to the last.
    portions = plan.scores.portions if distributed.from_leader(lambda: progress.is_older) else plan.portions
    fits = list(itertools.chain.from_iterable(portions[job::jobs]))
    with Executor(fits, plan.experiment.cache, folder, workers, quiet=False) as executor:
        for fit in fits:
            executor.result(fit)
    return distributed.from_leader(lambda: all(map(progress.has, itertools.chain.from_iterable(portions))))
