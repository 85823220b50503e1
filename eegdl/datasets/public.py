"""Public data sets by name: PhysioNet's, downloaded once and checksummed, and MOABB's."""

import functools
import logging
import re
import urllib.parse
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.data.recordings import Recording, recordings_at
from eegdl.data.store import Store, code_digest
from eegdl.errors import InputError, listing
from eegdl.io.codes import annotate_triggers
from eegdl.io.tidy import tidy_channels

log = logging.getLogger(__name__)

PHYSIONET = "https://physionet.org/files"
_CREDITS = {"erpbci": "Citi, Poli and Cinel 2010", "chbmit": "Shoeb 2009"}
_SUMS = "SHA256SUMS.txt"
# Only such names are taken from the list of checksums, so it cannot point outside the data set's folder.
_LISTED = re.compile(r"^([0-9a-f]{64}) [ *]?((\w+)/\w[\w+-]*(?:\.edf|-summary\.txt))\s*$", re.MULTILINE)
_SAME_PERSON = {"chb21": "chb01"}  # Recorded again a year and a half later.
_TRIES = 3
_TIMEOUT = 60


def check_subjects(wanted: Sequence[object], available: Sequence[object]) -> list[str]:
    names = [str(name) for name in (wanted if isinstance(wanted, list | tuple) else [wanted])]
    known = list(dict.fromkeys(map(str, available)))
    unknown = [name for name in names if name not in known]
    if unknown:
        raise InputError(f"There is no subject {listing(unknown)}. Choose among {listing(known)} in data.subjects.")
    return names


def _download(url: str, path: Path, checksum: str | None) -> None:
    import pooch

    pooch.get_logger().setLevel(logging.WARNING)
    log.info(f"Downloading {url}")
    for attempt in range(_TRIES):
        try:
            # It downloads to a temporary name, checks that, and then renames it.
            pooch.retrieve(url, checksum, path.name, path.parent, downloader=pooch.HTTPDownloader(timeout=_TIMEOUT))
            return
        except (OSError, ValueError) as error:
            if attempt == _TRIES - 1:
                cause = "it does not match its checksum" if "hash" in str(error) else " ".join(str(error).split())
                raise InputError(
                    f"Cannot download {url}: {cause}. Run the command again, which keeps what has arrived, or name a "
                    "local copy with data.path=."
                ) from error


def _physionet(name: str, subjects: Sequence[object] | None, copy: str | None, mirror: str, store: Store) -> Path:
    """The folder that holds these subjects' files, all matching their checksums."""
    folder = Path(copy) if copy else store.root / "downloads" / name
    base = f"{mirror.rstrip('/')}/{name}/1.0.0"
    sums = folder / _SUMS
    if not sums.is_file():
        if copy:
            log.warning(f"{folder} has no {_SUMS}, so its files are not checked.")
            return folder
        with store.writing(sums):
            _download(f"{base}/{_SUMS}", sums, None)
    listed = _LISTED.findall(sums.read_text("latin-1"))
    if not listed:
        if not copy:
            sums.unlink()
        source = sums if copy else f"{base}/{_SUMS}"
        raise InputError(f"{source} lists no recording. Check that it is PhysioNet's.")
    people = [person for _, _, person in listed]
    wanted = people if subjects is None else check_subjects(subjects, people)
    for checksum, file, person in listed:
        path = folder / file
        if person not in wanted:
            continue
        if copy and not path.is_file():  # A local copy need not be complete.
            continue
        if path.is_file() and store.content(path) == checksum:
            continue
        if copy:
            raise InputError(f"{path} does not match its checksum in {_SUMS}. Download it again.")
        with store.writing(path):
            _download(f"{base}/{urllib.parse.quote(file)}", path, checksum)
    return folder


