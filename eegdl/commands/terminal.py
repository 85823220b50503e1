"""A report's table, printed in the terminal."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from eegdl.notes import console, say
from eegdl.report.page import Section

_SHORT = {"Balanced accuracy": "Bal.acc.", "Sensitivity": "Sens.", "Specificity": "Spec.", "Precision": "Prec."}
_SPARED = ["NPV", "Precision", "Specificity", "Sensitivity"]  # In turn, where a terminal has no room for all scores.


def _as_table(cells: pd.DataFrame) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, column in enumerate(cells.columns):
        table.add_column(_SHORT.get(column, column), justify="right" if i else "left", overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*(re.sub(r"(?<=[\n–])0\.", ".", str(cell)) for cell in row))
    return table


def show_table(title: str, section: Section) -> None:
    """Print a section's table, shortened where that fits it into the terminal. In a log file it never wraps."""
    if section.table is None or console.quiet:
        return
    wide_console = Console(markup=False, emoji=False, highlight=False, width=250)
    cells = section.table
    for column in _SPARED if console.is_terminal and "NPV" in cells else []:
        if wide_console.measure(_as_table(cells)).maximum > console.width:
            cells = cells.drop(columns=column)
    say(f"\n{title}", "bold")
    (console if console.is_terminal else wide_console).print(_as_table(cells))
    say(section.caption, "dim")


def show_results(folder: Path, sections: Sequence[Section]) -> None:
    """Print the tables of some sections under their titles, and where the report is."""
    for section in sections:
        show_table(section.title, section)
    say(f"Report: {folder / 'report.html'}")
