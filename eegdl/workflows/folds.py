"""Cross-validating a run, keeping each finished fold in its folder."""

import functools
from collections.abc import Iterator, Sequence

from eegdl.data.splits import Fold
from eegdl.evaluation.cross_validation import Outcome, Results, gather, groups_of, run_folds
from eegdl.runs.fold_results import FoldResults
from eegdl.runs.folder import write_csv
from eegdl.training import distributed
from eegdl.training.observer import Observer
from eegdl.workflows.current_run import Run, Watcher
from eegdl.workflows.workers import Ahead


def cross_validate(current: Run, watcher: Watcher, ahead: Ahead) -> Outcome:
    """Every model's held-out predictions, which are also written to ``predictions.csv``."""
    experiment = current.experiment
    results = []
    for group in run_groups(current, watcher, ahead):
        for of_fold in group:
            results.append({name: of_fold[name] for name in experiment.local_models})
    outcome = gather(experiment.windows, experiment.folds, results, experiment.config["score_by"])
    distributed.from_leader(lambda: write_csv(current.folder / "predictions.csv", outcome.predictions))
    return outcome


def groups_to_run(current: Run, job: int, jobs: int) -> list[tuple[int, Sequence[Fold]]]:
    """This job's groups of folds, with their numbers."""
    experiment = current.experiment
    return list(enumerate(groups_of(experiment.folds, experiment.settings)))[job::jobs]


def run_group(current: Run, number: int, folds: Sequence[Fold], observer: Observer) -> list[Results]:
    experiment = current.experiment
    stored = FoldResults(current.folder)
    observer.states = stored.states(number)
    explained = experiment.explained if distributed.leads() else {}
    models = experiment.local_models
    results = run_folds(experiment.cache, folds, models, experiment.settings, experiment.seed, observer, explained)
    stored.write(number, results)
    return results


def run_groups(current: Run, watcher: Watcher, ahead: Ahead, job: int = 0, jobs: int = 1) -> Iterator[list[Results]]:
    """The results of each of this job's groups of folds in turn. Those that are not stored yet are run."""
    experiment = current.experiment
    stored = FoldResults(current.folder)
    watcher.pool_states = stored.states(f"pools-{job}")
    for number, folds in groups_to_run(current, job, jobs):
        earlier = None if ahead.has(number) else stored.read(number)
        results = earlier or ahead.result(number, functools.partial(run_group, current, number, folds, watcher))
        for of_fold in results:  # The decoder comes first. An earlier release may have stored it under another name.
            of_fold.setdefault(experiment.primary, next(iter(of_fold.values())))
        histories = [of_fold[experiment.primary]["history"] for of_fold in results]
        watcher.finished(folds, histories, earlier is not None)
        yield results
