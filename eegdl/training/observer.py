"""What training tells the run that it belongs to, and asks of it."""

from dataclasses import dataclass
from pathlib import Path

from pytorch_lightning.loggers import Logger

from eegdl.data.splits import Fold
from eegdl.training.callbacks import History
from eegdl.training.tracking import FitLogger


@dataclass(frozen=True)
class Phase:
    """One call of ``Trainer.fit`` on a fold.

    Attributes:
        candidate: The settings of its decoder, if several compete on the validation windows.
        refit_epochs: If it is the fold's second call, with the validation windows in training: for how long.
    """

    fold: Fold
    candidate: str = ""
    refit_epochs: int | None = None


class Observer:
    """Follows the phases of a fit. This one keeps and shows nothing."""

    def state_file(self, digest: str) -> Path | None:
        """The file in which the phase with this digest keeps its state now and then, and from which it resumes."""
        return None

    def folder(self, phase: Phase) -> Path | None:
        """The folder in which the phase's callbacks write their files. With none, those are not kept."""
        return None

    def logger(self, phase: Phase) -> Logger:
        return FitLogger()

    def epoch_ended(self, phase: Phase, history: History) -> None:
        """Called when ``history`` has a new row."""
