"""MNE's objects in memory as recordings. They are left unchanged."""

import functools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import mne

from eegdl.data.recordings import Recording
from eegdl.errors import InputError, listing
from eegdl.io.arrays import Opened, from_mne_epochs
from eegdl.io.codes import annotate_triggers
from eegdl.io.tidy import tidy_channels, type_by_content

log = logging.getLogger(__name__)


def _read_raw(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    copy = raw.copy()
    tidy_channels(copy)
    type_by_content(copy)
    if not len(copy.annotations):
        annotate_triggers(copy)
    return copy


def _read_epochs(epochs: mne.BaseEpochs, subject: str | None) -> Opened:
    """A ``subject`` takes the place of any that the metadata name."""
    if subject is not None and epochs.metadata is not None:
        others = [name for name in epochs.metadata if str(name).lower() != "subject"]
        epochs = epochs.copy()
        with mne.use_log_level("error"):
            epochs.metadata = epochs.metadata[others]
    opened = from_mne_epochs([epochs if epochs.preload else epochs.copy()])
    tidy_channels(opened.raw)
    return opened


def from_raw(raw: mne.io.BaseRaw, name: str = "The recording") -> Recording:
    """A user's own continuous recording."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise InputError(f"A recording is an mne.io.Raw, not {type(raw).__name__}. For epochs, use DecoderClassifier.")
    return Recording(name, "", functools.partial(_read_raw, raw))


def _leaves(source: object, keys: tuple[str, ...], place: tuple[str, ...]) -> Iterator[tuple[Recording, bool]]:
    """Each recording, and whether the dicts around it have named its subject."""
    if isinstance(source, Mapping):
        for key, branch in source.items():
            yield from _leaves(branch, (*keys, str(key)), (*place, str(key)))
    elif isinstance(source, list | tuple):
        for number, branch in enumerate(source, 1):
            yield from _leaves(branch, keys, (*place, str(number)))
    elif isinstance(source, mne.io.BaseRaw | mne.BaseEpochs):
        name = "/".join(place) if keys else " ".join(["recording", *place])
        stated = keys[0] if keys else (source.info["subject_info"] or {}).get("his_id")
        if isinstance(source, mne.BaseEpochs):
            read = functools.partial(_read_epochs, source, keys[0] if keys else None)
            recording = Recording(name, "", read)
        else:
            recording = from_raw(source, name)
        yield replace(recording, subject=str(stated or name), session="".join(keys[1:2])), bool(stated)
    else:
        hint = " Give one path, which may be a folder, a glob or a table." if isinstance(source, str | Path) else ""
        raise InputError(
            f"The source is a path, or MNE's Raw or Epochs, or a list of those, or a dict of them by subject. It "
            f"cannot hold a {type(source).__name__}.{hint}"
        )


def recordings_in(source: object, labels: Mapping[object, object] | None = None) -> Sequence[Recording]:
    """The recordings of a Raw, of Epochs, of a list of those, or of a dict of them by subject and then by session.

    Where neither a dict nor its header names the subject, each recording is taken for another person, as each file is.
    ``labels`` gives each subject's label, as a table of recordings would.
    """
    leaves = list(_leaves(source, (), ()))
    if not leaves:
        raise InputError("The source holds no recording.")
    by_subject = {str(subject): str(label) for subject, label in (labels or {}).items()}
    recordings = []
    for recording, is_named in leaves:
        if labels is not None and recording.subject not in by_subject:
            raise InputError(f"label has nothing for the subject {recording.subject}. It has {listing(by_subject)}.")
        columns = {"subject": recording.subject} | ({"label": by_subject[recording.subject]} if labels else {})
        guess = "" if is_named or len(leaves) == 1 else "the order of the list"
        recordings.append(replace(recording, columns=columns, subject_guessed_from=guess))
    if any(recording.subject_guessed_from for recording in recordings):
        log.warning("Each recording of the list is taken for another person. A dict by subject says whose each is.")
    return recordings
