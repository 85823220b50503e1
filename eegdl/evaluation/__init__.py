"""Scoring models on held-out windows.

Start at `cross_validation`, which runs a decoder and its baselines on the same folds. `model_selection` fits one model,
and `alarms`, `spelling`, `audit` and `search` build on the predictions. The metrics themselves belong to the task.
"""

__all__: list[str] = []
