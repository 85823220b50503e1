"""What a fit tells the run that it belongs to, and asks of it."""

from dataclasses import dataclass
from pathlib import Path

from pytorch_lightning.loggers import Logger

from eegdl.data.splits import Fold
from eegdl.nn import Decoder
from eegdl.training.callbacks import History
from eegdl.training.tracking import FitLogger, Tracker


@dataclass(frozen=True)
class Fit:
    """One call of ``Trainer.fit`` in a run.

    Attributes:
        candidate: Its settings, if it is one of several that compete on the validation windows.
        refit_epochs: If it is the second fit of the fold, with the validation windows in training: for how long.
        is_pool: Whether personal folds are to start from it.
    """

    fold: Fold
    candidate: str = ""
    refit_epochs: int | None = None
    is_pool: bool = False


class Observer:
    """Follows the fits of a run. This one keeps and shows nothing.

    Attributes:
        states: A folder in which a fit keeps its state now and then, and from which it goes on if it finds one.
        pool_states: The same for the fit of a pool, which serves many folds.
        pooled: The decoders that have been trained on a pool, by its name and their candidate.
    """

    def __init__(self) -> None:
        self.states: Path | None = None
        self.pool_states: Path | None = None
        self.pooled: dict[tuple[str, str], Decoder] = {}

    def folder(self, fit: Fit) -> Path | None:
        """Where the fit's callbacks write their files. With none, those are not kept."""
        return None

    def logger(self, fit: Fit) -> Logger:
        return FitLogger(Tracker(), None)

    def epoch_ended(self, fit: Fit, history: History) -> None:
        """``history`` has a new row."""
