"""Cross-validating a run, keeping each finished fold in its folder."""

from collections.abc import Iterator

from eegdl.evaluation.cross_validation import Outcome, Results, gather, groups_of, run_folds
from eegdl.runs.fold_results import FoldResults
from eegdl.runs.folder import write_csv
from eegdl.training import distributed
from eegdl.workflows.current_run import Run, Watcher


def cross_validate(current: Run, watcher: Watcher) -> Outcome:
    """Every model's held-out predictions, which are also written to ``predictions.csv``."""
    experiment = current.experiment
    results = []
    for group in run_groups(current, watcher):
        for of_fold in group:
            results.append({name: of_fold[name] for name in experiment.local_models})
    outcome = gather(experiment.windows, experiment.folds, results, experiment.config["score_by"])
    distributed.from_leader(lambda: write_csv(current.folder / "predictions.csv", outcome.predictions))
    return outcome


def run_groups(current: Run, watcher: Watcher, job: int = 0, jobs: int = 1) -> Iterator[list[Results]]:
    """The results of each of this job's groups of folds in turn. Those that are not stored yet are run."""
    experiment = current.experiment
    settings = experiment.settings
    stored = FoldResults(current.folder)
    watcher.pool_states = stored.states(f"pools-{job}")
    explained = experiment.explained if distributed.leads() else {}
    for number, folds in enumerate(groups_of(experiment.folds, settings)):
        if number % jobs != job:
            continue
        results = stored.read(number)
        done_earlier = results is not None
        if results is None:
            watcher.states = stored.states(number)
            models = experiment.local_models
            results = run_folds(experiment.cache, folds, models, settings, experiment.seed, watcher, explained)
            stored.write(number, results)
        for of_fold in results:  # The decoder comes first. An earlier release may have stored it under another name.
            of_fold.setdefault(experiment.primary, next(iter(of_fold.values())))
        histories = [of_fold[experiment.primary]["history"] for of_fold in results]
        watcher.finished(folds, histories, done_earlier)
        yield results
