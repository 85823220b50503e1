"""What a run shows in the terminal: its progress and its table."""

import re
from collections.abc import Sequence
from typing import Self

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from eegdl.report.page import Section
from eegdl.training.fit import History, Observer
from eegdl.training.tracking import Tracker
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.notes import console, say

_SHORT = {"Balanced accuracy": "Bal.acc.", "Sensitivity": "Sens.", "Specificity": "Spec.", "Precision": "Prec."}


class Watcher(Observer):
    """Progress bars, or a line per fit where the output is a log file. Hands each fit's curves to the tracker."""

    def __init__(self, experiment: Experiment, tracker: Tracker, quiet: bool = False) -> None:
        self.tracker, self._total, self._done = tracker, len(experiment.folds) + len(experiment.finals), 0
        self._quiet = quiet or console.quiet
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self.bars = Progress(*columns, console=console, transient=True, disable=self._quiet or not console.is_terminal)
        self._fits = self.bars.add_task("Fits", total=self._total)
        self._epochs = self.bars.add_task("Epochs", total=experiment.settings.max_epochs)

    def __enter__(self) -> Self:
        self.bars.start()
        return self

    def __exit__(self, *details: object) -> None:
        self.bars.stop()

    def epoch(self, number: int) -> None:
        self.bars.update(self._epochs, completed=number)

    def finished(self, name: str, histories: Sequence[History], first: int | None, earlier: bool = False) -> None:
        """Some fits are done: folds from the number ``first`` on, or with ``None`` a final model."""
        for i, history in enumerate(histories):
            if history and (first is not None or name == "final"):
                self.tracker.curves(None if first is None else first + i, history)
        self._done += len(histories)
        self.bars.update(self._fits, completed=self._done)
        if not (console.is_terminal or self._quiet):
            epochs = f": {len(histories[0])} epochs" if len(histories) == 1 else ""
            say(f"Fit {self._done} of {self._total} ({name}){': done earlier' if earlier else epochs}")


def show_table(title: str, section: Section) -> None:
    """Print a section's table, shortened where that fits it into 80 columns. In a log file it never wraps."""
    if (table := section.table) is None:
        return
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, column in enumerate(table.columns):
        shown.add_column(_SHORT.get(column, column), justify="right" if i else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*(re.sub(r"(?<=[\n–])0\.", ".", str(cell)) for cell in row))
    say(f"\n{title}", "bold")
    (console if console.is_terminal else Console(markup=False, emoji=False, highlight=False, width=250)).print(shown)
    say(section.caption, "dim")
