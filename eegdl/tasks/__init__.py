"""What depends on the kind of target: labels, the head's outputs, the loss, the metrics and the report's sections.

Start at `Task`, which lists what a kind provides. `Classification` and `Regression` are those for labels, and a
subclass of either is another.
"""

from eegdl.tasks import self_supervised  # noqa: F401 - Configs and checkpoints name its task.
from eegdl.tasks.classification import Classification
from eegdl.tasks.regression import Regression

__all__ = ["Classification", "Regression"]
