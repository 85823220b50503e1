"""MNE's objects in memory as recordings. They are left unchanged."""

import functools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mne

from eegdl.data.markers import annotations_of, matches_any
from eegdl.data.recordings import Recording
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, from_mne_epochs
from eegdl.io.codes import annotate_triggers
from eegdl.io.doubles import drop_doubles
from eegdl.io.health import health_of
from eegdl.io.tidy import tidy_channels, type_by_content

log = logging.getLogger(__name__)

Events = Mapping[object, object] | None


def _names_any(markers: Iterable[str], events: Events) -> bool:
    """Whether some of the markers are those of ``events``; or with no events, whether there are any."""
    return any(events is None or matches_any(marker, list(events)) for marker in markers)


def _read_raw(raw: mne.io.BaseRaw, name: str, events: Events) -> mne.io.BaseRaw:
    """A tidy copy, whose markers come from its trigger channels unless its annotations have them."""
    copy = raw.copy()
    tidy_channels(copy)
    type_by_content(copy, name)
    if not _names_any(annotations_of(copy).query("kind == 'marker'")["marker"].unique(), events):
        annotate_triggers(copy, name)
    drop_doubles(copy, name)
    _warn_of_health(copy, name)
    return copy


def _read_epochs(epochs: mne.BaseEpochs, name: str, events: Events, has_subject: bool) -> Opened:
    """Epochs laid end to end, whose markers are their events' names, or their codes if ``events`` has those."""
    opened = from_mne_epochs([epochs if epochs.preload else epochs.copy()])
    tidy_channels(opened.raw)
    _warn_of_health(opened.raw, name)
    table = opened.epochs
    assert table is not None
    if not _names_any(epochs.event_id, events):
        table = table.assign(marker=table["marker"].map(epochs.event_id).astype(str))
    return replace(opened, epochs=table.drop(columns="subject", errors="ignore") if has_subject else table)


def _warn_of_health(raw: mne.io.BaseRaw, name: str) -> None:
    for warning in health_of(raw).warnings():
        log.warning(f"{name}: {warning}")


def from_raw(raw: mne.io.BaseRaw, name: str = "The recording") -> Recording:
    """A user's own continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"A recording is an mne.io.Raw, not {type(raw).__name__}. For epochs, use DecoderClassifier.")
    return Recording(name, "", functools.partial(_read_raw, raw, name, None))


def _leaves(
    source: object, keys: tuple[str, ...] = (), place: tuple[str, ...] = ()
) -> Iterator[tuple[Any, str, tuple[str, ...]]]:
    """Each Raw or Epochs, with its name and the keys of the dicts around it."""
    if isinstance(source, Mapping):
        for key, branch in source.items():
            yield from _leaves(branch, (*keys, str(key)), (*place, str(key)))
    elif isinstance(source, list | tuple):
        for number, branch in enumerate(source, 1):
            yield from _leaves(branch, keys, (*place, str(number)))
    elif isinstance(source, mne.io.BaseRaw | mne.BaseEpochs):
        yield source, "/".join(place) if keys else " ".join(["recording", *place]), keys
    else:
        hint = " Give one path, which may be a folder, a glob or a table." if isinstance(source, str | Path) else ""
        raise InputError(
            f"The source is a path, or MNE's Raw or Epochs, or a list of those, or a dict of them by subject. It "
            f"cannot hold a {type(source).__name__}.{hint}"
        )


def recordings_in(
    source: object, events: Events = None, labels: Mapping[object, object] | None = None
) -> Sequence[Recording]:
    """The recordings of a Raw, of Epochs, of a list of those, or of a dict of them by subject and then by session.

    Where neither a dict nor its header names the subject, each recording is taken for another person, as each file is.
    ``labels`` gives each subject's label, as a table of recordings would.
    """
    leaves = list(_leaves(source))
    if not leaves:
        raise InputError("The source holds no recording.")
    by_subject = {str(subject): str(label) for subject, label in (labels or {}).items()}
    recordings = []
    for leaf, name, keys in leaves:
        stated = keys[0] if keys else (leaf.info["subject_info"] or {}).get("his_id")
        subject = str(stated or name)
        if labels is not None and subject not in by_subject:
            raise InputError(f"label has nothing for the subject {subject}. It has {listing(by_subject)}.")
        columns = {"subject": subject} | ({"label": by_subject[subject]} if labels else {})
        is_epochs = isinstance(leaf, mne.BaseEpochs)
        names_own = (
            is_epochs and leaf.metadata is not None and "subject" in leaf.metadata.columns.astype(str).str.lower()
        )
        guess = "" if stated or names_own or len(leaves) == 1 else "the order of the list"
        reader = functools.partial(_read_epochs, has_subject=bool(keys)) if is_epochs else _read_raw
        read = functools.partial(reader, leaf, name, events)
        recordings.append(Recording(name, subject, read, "".join(keys[1:2]), columns, subject_guessed_from=guess))
    if any(recording.subject_guessed_from for recording in recordings):
        log.warning("Each recording of the list is taken for another person. A dict by subject says whose each is.")
    return recordings
