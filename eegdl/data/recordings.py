"""Recordings with what is known about them, and their samples as float32 microvolts in the store."""

import functools
import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from eegdl.data.mapped import Floats, Mapped
from eegdl.data.markers import annotations_of
from eegdl.data.store import Store, Summary, code_digest, digest_of
from eegdl.electrodes import Point, stated_positions
from eegdl.errors import InputError, attempt_all
from eegdl.io.arrays import Opened
from eegdl.io.clocks import rate_in
from eegdl.io.discovery import GUESSED_FROM, find_recordings
from eegdl.io.health import health_of
from eegdl.io.lazy import CHUNK
from eegdl.io.reader import files_of, open_recording
from eegdl.io.tidy import channels_of, signal_channels
from eegdl.io.versions import modules_reading
from eegdl.pace import paced
from eegdl.spellings import is_missing

log = logging.getLogger(__name__)

# The source that decides an entry of the store, beside that of its reader.
_CONVERTING = ["data/mapped.py", "data/markers.py", "data/recordings.py", "data/store.py"]
_CONVERTING += ["client/channel_kinds.py", "client/markers.py", "client/stamps.py", "electrodes.py", "spellings.py"]


@dataclass(frozen=True)
class Recording:
    """One continuous recording, or one set of epochs.

    Attributes:
        name: Unique among the recordings of a data set.
        read: Gives the signal and its markers.
        columns: Its row in the table of recordings, such as ``label`` and ``target``.
        key: Gives what decides its content without reading it. With none, it is held in memory and not stored.
        subject_guessed_from: ``file names`` or ``folder names``, if nothing else says whose it is.
        source: The name of its data set, if a run has several.
        channels: Those that its data set is narrowed to.
    """

    name: str
    subject: str
    read: Callable[[], mne.io.BaseRaw | Opened]
    session: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    key: Callable[[Store], object] | None = None
    subject_guessed_from: str = ""
    source: str = ""
    channels: Sequence[str] | None = None

    def raw(self) -> mne.io.BaseRaw:
        """Read the recording. Epochs are laid end to end."""
        opened = self.read()
        return opened.raw if isinstance(opened, Opened) else opened


def _file_key(path: Path, options: Mapping[str, Any], store: Store) -> object:
    files = files_of(path, options.get("events")) if path.exists() else []
    contents = [(file.name, store.content(file)) for file in files]
    return path.name, contents, sorted(options.items()), code_digest(*modules_reading(path, files))


def options_of(row: Mapping[str, str], options: Mapping[str, Any]) -> dict[str, Any]:
    """The reader's options for one row of a table of recordings, which may give its own."""
    from_row: dict[str, Any] = {
        name: row[name] for name in ("sfreq", "unit", "events") if not is_missing(row.get(name, ""))
    }
    if "sfreq" in from_row:
        try:
            from_row["sfreq"] = rate_in(from_row["sfreq"])
        except InputError as error:
            raise InputError(f"{row['file']}, in the table of recordings: {error}") from None
    return {**options, **from_row}


def recordings_at(path: str | os.PathLike[str], folder_is_label: bool = False, /, **options: Any) -> list[Recording]:
    """The recordings of a file, folder, glob or table, to be read with `read_recording`'s ``options``."""
    return [
        Recording(
            name=row["recording"],
            subject=row["subject"],
            read=functools.partial(open_recording, row["file"], **options_of(row, options)),
            session=row["session"],
            columns={name: cell for name, cell in row.items() if name != GUESSED_FROM},
            subject_guessed_from=row[GUESSED_FROM],
            key=functools.partial(_file_key, Path(row["file"]), options_of(row, options)),
        )
        for row in find_recordings(path, folder_is_label).to_dict("records")
    ]


@dataclass(frozen=True)
class Loaded:
    """All that is needed of a recording to cut its windows.

    Attributes:
        samples: ``(time, channels)`` in µV, less a constant for each channel, with 0 for what was not finite.
        signals: The channels that record the brain.
        notes: Its annotations, as `annotations_of` gives them.
        holes: For each channel that has them, the starts and stops of stretches that are not finite.
        digest: Of the samples.
        start: When it began, in seconds since 1970, if its header says.
        dead: The EEG channels that hold next to nothing all through.
        positions: As for `eegdl.nn.Signal`.
    """

    samples: Floats | Mapped
    sfreq: float
    channels: list[str]
    signals: list[str]
    bads: list[str]
    notes: pd.DataFrame
    epochs: pd.DataFrame | None
    holes: dict[str, list[list[int]]]
    digest: str
    start: float | None = None
    dead: list[str] = field(default_factory=list)
    positions: dict[str, Point] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.sfreq


