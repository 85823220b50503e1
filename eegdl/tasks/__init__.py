"""What depends on the kind of target: labels, the head's outputs, the loss, the metrics and the report's sections.

Start at `Task`, which lists what a kind must provide. `Classification` is the one that ships.
"""

from eegdl.tasks.classification import Classification
from eegdl.tasks.task import Task

__all__: list[str] = []

TASKS: dict[str, type[Task]] = {"classification": Classification}
