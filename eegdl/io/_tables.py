"""Delimited text as people and spreadsheets save it: the one place where it is decoded and split."""

import codecs
import csv
import itertools
import logging
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl._errors import InputError

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt")
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # Lines of titles and notes that may stand above the header.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def clean(text: str) -> str:
    """A cell without surrounding space or invisible marks, its accents composed."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")).strip()


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(1 << 20)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head[:200].count(0) > len(head[:200]) // 4:
        return "utf-16-le" if head[1:200:2].count(0) > head[:200:2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=len(head) < 1 << 20)
    except UnicodeDecodeError as error:
        if not head.decode("utf-8", "ignore").isascii():
            line = head.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path} is UTF-8 but for a byte on line {line}. Retype that line.") from None
        return "cp1252"
    return "utf-8"


@dataclass(frozen=True)
class Table:
    """Where a text file's table starts, and how it is written."""

    path: Path
    encoding: str
    delimiter: str
    header_line: int
    columns: tuple[str, ...]

    def text(self) -> pd.DataFrame:
        """All cells as text, indexed by line number, under lower-case names. Blank rows are left out."""
        if self.encoding == "cp1252":
            log.warning(f"{self.path.name} is not UTF-8, and was read as Windows-1252. Check its accents.")
        rows, width = {}, len(self.columns)
        try:
            with self.path.open(encoding=self.encoding, newline="") as file:
                lines = itertools.islice(file, self.header_line, None)
                reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
                for row in reader:
                    line, cells = self.header_line + reader.line_num, [clean(cell) for cell in row]
                    if any(cells[width:]):
                        raise InputError(
                            f"{self.path}, line {line}, has more cells than the header has names. Put quotes around "
                            f"a cell that holds {self.delimiter!r}."
                        )
                    if any(cells):
                        rows[line] = (cells + [""] * width)[:width]
        except (UnicodeError, csv.Error) as error:
            raise InputError(f"{self.path} cannot be read as text ({error}). Save it as CSV in UTF-8.") from error
        names = [name.lower() for name in self.columns]
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=str)
        return table.loc[:, [bool(name) for name in names]]

    def numbers(self, columns: list[str]) -> NDArray[np.float64]:
        """``(rows, columns)`` as numbers, NaN where a cell is empty. A decimal comma is read as a point."""
        try:
            frame = pd.read_csv(
                self.path,
                sep=self.delimiter,
                encoding=self.encoding,
                skiprows=self.header_line,
                names=range(len(self.columns) + 1),
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
        except ValueError as error:
            raise InputError(f"{self.path} cannot be read as a table: {str(error).strip()}") from error
        extra = frame.iloc[:, -1].notna().to_numpy()
        if extra.any() or not isinstance(frame.index, pd.RangeIndex):
            line = self.header_line + 1 + int(extra.argmax())
            raise InputError(f"{self.path}, line {line}, has more cells than the header has names.")
        values = np.column_stack([self._numeric(name, frame[self.columns.index(name)]) for name in columns])
        return values[~np.isnan(values).all(1)]

    def _numeric(self, name: str, cells: pd.Series) -> NDArray[np.float64]:
        if not pd.api.types.is_numeric_dtype(cells):
            text = cells.fillna("").astype(str).map(clean).str.replace("\u2212", "-")
            if not text.str.contains(".", regex=False).any():
                text = text.str.replace(",", ".")
            cells = pd.to_numeric(text, errors="coerce")
            wrong = (cells.isna() & (text != "")).to_numpy()
            if wrong.any():
                row = int(wrong.argmax())
                raise InputError(
                    f"{self.path}, line {self.header_line + 1 + row}: {text.iloc[row]!r} in the column {name} is not "
                    "a plain number. Correct or remove that line."
                )
        return np.asarray(cells, dtype=np.float64)


def find_table(path: Path, column: str) -> Table | None:
    """The table in a text file whose header has ``column``, in any case; ``None`` if there is none."""
    if path.suffix.lower() not in SUFFIXES:
        return None
    try:
        encoding = _encoding(path)
        with path.open(encoding=encoding, errors="replace", newline="") as file:
            lines = [file.readline(1 << 16) for _ in range(_HEADER_WITHIN)]
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from error
    for number, line in enumerate(lines, 1):
        splits = {mark: next(csv.reader([line], delimiter=mark, skipinitialspace=True), []) for mark in _DELIMITERS}
        for delimiter, cells in sorted(splits.items(), key=lambda split: -len(split[1])):
            names = [clean(cell).lower() for cell in cells]
            if column in names:
                doubled = [name for name in names if name and names.count(name) > 1]
                if doubled:
                    raise InputError(f"{path} has two columns named {doubled[0]}. Rename or remove one.")
                return Table(path, encoding, delimiter, number, tuple(map(clean, cells)))
    return None
