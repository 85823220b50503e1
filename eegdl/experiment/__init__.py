"""An experiment from its recipe to its results, with no Hydra and no dict of settings.

A `recipe.Recipe` and some windows make an `experiment.Experiment`: the folds and the models. Its `plan.Plan` lists the
fits, an `executor.Executor` runs those that `progress.Progress` lacks, and `running.complete` scores them.
Start at `running.complete`.
"""

__all__: list[str] = []
