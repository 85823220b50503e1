"""From a path to a list of recordings, each with its subject."""

import functools
import glob
import itertools
import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from eegdl.errors import InputError, attempt_all, listing
from eegdl.io.events import is_named_as_annotations
from eegdl.io.formats import search_rank
from eegdl.io.seizures import is_list, is_patient_list, lists_beside, seizure_list
from eegdl.io.tables import SUFFIXES, Table, find_table, stem_of, suffix_of
from eegdl.spellings import is_missing, short

log = logging.getLogger(__name__)

GUESSED_FROM = "subject_guessed_from"
_GUESSES = {"the file name": "file names", "the sub-folder": "folder names"}
_PATIENT = re.compile(r"(chb\d\d)[a-z]?_\d+\+?\.edf|(\w+)_s\d{3}_t\d{3}\.edf")  # CHB-MIT's and Temple's.
_SLEEPER = re.compile(r"((?:SC4|ST7)\d\d)(\d)\w\w-PSG\.edf")  # Sleep-EDF's person and night.
_NOT_RAW = {"derivatives", "sourcedata", "__MACOSX"}


def find_recordings(path: str | os.PathLike[str], folder_is_label: bool = False) -> pd.DataFrame:
    """List the recordings of a file, folder, glob or table of recordings.

    With ``folder_is_label``, a file's own folder is never taken as its subject.

    Returns:
        One row each, all text: ``file`` (absolute), ``recording`` (a unique name), ``subject``, ``session``,
        ``folder``, ``subject_guessed_from``, and any other columns of the user's table or of BIDS's
        ``participants.tsv``.
    """
    given = Path(os.path.abspath(Path(path).expanduser()))  # noqa: PTH100 - resolving links would rename files.
    if given.is_dir() and not search_rank(given):
        indexes = [file for file in sorted(given.iterdir()) if file.stem.lower() == "recordings"]
        tables = list(filter(None, (find_table(file, "file") for file in indexes)))
        if tables:
            log.info(f"The recordings are those listed in {tables[0].path}.")
        root = given
        recordings = _listed(tables[0]) if tables else _searched(given, list(_walk(given)))
    elif given.exists():
        table = find_table(given, "file")
        root = given.parent
        recordings = _listed(table) if table else pd.DataFrame({"file": [str(given)]})
    elif glob.has_magic(str(given)):
        root = next(parent for parent in given.parents if parent.is_dir())
        matches = _walk_all(root.glob(str(given.relative_to(root))))
        recordings = _searched(given, list(dict.fromkeys(matches)))
    else:
        raise InputError(f"{given} does not exist. Set data.path to a file, a folder, a glob or a table of recordings.")
    _warn_of_absent_files([Path(file) for file in recordings["file"]])
    return _with_participants(_named(recordings.reset_index(drop=True), root, folder_is_label), root)


def _warn_of_absent_files(files: list[Path]) -> None:
    for path in sorted(set[Path]().union(*map(lists_beside, files))):
        absent = seizure_list(path).absent
        if absent:
            log.warning(f"{path.name}: Its seizures in {listing(absent)} are not used, as there are no such files.")


def _walk(path: Path) -> list[Path]:
    if not path.is_dir() or search_rank(path):
        return [path]
    children = [child for child in path.iterdir() if not child.name.startswith(".") and child.name not in _NOT_RAW]
    return _walk_all(children)


def _walk_all(paths: Iterable[Path]) -> list[Path]:
    return list(itertools.chain.from_iterable(map(_walk, paths)))


def _searched(where: Path, files: list[Path]) -> pd.DataFrame:
    ranks = {file: search_rank(file) for file in sorted(files, key=_natural)}
    # Beside a device's recordings, plain tables and arrays are logs and results.
    best = max(ranks.values(), default=0)
    if not best:
        kinds = listing(sorted({file.suffix or file.name for file in files}))
        raise InputError(f"{where} holds no recording that eegdl knows (kinds of file there: {kinds}). Check the path.")
    # One recording exported in two formats is still one.
    exports: dict[Path, Path] = {}
    candidates = [file for file in ranks if ranks[file] == best]
    for file in sorted(candidates, key=lambda file: suffix_of(file) in SUFFIXES):
        exports.setdefault(file.with_name(stem_of(file)), file)
    recordings = sorted(exports.values(), key=_natural)
    passed = {file for file in ranks if ranks[file] or suffix_of(file) in (".csv", ".txt", ".edf")} - set(recordings)
    passed = {file for file in passed if not is_named_as_annotations(file)}
    passed = {file for file in passed if "events" not in file.name and not is_list(file)}
    if passed:
        log.warning(f"Passed over, as no recordings or second exports: {listing(sorted(f.name for f in passed), 6)}.")
    return pd.DataFrame({"file": [str(file) for file in recordings]})


