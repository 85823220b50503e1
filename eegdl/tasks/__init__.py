"""What depends on the kind of target: labels, the head's outputs, the loss, the metrics and the report's sections.

Start at `Task`, which lists what a kind provides. `Classification` and `Regression` are the two that ship, and a
subclass of either is a third.
"""

from eegdl.tasks.classification import Classification
from eegdl.tasks.regression import Regression

__all__ = ["Classification", "Regression"]
