"""Sharing a run's folds and final models out among the cores."""

import functools
import logging
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch

from eegdl.data.splits import Fold
from eegdl.evaluation.model_selection import fit_pools
from eegdl.nn import Decoder, Network
from eegdl.runs.fold_results import FoldResults
from eegdl.training.observer import Observer
from eegdl.workflows.current_run import Run
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.final_models import finals_to_fit, fit_final
from eegdl.workflows.folds import groups_to_run, run_group
from eegdl.workflows.workers import FORK, MOST_WORKERS, Ahead, can_fork, one_thread, working_ahead

log = logging.getLogger(__name__)

_MOST_VALUES = 1 << 26  # Of features. With more, each worker's own copy of a fold could exhaust the memory.


def n_workers(experiment: Experiment) -> int:
    """0 leaves the fits to this process, with all its threads."""
    asked = experiment.config.get("workers", "auto")
    settings = experiment.settings
    obstacles = {
        "the models train on a GPU, or with DDP": settings.device.type != "cpu" or settings.distributed,
        "the networks of all folds train as one": settings.stacks,
        "callbacks and the Trainer's arguments need the run's own process": bool(
            settings.callback_makers or settings.trainer_arguments or settings.compile
        ),
        "workers need Linux, on a machine with no GPU": not can_fork(),
    }
    obstacle = next((reason for reason, holds in obstacles.items() if holds), None)
    if obstacle and asked not in ("auto", 0):
        log.info(f"workers={asked} has no effect, as {obstacle}.")
    if obstacle or asked != "auto":
        return 0 if obstacle else int(asked)
    candidates = [candidate for model in experiment.models.values() for candidate in model.values()]
    has_network = any(isinstance(one, Decoder) and isinstance(one.head, Network) for one in candidates)
    n_values = len(experiment.windows) * max(math.prod(one.pipeline.prepared.shape) for one in candidates)
    return 0 if has_network or n_values > _MOST_VALUES else min(torch.get_num_threads(), MOST_WORKERS)


@contextmanager
def sharing_out(current: Run, job: int = 0, jobs: int = 1) -> Iterator[Ahead]:
    """Set workers to what is left of this job's folds and, unless there are other jobs, of the final models."""
    experiment = current.experiment
    count = n_workers(experiment)
    if not count:
        yield Ahead()
        return
    for model in experiment.models.values():
        for candidate in model.values():
            experiment.cache.features(candidate.pipeline)  # Once, for all.
    work = _work(current, job, jobs) if count > 1 else {}
    with one_thread():
        if len(work) < 2:
            yield Ahead()
            return
        with working_ahead(work, min(count, len(work))) as ahead:
            yield ahead


def _work(current: Run, job: int, jobs: int) -> dict[Hashable, Callable[[], Any]]:
    """The pools come first. A worker that needs one waits for it, and then finds it among the stored states."""
    experiment = current.experiment
    stored = FoldResults(current.folder)
    observer = Observer()
    observer.pool_states = stored.states(f"pools-{job}")
    fits: dict[Hashable, tuple[Callable[[], Any], Sequence[Fold]]] = {}
    for number, folds in groups_to_run(current, job, jobs):
        if stored.read(number) is None:
            fits[number] = functools.partial(run_group, current, number, folds, observer), folds
    for subject, name in finals_to_fit(current) if jobs == 1 else []:
        pooled = [experiment.partition.finals[subject]] if name == experiment.primary else []
        fits[subject, name] = functools.partial(fit_final, current, subject, name, observer), pooled
    pools = {fold.pool.name: fold.pool for _, folds in fits.values() for fold in folds if fold.pool}
    is_done = {name: FORK.Event() for name in pools}

    def fit_pool(name: str) -> None:
        try:
            model = experiment.models[experiment.primary]
            fit_pools(model, experiment.cache, pools[name], experiment.settings, experiment.seed, observer)
        finally:  # After a failure, the fit that needs the pool meets the same error, and reports it.
            is_done[name].set()

    def after_pools(fit: Callable[[], Any], folds: Sequence[Fold]) -> Any:
        for fold in folds:
            if fold.pool:
                is_done[fold.pool.name].wait()
        return fit()

    work: dict[Hashable, Callable[[], Any]] = {name: functools.partial(fit_pool, name) for name in pools}
    return work | {key: functools.partial(after_pools, *fit) for key, fit in fits.items()}
