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
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.errors import InputError

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_DELIMITERS = ",;\t|"
_HEAD = 100  # Lines within which a table must start, under any titles and notes.
_LONGEST_LINE = 1 << 16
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
    """The same with no spacing at all, for the names that devices write."""
    return key(name).replace("_", "")


def number(text: str) -> float | None:
    """A cell's finite value, with a decimal point or comma."""
    try:
        value = float(text.replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return None
    return value if np.isfinite(value) else None


def _sheet_as_csv(path: Path) -> IO[bytes]:
    """A workbook's first sheet, with numbers as they are shown, so that a subject 007 keeps its zeros."""
    import openpyxl

    def shown(cell: Any) -> str:
        if isinstance(cell.value, int) and re.fullmatch("0+", cell.number_format or ""):
            return str(cell.value).zfill(len(cell.number_format))
        return "" if cell.value is None else str(cell.value)

    text = io.StringIO()
    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
        writer = csv.writer(text)
        for row in book.worksheets[0].iter_rows():
            writer.writerow(map(shown, row))
    except Exception as error:  # A damaged workbook fails in its zip, its XML or its schema.
        raise InputError(f"{path} cannot be read as an Excel workbook ({error}). Save it again, or as CSV.") from error
    return io.BytesIO(text.getvalue().encode("utf-8-sig"))


def _open_bytes(path: Path) -> IO[bytes] | gzip.GzipFile:
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        return _sheet_as_csv(path)
    return gzip.open(path) if suffix == ".gz" else path.open("rb")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with _open_bytes(path) as file:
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

    @classmethod
    def of(cls, path: Path) -> "Text":
        with _opened(path) as file:
            head = file.read(1 << 20)
        encoding = _encoding(path, head, whole=len(head) < 1 << 20)
        lines = itertools.islice(io.StringIO(head.decode(encoding, "replace"), newline=""), _HEAD)
        return cls(path, encoding, tuple(line[:_LONGEST_LINE].rstrip("\r\n") for line in lines))

    def table(self, delimiter: str, skipped: int, columns: Sequence[str]) -> "Table":
        """The table of these columns that starts after ``skipped`` lines."""
        names = [key(name) for name in columns]
        doubled = [name for name in names if name and name not in ("other", "not_used") and names.count(name) > 1]
        if doubled:
            raise InputError(f"{self.path} has two columns named {doubled[0]}. Rename or remove one.")
        return Table(self.path, self.encoding, delimiter, skipped, tuple(columns))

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
        spaced = bool(re.search(r"\d +[-+]?\d", last))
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

    def named(self, *names: str) -> list[str]:
        """The columns that have one of these keys, in the order of ``names``."""
        return [column for name, column in itertools.product(names, self.columns) if squashed(column) == squashed(name)]

    def text(self) -> pd.DataFrame:
        """All cells as text, indexed by line number, under their keys. Blank rows are left out."""
        if self.encoding == "cp1252":
            log.warning(f"{self.path.name} is not UTF-8, and was read as Windows-1252. Check its accents.")
        rows = {}
        width = len(self.columns)
        with _opened(self.path) as file:
            lines = itertools.islice(io.TextIOWrapper(file, self.encoding, newline=""), self.skipped, None)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            for row in reader:
                line = self.skipped + reader.line_num
                cells = [clean(cell) for cell in row]
                if any(cells[width:]):
                    raise self._too_wide(line)
                if any(cells):
                    rows[line] = (cells + [""] * width)[:width]
        names = [key(name) for name in self.columns]
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=str)
        return table.loc[:, [bool(name) for name in names]]

    def _too_wide(self, line: int) -> InputError:
        return InputError(
            f"{self.path}, line {line}, has more cells than there are columns. Put quotes around a cell that holds "
            f"{self.delimiter!r}, and write decimals with a point."
        )

    def read(self, numbers: Sequence[str], words: Sequence[str] = ()) -> tuple[NDArray[np.float64], pd.DataFrame]:
        """The columns ``numbers`` as ``(rows, columns)``, NaN where empty, and the columns ``words`` as text."""
        places = {name: self.columns.index(name) for name in (*numbers, *words)}
        missing = {
            places[name]: [""] if name in words else ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a"] for name in places
        }
        with _opened(self.path) as file:
            try:
                frame = pd.read_csv(
                    io.TextIOWrapper(file, self.encoding),
                    sep=r"\s+" if self.delimiter == " " else self.delimiter,
                    skiprows=self.skipped,
                    names=range(len(self.columns) + 1),
                    dtype={places[name]: str for name in words},
                    keep_default_na=False,
                    na_values={**missing, len(self.columns): [""]},
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    low_memory=False,
                )
            except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
                raise InputError(f"{self.path} cannot be read as a table: {str(error).strip()}") from error
        extra = frame.iloc[:, -1].notna().to_numpy()
        if extra.any() or not isinstance(frame.index, pd.RangeIndex):
            raise self._too_wide(self.skipped + 1 + int(extra.argmax()))
        values = np.column_stack([self._numeric(name, frame[places[name]]) for name in numbers])
        filled = np.flatnonzero(~np.isnan(values).all(1))
        if not len(filled):
            raise InputError(f"{self.path} has no samples under its header.")
        # Blank lines are no samples, but a line that says NaN is one.
        kept = np.isin(np.arange(len(values)), filled) | self._says_something(len(values), filled)
        values = values[kept]
        if len(values) > 1 and np.isnan(values[-1, -1]) and not np.isnan(values[-2]).any():
            log.warning(f"{self.path.name} ends in a cut-off line, which is left out of every window.")
        texts = {name: frame[places[name]].fillna("").map(clean)[kept].to_numpy() for name in words}
        return values, pd.DataFrame(texts, index=range(len(values)))

    def _says_something(self, count: int, filled: NDArray[np.intp]) -> NDArray[np.bool_]:
        said = np.zeros(count, dtype=bool)
        if len(filled) < count:
            with _opened(self.path) as file:
                lines = itertools.islice(io.TextIOWrapper(file, self.encoding), self.skipped, self.skipped + count)
                said[[i for i, line in enumerate(lines) if re.search(r"\w", line)]] = True
        return said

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
                    f"{self.path}, line {self.skipped + 1 + row}: {text.iloc[row]!r} in the column {name} is not "
                    "a plain number. Correct or remove that line."
                )
        return np.asarray(cells, dtype=np.float64)


def find_table(path: Path, *names: str) -> Table | None:
    """The table in a file whose header has one of ``names``; ``None`` if there is none."""
    return Text.of(path).with_column(names) if suffix_of(path) in SUFFIXES and path.is_file() else None