def _natural(path: Path) -> list[str | int]:
    """A sort key that puts run2 before run10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))]


def _located(table: Table, line: int, name: str) -> Path:
    name = name.replace("\\", "/")
    spellings = [table.path.parent / Path(unicodedata.normalize(form, name)).expanduser() for form in ("NFC", "NFD")]
    file = next((spelling for spelling in spellings if spelling.exists()), None)
    if file is None:
        raise InputError(
            f"{table.path}, line {line}: {spellings[0]} does not exist. Paths start at the table's folder."
        )
    return file


def _file_of(table: Table, line: int, row: pd.Series) -> Path:
    for column in ("file", "subject"):
        if column in row and row[column].lower() in ("", "n/a", "#n/a"):  # NA may be somebody's initials.
            raise InputError(f"{table.path}, line {line}, has no {column}. Fill it in, or remove the line.")
    return _located(table, line, row["file"])


def _twins(cells: pd.Series, plain: Callable[[str], str]) -> pd.Series:
    """The sets of different cells that have one ``plain`` form."""
    spellings = cells.groupby(cells.map(plain)).unique()
    return spellings[spellings.map(len) > 1]


def _listed(table: Table) -> pd.DataFrame:
    rows = table.text()
    if rows.empty:
        raise InputError(f"{table.path} lists no recording. Add a row for each file.")
    files = attempt_all(functools.partial(_file_of, table, line, row) for line, row in rows.iterrows())
    seen: dict[Path, int] = {}
    for (line, row), file in zip(rows.iterrows(), files, strict=True):
        if not is_missing(row.get("events", "")):
            rows.loc[line, "events"] = os.path.normpath(_located(table, line, row["events"]))
        first = seen.setdefault(file.resolve(), line)
        if first != line:
            raise InputError(f"{table.path} lists {row['file']} on lines {first} and {line}. Remove one.")
    rows["file"] = [os.path.normpath(file) for file in files]
    if "session" in rows:
        rows["session"] = rows["session"].mask(rows["session"].map(is_missing), "")
    if "subject" in rows:
        for names in _twins(rows["subject"], str.casefold):
            raise InputError(f"{table.path} has the subjects {listing(names)}. Spell one person in one way.")
        for names in _twins(rows["subject"], short):
            log.warning(f"{table.path.name}: The subjects {listing(names)} are taken for different people.")
    return rows


def _entity(file: Path, key: str) -> str | None:
    """The last BIDS entity such as ``sub-01`` in a path."""
    matches = re.findall(rf"(?<![A-Za-z0-9]){key}-[A-Za-z0-9]+", str(file))
    return str(matches[-1]) if matches else None


def _subject(file: Path, root: Path, folder_is_label: bool) -> tuple[str, str]:
    parts = Path(os.path.relpath(file, root)).parts
    entity = _entity(file, "sub")
    if entity:
        return entity, "sub-XX in the path"
    patient = _PATIENT.match(file.name)
    if patient:
        return patient[1] or patient[2], "the corpus's file names"
    sleeper = _SLEEPER.fullmatch(file.name)
    if sleeper:
        return sleeper[1], "the corpus's file names"
    if not folder_is_label and any(map(is_patient_list, lists_beside(file))):
        return file.parent.name, "the folder with a patient's list of seizures"
    n_folders = len(parts) - 1
    folders_needed = 2 if folder_is_label else 1
    if n_folders >= folders_needed and parts[0] != "..":
        return parts[0], "the sub-folder"
    return stem_of(file), "the file name"


def _session(file: Path) -> str:
    sleeper = _SLEEPER.fullmatch(file.name)
    return _entity(file, "ses") or (sleeper[2] if sleeper else "")


def _named(recordings: pd.DataFrame, root: Path, folder_is_label: bool) -> pd.DataFrame:
    files = [Path(file) for file in recordings["file"]]
    uses = Counter(file.name for file in files)
    recordings["recording"] = [
        file.name if uses[file.name] == 1 else Path(os.path.relpath(file, root)).as_posix() for file in files
    ]
    source = "the table"
    recordings[GUESSED_FROM] = ""
    if "subject" not in recordings:
        subjects, sources = zip(*(_subject(file, root, folder_is_label) for file in files), strict=True)
        recordings["subject"] = subjects
        recordings[GUESSED_FROM] = [_GUESSES.get(source, "") for source in sources]
        source = " or ".join(dict.fromkeys(sources))
    if "folder" not in recordings:
        recordings["folder"] = [file.parent.name for file in files]
    if "session" not in recordings:
        recordings["session"] = list(map(_session, files))
    log.info(f"Subjects, from {source}: {listing(recordings['subject'].unique(), 12)}.")
    return recordings


def _with_participants(recordings: pd.DataFrame, root: Path) -> pd.DataFrame:
    table = find_table(root / "participants.tsv", "participant_id")
    if table is None:
        return recordings
    people = table.text().drop_duplicates("participant_id").set_index("participant_id").replace("n/a", "")
    return recordings.join(people[[name for name in people if name not in recordings]], on="subject").fillna("")