def _back_to_onsets(raw: mne.io.BaseRaw, is_event: NDArray[np.bool_], dataset: Any) -> None:
    """MOABB moves each event to the start of the set's interval. That is the cue of imagery, but no ERP's onset."""
    start = dataset.interval[0]
    if start < 0 or dataset.paradigm == "p300":
        sfreq = raw.info["sfreq"]
        notes = raw.annotations
        shift = is_event * int(start * sfreq) / sfreq
        onsets = notes.onset - shift
        durations = (notes.duration + shift).clip(0)
        descriptions = list(notes.description)
        raw.set_annotations(None)
        raw.annotations.append(onsets, durations, descriptions)


def _moabb(name: str, subjects: Sequence[object] | None) -> list[Recording]:
    try:
        import moabb.datasets
    except ModuleNotFoundError:
        raise InputError('MOABB is not installed. In the eegdl folder, run: pip install ".[moabb]"') from None
    kind = getattr(moabb.datasets, name, None) or getattr(moabb.datasets.fake, name, None)
    if not isinstance(kind, type) or not issubclass(kind, moabb.datasets.base.BaseDataset):
        raise InputError(f"MOABB has no data set {name}. Use the name of its class, such as BNCI2014_009.")
    dataset = kind()
    wanted = check_subjects(dataset.subject_list if subjects is None else subjects, dataset.subject_list)

    @functools.lru_cache(1)  # One subject is in memory at a time.
    def runs_of(subject: Any) -> dict[tuple[str, str], mne.io.BaseRaw]:
        try:
            sessions = dataset.get_data([subject])[subject]
        except OSError as error:
            raise InputError(f"MOABB could not fetch subject {subject} of {name}: {error}") from error
        raws: dict[tuple[str, str], mne.io.BaseRaw] = {}
        for session, runs in sessions.items():
            raws |= {(session, run): raw for run, raw in runs.items()}
        return raws

    def read(subject: Any, which: tuple[str, str]) -> mne.io.BaseRaw:
        raw = runs_of(subject)[which].copy().load_data(verbose="error")
        tidy_channels(raw)
        is_event = np.isin(raw.annotations.description, list(dataset.event_id))
        if is_event.any():
            _back_to_onsets(raw, is_event, dataset)
        else:
            annotate_triggers(raw, name)
            names: dict[str, str] = {}
            for event, codes in dataset.event_id.items():
                names |= {str(code): event for code in np.atleast_1d(codes)}
            present = raw.annotations.description
            raw.annotations.rename({code: event for code, event in names.items() if code in present})
        to_volts = dataset.unit_factor / 1e6
        return raw.apply_function(lambda x: x * to_volts, "data", channel_wise=False, verbose="error")

    def key(subject: Any, session: str, run: str, store: Store) -> object:
        return name, version("moabb"), code_digest("datasets", "io"), (subject, session, run)

    recordings = []
    for subject in dataset.subject_list:
        if str(subject) not in wanted:
            continue
        for session, run in runs_of(subject):
            recording = Recording(
                name=f"{name}/{subject}/{session}/{run}",
                subject=str(subject),
                read=functools.partial(read, subject, (session, run)),
                session=session,
                key=functools.partial(key, subject, session, run),
            )
            recordings.append(recording)
    return recordings


def public_recordings(
    name: str, subjects: Sequence[object] | None, copy: str | None, mirror: str | None, store: Store
) -> list[Recording]:
    """The recordings of ``erpbci``, ``chbmit`` or ``moabb:NAME``; from the local ``copy`` if there is one."""
    if str(name).startswith("moabb:"):
        return _moabb(name.removeprefix("moabb:"), subjects)
    if name not in _CREDITS:
        raise InputError(f"Unknown data.dataset {name!r}. Choose among: {listing(_CREDITS)}, moabb:NAME.")
    log.info(f"The data are PhysioNet's {name} ({_CREDITS[name]}). Cite them where you report on them.")
    folder = _physionet(name, subjects, copy, mirror or PHYSIONET, store)
    recordings = recordings_at(folder / "**" / "*.edf")
    people = [recording.columns["folder"] for recording in recordings]
    wanted = people if subjects is None else check_subjects(subjects, people)
    return [
        replace(recording, subject=_SAME_PERSON.get(person, person), subject_guessed_from="")
        for recording, person in zip(recordings, people, strict=True)
        if person in wanted
    ]
