"""A run's tables as CSV files that a spreadsheet opens safely."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from eegdl.files import write_text


def _is_formula(text: str) -> bool:
    """Whether a spreadsheet would run the text. A number is no formula."""
    return text[:1] in tuple("=+-@\t\r") and not re.fullmatch(r"[+-]\d+\.?\d*", text)


def _escaped(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def _unescaped(cell: object) -> object:
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and _is_formula(cell[1:]) else cell


def _texts(table: pd.DataFrame) -> list[str]:
    return [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """Write a table. Text that would be run as a formula gets the apostrophe that keeps it text."""
    escaped = table.assign(**{name: table[name].map(_escaped) for name in _texts(table)})
    write_text(path, escaped.to_csv(index=False, lineterminator="\n"))


def read_csv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """The table that `write_csv` wrote. Some columns are text, however much they look like numbers."""
    types = dict.fromkeys(text_columns, str)
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""], float_precision="round_trip")
    return table.assign(**{name: table[name].map(_unescaped) for name in _texts(table)})
