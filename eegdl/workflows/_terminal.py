"""What a run shows in the terminal: its progress and its table."""

import re
from collections.abc import Sequence

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from eegdl.evaluation._cross_validate import Observer
from eegdl.training._fit import History
from eegdl.training._tracking import Tracker
from eegdl.workflows._notes import console, say

_SHORT = {"Balanced accuracy": "Bal.acc.", "Sensitivity": "Sens.", "Specificity": "Spec.", "Precision": "Prec."}


class Watcher(Observer):
    """Progress bars, or a line per fit where the output is a log file. Hands each fit's curves to the tracker.

    The last of ``names`` is the final model.
    """

    def __init__(self, names: Sequence[str], max_epochs: int, tracker: Tracker) -> None:
        self.names, self.tracker = names, tracker
        columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        self.bars = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._fits = self.bars.add_task("Fits", total=len(names))
        self._epochs = self.bars.add_task(f"Epochs ({names[0]})", total=max_epochs)

    def epoch(self, number: int) -> None:
        self.bars.update(self._epochs, completed=number)

    def fold(self, number: int, history: History) -> None:
        final = number == len(self.names) - 1
        self.tracker.curves(None if final else number, history)
        self.bars.advance(self._fits)
        if not final:
            self.bars.reset(self._epochs, description=f"Epochs ({self.names[number + 1]})")
        if not console.is_terminal:
            say(f"Fit {number + 1} of {len(self.names)} ({self.names[number]}): {len(history)} epochs")


def show_table(title: str, table: pd.DataFrame, caption: str) -> None:
    """Print a table of text, shortened where that fits it into 80 columns. In a log file it never wraps."""
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, column in enumerate(table.columns):
        shown.add_column(_SHORT.get(column, column), justify="right" if i else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*(re.sub(r"(?<=[\n–])0\.", ".", str(cell)) for cell in row))
    say(f"\n{title}", "bold")
    (console if console.is_terminal else Console(markup=False, emoji=False, highlight=False, width=250)).print(shown)
    say(caption, "dim")
