"""What depends on the kind of target: labels, the head's outputs, the loss, the metrics and the report's sections.

Start at `Task`, which lists what a kind must provide. `Classification` and `Regression` are the two that ship.
"""

from eegdl.tasks.classification import Classification
from eegdl.tasks.regression import Regression
from eegdl.tasks.task import Task

__all__: list[str] = []

TASKS: dict[str, type[Task]] = {task.name: task for task in (Classification, Regression)}
