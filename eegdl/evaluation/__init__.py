"""Fitting one model on folds, and scoring it on held-out windows.

Start at `model_selection`, which fits a model, and `predictions`, which tests it. `alarms`, `spelling`, `audit` and
`search` build on the predictions. The metrics themselves belong to the task.
"""

__all__: list[str] = []
