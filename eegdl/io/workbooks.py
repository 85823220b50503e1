"""The sheets of an Excel workbook, as CSV."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from eegdl.errors import InputError


@contextmanager
def _book(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with closing(openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)) as book:
            yield book
    except Exception as error:  # A damaged workbook fails in its zip, its XML or its schema.
        raise InputError(f"{path} cannot be read as an Excel workbook ({error}). Save it again, or as CSV.") from error


def _shown(cell: Any) -> str:
    """A number as it is shown, so that a subject 007 keeps its zeros."""
    if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else str(cell.value)


def sheet_names(path: Path) -> list[str]:
    with _book(path) as book:
        return [sheet.title for sheet in book.worksheets]


def sheet_as_csv(path: Path, sheet: str | None, most_rows: int | None = None) -> io.BytesIO:
    """A workbook's sheet of that name, or its first, as CSV."""
    text = io.StringIO()
    with _book(path) as book:
        rows = (book.worksheets[0] if sheet is None else book[sheet]).iter_rows()
        csv.writer(text).writerows(map(_shown, row) for row in itertools.islice(rows, most_rows))
    return io.BytesIO(text.getvalue().encode("utf-8-sig"))
