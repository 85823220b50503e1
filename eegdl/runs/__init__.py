"""The run folder: claiming it, writing its files, and resuming a run that was interrupted.

`folder` names and writes the files, `resume` reopens a folder, and `fold_results` keeps the finished folds.
"""

__all__: list[str] = []