class _Listener(logging.Handler):
    def __init__(self, heard: list[tuple[int, str]]) -> None:
        super().__init__()
        self.heard = heard

    def emit(self, record: logging.LogRecord) -> None:
        self.heard.append((record.levelno, record.getMessage()))


def _convert(recording: Recording, summary: Summary) -> Iterator[Floats]:
    """Yield the samples a chunk at a time, so that a long file is never in memory."""
    summary["title"] = recording.columns.get("file", recording.name)
    listener = _Listener(summary.setdefault("said", []))
    logging.getLogger("eegdl.io").addHandler(listener)
    try:
        opened = recording.read()
    finally:
        logging.getLogger("eegdl.io").removeHandler(listener)
    opened = opened if isinstance(opened, Opened) else Opened(opened)
    raw = opened.raw
    epochs = opened.epochs
    triggers = channels_of(raw, "stim")
    picks = [i for i, name in enumerate(raw.ch_names) if name not in triggers]
    names = [raw.ch_names[i] for i in picks]
    step = max(1, CHUNK // len(raw.ch_names))
    holes: dict[str, list[list[int]]] = {}
    digest = hashlib.sha256()
    offsets = np.full(len(picks), np.nan)
    for start in range(0, raw.n_times, step):
        try:
            chunk = raw.get_data(picks, start, start + step, verbose="error")  # A copy, as picks is a list.
        except (RuntimeError, ValueError, OSError) as error:
            raise InputError(f"{recording.name} is damaged after {start / raw.info['sfreq']:g} s: {error}") from error
        chunk *= 1e6
        finite = (chunk < 1e30) & (chunk > -1e30)
        for i in np.flatnonzero(np.isnan(offsets) & finite.any(1)):
            offsets[i] = np.median(chunk[i, finite[i]])
        for i in np.flatnonzero(~finite.all(1)):
            edges = np.flatnonzero(np.diff(~finite[i], prepend=False, append=False)) + start
            holes.setdefault(names[i], []).extend(edges.reshape(-1, 2).tolist())
        # Offsets come off in float64, before the cast.
        chunk -= offsets[:, None]
        chunk[~finite] = 0
        piece = np.ascontiguousarray(chunk.T, dtype=np.float32)
        digest.update(piece.data)
        yield piece
    summary["recording"] = {
        "sfreq": float(raw.info["sfreq"]),
        "channels": names,
        "signals": signal_channels(raw),
        "bads": list(raw.info["bads"]),
        "notes": annotations_of(raw).to_dict("list"),
        "epochs": None if epochs is None else epochs.to_dict("list"),
        "holes": holes,
        "digest": digest.hexdigest(),
        "start": raw.info["meas_date"] and raw.info["meas_date"].timestamp() + raw.first_time,
        "dead": health_of(raw).always_dead if opened.dead is None else opened.dead,
        "positions": stated_positions(raw.info),
    }


def _key_of(recording: Recording, store: Store) -> str:
    return digest_of(recording.key and recording.key(store), code_digest(*_CONVERTING), mne.__version__)


def is_stored(recording: Recording, store: Store) -> bool:
    return store.has("signals", _key_of(recording, store))


def load(recording: Recording, store: Store | None) -> Loaded:
    """Read a recording, unless the store already has it."""
    samples: Floats | Mapped
    if store is None or recording.key is None:
        summary: Summary = {}
        samples = np.concatenate(list(_convert(recording, summary)))
    else:
        samples, summary = store.fetch("signals", _key_of(recording, store), functools.partial(_convert, recording))
        for level, message in summary["said"]:
            log.log(level, message)
    kept = summary["recording"]
    notes = pd.DataFrame(kept["notes"]).astype({"marker": str, "start": np.int64, "stop": np.int64, "kind": str})
    epochs = None if kept["epochs"] is None else pd.DataFrame(kept["epochs"])
    positions = {name: tuple(point) for name, point in kept["positions"].items()}
    return Loaded(samples, **{**kept, "notes": notes, "epochs": epochs, "positions": positions})


def load_all(recordings: Iterable[Recording], store: Store | None) -> list[Loaded]:
    """`load` each recording. If several cannot be read, the error names them all."""
    steps = [functools.partial(load, recording, store) for recording in recordings]
    return attempt_all(paced("Loading recordings", steps, len(steps)))
