"""Tables as people and spreadsheets save them: the one place where text is decoded and split."""

import codecs
import csv
import gzip
import io
import itertools
import logging
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from eegdl.errors import InputError, check_choice, listing
from eegdl.io.workbooks import sheet_as_csv, sheet_names

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_DELIMITERS = ",;\t|"
_FILLERS = ("other", "not_used", "unused", "reserved")  # What a device calls the columns that it leaves empty.
_HEAD = 100  # Lines within which a table must start, under any titles and notes.
_LONGEST_LINE = 1 << 16
_DATE_BEFORE_TIME = re.compile(r"[^,]* (?=\d\d?:\d\d[^,]*(,|$))")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def suffix_of(path: Path) -> str:
    """The extension in lower case, under any ``.gz``."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def stem_of(path: Path) -> str:
    """The name without its extension and any ``.gz``."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def clean(text: str) -> str:
    """A cell without surrounding space or invisible marks, its accents composed."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", "").replace("\xa0", " ")).strip()


def key(name: str) -> str:
    """A column's name, however it was spaced and capitalised."""
    return re.sub(r"[\s_]+", "_", clean(name).lower())


def squashed(name: str) -> str:
    """A column's `key` with no spacing at all, for the names that devices write."""
    return key(name).replace("_", "")


def number(text: str) -> float | None:
    """A cell's finite value, with a decimal point or comma."""
    try:
        value = float(text.replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return None
    return value if np.isfinite(value) else None


def _open_bytes(path: Path, sheet: str | None, most_rows: int | None) -> IO[bytes] | gzip.GzipFile:
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        return sheet_as_csv(path, sheet, most_rows)
    return gzip.open(path) if suffix == ".gz" else path.open("rb")


@contextmanager
def _opened(path: Path, sheet: str | None, most_rows: int | None = None) -> Iterator[Any]:
    try:
        with _open_bytes(path, sheet, most_rows) as file:
            yield file
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is cut off or cannot be opened: {error}. Copy it again from its source.") from error
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path} cannot be read as text ({error}). Save it as CSV in UTF-8.") from error


