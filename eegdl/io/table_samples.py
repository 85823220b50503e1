"""A table's samples, parsed a block of lines at a time into a temporary file, so that no table is ever in memory."""

import io
import logging
import re
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import IO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.errors import InputError
from eegdl.io.arrays import Opened, Track, info_of
from eegdl.io.lazy import CHUNK, LazyRaw
from eegdl.io.tables import Table, clean, key, opened_text

log = logging.getLogger(__name__)

BLOCK = 1 << 22  # Characters.
_LONGEST_LINE = 1 << 22
_MISSING = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a"]
_DAY = 24 * 3600
TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")

_MARKER = re.compile(r"(markers?|tri?g(ger)?s?|events?|stim(ulus|s)?|labels?|class|annotations?)(_?(id|code|\d+))?")

Floats = NDArray[np.float64]


def is_marker_column(name: str) -> bool:
    return bool(_MARKER.fullmatch(key(name)))


class Samples:
    """Some columns of a table.

    Args:
        numbers: The columns of numbers, which are NaN where empty.
        words: The columns of text.
        dated: A column of dates or times of day, which is turned into seconds from its first.
        has_event_rows: Whether a row with no number is an event between two samples, and no lost sample.
        markers: Further columns that the user has named. Those with a name such as ``stim`` are always read.
        is_other_row: For ``(rows, numbers)``, which rows are no samples.

    Attributes:
        start: The first date of the column ``dated``, if it has dates.
        events: Each event row's words, with the number of the sample after it.
    """

    def __init__(
        self,
        table: Table,
        numbers: Sequence[str],
        words: Sequence[str] = (),
        dated: str | None = None,
        has_event_rows: bool = False,
        markers: Sequence[str] = (),
        is_other_row: Callable[[Floats], NDArray[np.bool_]] | None = None,
    ) -> None:
        wanted = set(map(key, markers))
        unread = [name for name in table.columns if name and name not in (*numbers, *words, dated)]
        self._marker_columns = [name for name in unread if is_marker_column(name) or key(name) in wanted]
        self._event_columns = list(words) if has_event_rows else None
        self._is_other_row = is_other_row
        words = [*words, *self._marker_columns]
        self.table = table
        self.n_times = 0
        self.start: pd.Timestamp | None = None
        self.events: list[tuple[int, str]] = []
        self._numbers = list(numbers)
        self._dated = dated
        self._vocabularies: dict[str, dict[str, int]] = {name: {} for name in words}
        self._columns = [*numbers, *words, *([dated] if dated else [])]
        self._latest_time = 0.0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the recording.
        weakref.finalize(self, self._file.close)
        self._parse()

    def track(self, name: str) -> Track:
        column = np.array([self._columns.index(name)])
        if name not in self._vocabularies:
            return lambda start, stop: self._read(column, start, stop)[0]
        words = np.array(list(self._vocabularies[name]), dtype=object)
        return lambda start, stop: words[self._read(column, start, stop)[0].astype(np.intp)]

    def raw(
        self, channels: Sequence[str], sfreq: float | None, ch_names: Sequence[str] | None, scales: Sequence[float]
    ) -> LazyRaw:
        """These columns as a recording, with so many volts to the unit in each."""
        columns = np.array([self._columns.index(name) for name in channels])
        volts = np.array(scales)[:, None]
        info = info_of((len(channels), self.n_times), sfreq, ch_names)
        if self.start is not None:
            info.set_meas_date(self.start.floor("us").to_pydatetime())
        return LazyRaw(info, self.n_times, lambda picks, *span: self._read(columns[picks], *span) * volts[picks])

    def opened(self, raw: LazyRaw, scales: Sequence[float], stated: Sequence[bool] = ()) -> Opened:
        """The recording, with the columns that may be its markers."""
        tracks = {name: self.track(name) for name in self._columns if name not in raw.ch_names}
        return Opened(raw, scales=scales, stated=stated, tracks=tracks, marker_columns=self._marker_columns)

    def _read(self, columns: NDArray[np.intp], start: int, stop: int) -> Floats:
        stop = min(stop, self.n_times)
        width = len(self._columns)
        step = max(1, CHUNK // width)
        values = np.empty((len(columns), stop - start))
        for first in range(start, stop, step):
            count = min(step, stop - first)
            self._file.seek(8 * width * first)
            rows = np.frombuffer(self._file.read(8 * width * count)).reshape(count, width)
            values[:, first - start : first - start + count] = rows[:, columns].T
        return values

    def _parse(self) -> None:
        has_number = False
        last_rows = np.empty((0, len(self._numbers)))
        for first_line, text in self._blocks():
            rows = self._rows(text, first_line)
            numbers = rows[:, : len(self._numbers)]
            has_number = has_number or not np.isnan(numbers).all()
            last_rows = np.concatenate([last_rows, numbers[-2:]])[-2:]
            self.n_times += len(rows)
            try:
                self._file.write(np.ascontiguousarray(rows).tobytes())
                self._file.flush()
            except OSError as error:
                raise InputError(
                    f"Its samples do not fit into {tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder "
                    "with 8 bytes of room for each."
                ) from error
        if not has_number:
            raise InputError(f"{self.table.path} has no samples under its header.")
        if len(last_rows) > 1 and np.isnan(last_rows[1, -1]) and not np.isnan(last_rows[0]).any():
            log.warning(f"{self.table.path.name} ends in a cut-off line, which is left out of every window.")

    def _blocks(self) -> Iterator[tuple[int, str]]:
        """Whole lines, with the number of the first."""
        table = self.table
        line = table.skipped + 1
        with opened_text(table) as file:
            for _ in range(table.skipped):
                file.readline(_LONGEST_LINE)
            while text := _whole_lines(file):
                if len(text) >= BLOCK + _LONGEST_LINE:
                    raise InputError(f"{table.path} has a line, or a cell in quotes, of millions of characters.")
                yield line, text
                line += text.count("\n")

    def _frame(self, text: str, first_line: int) -> pd.DataFrame:
        table = self.table
        width = len(table.columns)
        texts = [table.columns.index(name) for name in self._columns[len(self._numbers) :]]
        missing = {table.columns.index(name): _MISSING for name in self._numbers}
        try:
            frame = pd.read_csv(
                io.BytesIO(text.encode(errors="replace")),
                sep=r"\s+" if table.delimiter == " " else table.delimiter,
                decimal="," if table.delimiter != "," and re.search(r"\d,\d", text) else ".",
                names=range(width + 1),
                dtype=dict.fromkeys(texts, str),
                keep_default_na=False,
                na_values={**missing, width: [""]},
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
        except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
            too_wide = re.search(r"Expected \d+ fields in line (\d+)", str(error))
            if too_wide:
                raise table.too_wide(first_line - 1 + int(too_wide[1])) from None
            raise InputError(f"{table.path} cannot be read as a table: {str(error).strip()}") from error
        extra = frame[width].notna().to_numpy()
        if extra.any() or not isinstance(frame.index, pd.RangeIndex):
            raise table.too_wide(first_line + int(extra.argmax()))
        return frame

    def _rows(self, text: str, first_line: int) -> Floats:
        if not re.search(r"\w", text):
            return np.empty((0, len(self._columns)))
        frame = self._frame(text, first_line)
        cells = {name: frame[self.table.columns.index(name)] for name in self._columns}
        columns = [self._as_numbers(name, cells[name], first_line) for name in self._numbers]
        is_sample = np.asarray(~np.isnan(columns).all(0))
        columns += [self._as_ids(name, cells[name]) for name in self._vocabularies]
        if self._dated:
            columns.append(self._as_seconds(cells[self._dated], first_line))
        if self._event_columns is not None:
            self._keep_events([cells[name] for name in self._event_columns], is_sample)
        elif not is_sample.all():  # Blank lines are no samples, but a line that says NaN is one.
            lines = text.split("\n")
            for row in np.flatnonzero(~is_sample):
                is_sample[row] = bool(re.search(r"\w", lines[row]))
        rows = np.column_stack(columns)[is_sample]
        return rows if self._is_other_row is None else rows[~self._is_other_row(rows[:, : len(self._numbers)])]

    def _keep_events(self, columns: Sequence[pd.Series], is_sample: NDArray[np.bool_]) -> None:
        samples_before = self.n_times + np.cumsum(is_sample) - is_sample
        for cells in columns:
            words = cells.fillna("")
            self.events += [(int(samples_before[row]), clean(word)) for row, word in words[words != ""].items()]

    def _refuse(self, name: str, cells: pd.Series, wrong: pd.Series, first_line: int, expected: str) -> None:
        if wrong.any():
            row = int(wrong.to_numpy().argmax())
            raise InputError(
                f"{self.table.path}, line {first_line + row}: {cells.iloc[row]!r} in the column {name} is not "
                f"{expected}. Correct or remove that line."
            )

    def _as_numbers(self, name: str, cells: pd.Series, first_line: int) -> Floats:
        if pd.api.types.is_numeric_dtype(cells):
            return np.asarray(cells, dtype=np.float64)
        text = cells.fillna("").astype(str).map(clean).str.replace("\u2212", "-")
        has_points = text.str.contains(".", regex=False).any()
        values = pd.to_numeric(text if has_points else text.str.replace(",", "."), errors="coerce")
        self._refuse(name, text, values.isna() & (text != ""), first_line, "a plain number")
        return np.asarray(values, dtype=np.float64)

    def _as_ids(self, name: str, cells: pd.Series) -> Floats:
        vocabulary = self._vocabularies[name]
        places, words = pd.factorize(cells.fillna(""))
        ids = [vocabulary.setdefault(clean(word), len(vocabulary)) for word in words]
        return np.array(ids, dtype=np.float64)[places]

    def _as_seconds(self, cells: pd.Series, first_line: int) -> Floats:
        text = cells.fillna("").str.strip()
        if self.start is not None or (not self.n_times and text.str.match(r"\d{4}-\d\d-\d\d").any()):
            dates = pd.to_datetime(text.str.replace(",", "."), format="ISO8601", utc=True, errors="coerce")
            self._refuse(str(self._dated), text, dates.isna() & (text != ""), first_line, "a date and time")
            self.start = dates.dropna().iloc[0] if self.start is None else self.start
            return (dates - self.start).dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
        # Other dates do not say which number is the month. The time of day is enough, with a day added at midnight.
        parts = text.str.replace(",", ".").str.extract(TIME_OF_DAY).astype(float)
        self._refuse(str(self._dated), text, parts[0].isna() & (text != ""), first_line, "a time of day")
        seconds = parts.to_numpy() @ [3600, 60, 1]
        known = np.isfinite(seconds)
        unwrapped = np.unwrap(np.append(self._latest_time, seconds[known]), period=_DAY)
        seconds[known] = unwrapped[1:]
        self._latest_time = unwrapped[-1]
        return seconds


def _whole_lines(file: IO[str]) -> str:
    """A block that ends with a line, and not inside quotes."""
    lines = [file.read(BLOCK)]
    room = _LONGEST_LINE
    quotes = lines[0].count('"')
    while room and (len(lines) == 1 or quotes % 2) and (line := file.readline(room)):
        lines.append(line)
        room -= len(line)
        quotes += line.count('"')
    return "".join(lines)
