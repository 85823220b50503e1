"""Showing a run's fits as they go, and logging their curves."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Self

from rich.progress import BarColumn, MofNCompleteColumn, TextColumn, TimeElapsedColumn, TimeRemainingColumn
from rich.progress import Progress as Bars

from eegdl.experiment.fits import Fit
from eegdl.experiment.progress import Record
from eegdl.notes import console, say
from eegdl.pace import Estimate, in_words
from eegdl.training.callbacks import History
from eegdl.training.tracking import Tracker
from eegdl.training.trainer import shows_progress

_WORTH_SAYING = 60.0  # Seconds that are left.
_LINES = 10  # For an audit, a grid or a learning curve, where the output is a log file.


class Monitor:
    """Shows progress bars, or a line for each fit where the output is a log file. Hands the curves to the tracker."""

    def __init__(self, fits: Sequence[Fit], tracker: Tracker, quiet: bool = False) -> None:
        self.tracker = tracker
        self._quiet = quiet or console.quiet or not fits
        self._totals: Counter[str] = Counter()
        self._done: Counter[str] = Counter()
        for fit in fits:
            self._totals[fit.purpose] += _weight(fit)
        self._estimate = Estimate(self._totals.total())
        self._bars = Bars(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            console=console,
            transient=True,
            speed_estimate_period=math.inf,
            disable=self._quiet or not console.is_terminal or shows_progress(fits[0].training),
        )
        self._fits_bar = self._bars.add_task("Fits", total=self._totals.total())
        self._epochs_bar = self._bars.add_task("Epochs", visible=False)

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *details: object) -> None:
        if not self._bars.disable:
            self._bars.stop()

    def epoch_ended(self, fit: Fit, number: int | None, history: History) -> None:
        """Show that a fit in this process has got further, and log its curves under ``number``, if it has one."""
        self._bars.update(self._epochs_bar, completed=len(history), total=fit.training.max_epochs, visible=True)
        if number is not None:
            self.tracker.curves(number, history)

    def finished(self, fit: Fit, record: Record, was_seen: bool, is_earlier: bool) -> None:
        """Count a fit, and log what was not seen live. ``is_earlier`` if another start of the run has done it."""
        for number, metrics, step in [] if was_seen else record.logged:
            self.tracker.log(number, metrics, "step", step)
        histories = [of_fold["history"] for of_fold in record.result or []]
        for place, history in enumerate(histories):
            if history and fit.number is not None:
                self.tracker.curves(fit.number + place, history)
        before = self._done[fit.purpose]
        done = self._done[fit.purpose] = before + _weight(fit)
        total = self._totals[fit.purpose]
        self._bars.update(self._fits_bar, completed=self._done.total())
        if is_earlier:
            self._estimate.total -= _weight(fit)
        else:
            self._estimate.done += _weight(fit)
        if self._quiet or not self._bars.disable or done == before:
            return
        seconds = self._estimate.seconds_left()
        left = f"; about {in_words(seconds)} left" if seconds >= _WORTH_SAYING else ""
        if not fit.purpose:
            outcome = f": {len(histories[0])} epochs" if len(histories) == 1 else ""
            say(f"Fit {done} of {total} ({fit.folds[-1].name}){': done earlier' if is_earlier else outcome}{left}")
        elif _LINES * done // total > _LINES * before // total:
            say(f"{fit.purpose}: {done:,} of {total:,} fits{', done earlier' if is_earlier else ''}{left}")


def _weight(fit: Fit) -> int:
    """A fit's share in the progress. A run's own baselines count with its decoder."""
    return len(fit.folds) if fit.is_decoder or fit.purpose else 0