def _encoding(path: Path, head: bytes, whole: bool) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head[:200].count(0) > len(head[:200]) // 4:
        return "utf-16-le" if head[1:200:2].count(0) > head[:200:2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=whole)
    except UnicodeDecodeError as error:
        # Valid UTF-8 among the rest, or runs of high bytes, mean that it is not Western European text.
        foreign = not head.decode("utf-8", "ignore").isascii() or re.search(rb"[\x80-\xff]{3}", head)
        if foreign and b"\0" not in head:
            line = head.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}, is neither UTF-8 nor Windows-1252. Save it as UTF-8.") from None
        return "cp1252"
    return "utf-8"


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line. A space as the delimiter stands for any run of white space."""
    if delimiter == " ":
        cells = line.split()
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [clean(cell) for cell in cells]


@dataclass(frozen=True)
class Text:
    """A text file's encoding and first lines."""

    path: Path
    encoding: str
    lines: tuple[str, ...]
    sheet: str | None = None

    @classmethod
    def holding(cls, path: Path, is_wanted: Callable[["Text"], object], sheet: object = None) -> "Text":
        """A file's text. Of a workbook, the named ``sheet``; else the first, or the one other that is wanted."""
        if path.suffix.lower() != ".xlsx":
            return cls.of(path)
        names = sheet_names(path)
        if sheet is not None:
            check_choice("sheet", str(sheet), names)
            return cls.of(path, str(sheet))
        first = cls.of(path)
        wanted = [] if is_wanted(first) else [name for name in names[1:] if is_wanted(cls.of(path, name))]
        if len(wanted) > 1:
            raise InputError(
                f"{path} has such a table in each of the sheets {listing(wanted)}. Move the right one to the front or, "
                "for samples, name it with +data.read.sheet=."
            )
        if wanted:
            log.info(f"{path.name}: The sheet {wanted[0]} is read, as it alone holds such a table.")
        return cls.of(path, wanted[0]) if wanted else first

    @classmethod
    def of(cls, path: Path, sheet: str | None = None) -> "Text":
        with _opened(path, sheet, _HEAD) as file:
            head = file.read(1 << 20)
        encoding = _encoding(path, head, whole=len(head) < 1 << 20)
        lines = itertools.islice(io.StringIO(head.decode(encoding, "replace"), newline=""), _HEAD)
        return cls(path, encoding, tuple(line[:_LONGEST_LINE].rstrip("\r\n") for line in lines), sheet)

    def stated(self, pattern: str) -> float | None:
        """The number that follows a pattern in the first lines."""
        match = re.search(pattern + r"\s*(\d+(?:\.\d+)?)", "\n".join(self.lines), re.IGNORECASE)
        return float(match[1]) if match else None

    def table(self, delimiter: str, skipped: int, columns: Sequence[str]) -> "Table":
        """The table of these columns that starts after ``skipped`` lines."""
        uses = Counter(map(key, columns))
        columns = ["" if key(name) in _FILLERS and uses[key(name)] > 1 else name for name in columns]
        names = [key(name) for name in columns]
        doubled = [name for name in names if name and names.count(name) > 1]
        if doubled:
            raise InputError(f"{self.path} has two columns named {doubled[0]}. Rename or remove one.")
        return Table(self.path, self.encoding, delimiter, skipped, tuple(columns), self.sheet)

    def with_column(self, names: Collection[str]) -> "Table | None":
        """The table whose header has one of ``names``, in any case."""
        for skipped, line in enumerate(self.lines, 1):
            splits = {delimiter: split(line, delimiter) for delimiter in _DELIMITERS}
            for delimiter, cells in sorted(splits.items(), key=lambda item: -len(item[1])):
                if any(key(cell) in names for cell in cells):
                    return self.table(delimiter, skipped, cells)
        return None

    def first_numbers(self) -> tuple[str, int] | None:
        """The delimiter, and the index of the first line from which the rows are mostly numbers."""
        last = next((line for line in reversed(self.lines[:-1] or self.lines) if re.search(r"\d", line)), "")
        # Commas come late, since beside any other delimiter they are decimal marks.
        spaced = bool(re.search(r"\d +[-+]?\d", _DATE_BEFORE_TIME.sub("", last) if "," in last else last))
        delimiter = next((mark for mark in ";\t|" if mark in last), " " if spaced and ", " not in last else ",")

        def numeric(line: str) -> bool:
            cells = [cell for cell in split(line, delimiter) if cell]
            # A misspelled number counts too, so that its line gets a message and is not taken as a title.
            numbers = sum(bool(re.match(r"[-+\u2212(]?[.,]?\d|(nan|inf)$", cell, re.IGNORECASE)) for cell in cells)
            is_comment = re.match(r"\W*(%|#(?![A-Z/0]+[!?,;\t]))|.*title:", line)
            return bool(cells) and 2 * numbers >= len(cells) and not is_comment

        rows = [i for i, line in enumerate(self.lines) if numeric(line)]
        return (delimiter, rows[0]) if rows and numeric(last) else None


@dataclass(frozen=True)
class Table:
    """Where a text file's table starts, and how it is written."""

    path: Path
    encoding: str
    delimiter: str
    skipped: int
    columns: tuple[str, ...]
    sheet: str | None = None

    def named(self, *names: str) -> list[str]:
        """The columns that have one of these keys, in the order of ``names``."""
        return [column for name, column in itertools.product(names, self.columns) if squashed(column) == squashed(name)]

    def text(self) -> pd.DataFrame:
        """All cells as text, indexed by line number, under their keys. Blank rows are left out."""
        if self.encoding == "cp1252":
            log.warning(f"{self.path.name} is not UTF-8, and was read as Windows-1252. Check its accents.")
        rows = {}
        width = len(self.columns)
        with opened_text(self, newline="") as file:
            lines = itertools.islice(file, self.skipped, None)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            for row in reader:
                line = self.skipped + reader.line_num
                cells = [clean(cell) for cell in row]
                if any(cells[width:]):
                    raise self.too_wide(line)
                if any(cells):
                    rows[line] = (cells + [""] * width)[:width]
        names = [key(name) for name in self.columns]
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=str)
        return table.loc[:, [bool(name) for name in names]]

    def too_wide(self, line: int) -> InputError:
        return InputError(
            f"{self.path}, line {line}, has more cells than there are columns. Put quotes around a cell that holds "
            f"{self.delimiter!r}, and write decimals with a point."
        )


@contextmanager
def opened_text(table: Table, newline: str | None = None) -> Iterator[IO[str]]:
    with _opened(table.path, table.sheet) as file:
        yield io.TextIOWrapper(file, table.encoding, newline=newline)


def find_table(path: Path, *names: str) -> Table | None:
    """The table in a file whose header has one of ``names``; ``None`` if there is none."""
    if suffix_of(path) not in SUFFIXES or not path.is_file():
        return None
    return Text.holding(path, lambda text: text.with_column(names)).with_column(names)
