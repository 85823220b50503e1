"""``eegdl train``: cross-validate a decoder and its baselines, then fit the final models."""

import functools
from collections.abc import Sequence
from contextlib import ExitStack

from eegdl.training import distributed
from eegdl.workflows.config import Config
from eegdl.workflows.current_run import Run
from eegdl.workflows.experiment import Experiment, load_data, split_data
from eegdl.workflows.final_models import fit_final_models
from eegdl.workflows.findings import Findings
from eegdl.workflows.folds import cross_validate
from eegdl.workflows.jobs import check_job, open_run, starting
from eegdl.workflows.results import report, score
from eegdl.workflows.sharing import sharing_out
from eegdl.workflows.training_config import training_of


def run(config: Config) -> None:
    check_job(config)
    distributed.launch(training_of(config), functools.partial(train, config))


def train(config: Config) -> None:
    """The steps of a run. Under DDP, every process takes them."""
    with starting(config) as notes:
        windows = load_data(config)
        partition = split_data(config, windows)
        experiment = Experiment.build(config, partition)
        with open_run(experiment, notes) as current:
            if current is not None:  # Otherwise it is finished already, or falls to another job.
                complete(current)


def complete(current: Run, findings: Sequence[Findings] = ()) -> None:
    """The steps from the first fit on. What an interrupted run has finished is not done again."""
    # The workers are forked before a logger or a progress bar has started its threads.
    with ExitStack() as fitting, ExitStack() as logging:
        ahead = fitting.enter_context(sharing_out(current))
        logging.enter_context(current.tracker.logging(current.folder, current.experiment.config))
        with fitting, current.watcher() as watcher:
            outcome = cross_validate(current, watcher, ahead)
            scores = score(current, outcome)
            fit_final_models(current, scores, watcher, ahead)
        if distributed.leave():
            report(current, scores, findings)
