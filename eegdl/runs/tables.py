"""A run's tables as CSV files that a spreadsheet opens safely."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from eegdl.errors import InputError, new_file
from eegdl.files import write_text

_DELIMITERS = {".csv": ",", ".txt": ",", ".out": ",", ".tmp": ",", ".tsv": "\t"}
# pandas reads floats exactly from 3.1 on, where it warns of this option.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


def _is_formula(text: str) -> bool:
    """Whether a spreadsheet would run the text. A number is no formula."""
    return text[:1] in tuple("=+-@\t\r") and not re.fullmatch(r"[+-]\d+\.?\d*", text)


def _escaped(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _is_formula(cell) else cell


def _unescaped(cell: object) -> object:
    return cell[1:] if isinstance(cell, str) and cell[:1] == "'" and _is_formula(cell[1:]) else cell


def _texts(table: pd.DataFrame) -> list[str]:
    return [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]


def write_csv(path: Path, table: pd.DataFrame, delimiter: str = ",") -> None:
    """Write a table. Text that would be run as a formula gets the apostrophe that keeps it text."""
    escaped = table.assign(**{name: table[name].map(_escaped) for name in _texts(table)})
    write_text(path, escaped.to_csv(sep=delimiter, index=False, lineterminator="\n"))


def new_table(out: str) -> Path:
    """The file that ``--out`` names, unless it exists or its extension promises something else than a table."""
    file = new_file(out)
    is_extension = re.fullmatch(r"\.[a-z][a-z0-9]{0,7}", file.suffix.lower())  # As in run_0.5, it may be none.
    if is_extension and file.suffix.lower() not in _DELIMITERS:
        raise InputError(
            f"The result is a table of text, and {file.name} is named as another format. Give --out a name such as "
            f"{file.stem}.csv or {file.stem}.tsv."
        )
    return file


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a `new_table`, with commas or with tabs as its extension says."""
    write_csv(path, table, _DELIMITERS.get(path.suffix.lower(), ","))


def read_csv(path: Path, text_columns: Collection[str]) -> pd.DataFrame:
    """The table that `write_csv` wrote. Some columns are text, however much they look like numbers."""
    types = dict.fromkeys(text_columns, str)
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""], **_EXACT)
    return table.assign(**{name: table[name].map(_unescaped) for name in _texts(table)})
