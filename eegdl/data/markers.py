"""What a recording's annotations mean: stimuli and their classes, breaks in the signal, and bad stretches."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import mne
import numpy as np
import pandas as pd

from eegdl.errors import InputError, listing
from eegdl.spellings import NONTARGET, NOT_STIMULUS, TARGET, frequency_named, names_of, short

log = logging.getLogger(__name__)

_BREAK = re.compile(r"(bad[_ ](gap|acq_skip|boundary)|edge\b|(\w+/)?(boundary$|new segment))", re.IGNORECASE)
_JOINT = re.compile(r"(\w+/)?boundary$", re.IGNORECASE)  # EEGLAB's. It lies between two samples.
_BAD = re.compile(r"bad($|[^a-z])", re.IGNORECASE)


def _kind_of(marker: str) -> str:
    if _BREAK.match(marker):
        return "break"
    return "bad" if _BAD.match(marker) else "marker"


def annotations_of(raw: mne.io.BaseRaw) -> pd.DataFrame:
    """A recording's annotations as a table.

    Each has its ``marker``, its ``start`` and ``stop`` in samples, and its ``kind``: ``break``, ``bad`` or ``marker``.
    """
    notes = raw.annotations
    sfreq = raw.info["sfreq"]
    markers = [str(text) for text in notes.description]
    is_joint = np.array([bool(_JOINT.match(marker)) for marker in markers], dtype=bool)
    starts = (notes.onset - raw.first_time) * sfreq + 0.1 * is_joint
    lengths = np.where(is_joint, 0, np.nan_to_num(notes.duration) * sfreq)  # A joint's is that of what was cut out.
    return pd.DataFrame(
        {
            "marker": pd.Series(markers, dtype=str),
            "start": np.round(starts).astype(np.int64),
            "stop": np.round(starts + lengths).astype(np.int64),
            "kind": pd.Series([_kind_of(marker) for marker in markers], dtype=str),
        }
    )


def matches(marker: str, wanted: object) -> bool:
    """Whether ``wanted`` names a marker: in full, in its short form, or by what is before or after a slash."""
    name = str(wanted)
    bare = marker.partition("/")[2].replace(" ", "")
    return short(name) in names_of(marker) or (bare != "" and bare == name.replace(" ", ""))


def matches_any(marker: str, names: Iterable[object]) -> bool:
    return any(matches(marker, name) for name in names)


def counted(markers: Iterable[str]) -> str:
    """Markers with their counts, for messages: ``1 (165×), 2 (32×)``."""
    counts = Counter(map(short, markers))
    return listing(f"{marker} ({count}×)" for marker, count in sorted(counts.items()))


def classes_by_name(markers: Iterable[str], events: Mapping[object, object]) -> dict[str, str]:
    """The class of each marker that ``events`` names. A name in full counts before that of a part."""
    pairs = [(marker, name) for marker, name in itertools.product(markers, events) if matches(marker, name)]
    pairs.sort(key=lambda pair: short(pair[0]) == short(str(pair[1])))
    classes = {marker: str(events[name]) for marker, name in pairs}
    in_full = {marker for marker, name in pairs if short(marker) == short(str(name))}
    for marker in dict.fromkeys(marker for marker, name in pairs if str(events[name]) != classes[marker]):
        if marker not in in_full:
            log.warning(
                f"The parts of the marker {marker} stand for two classes in data.events, and {classes[marker]} is "
                "taken. Name it in full there."
            )
    return classes


def classes_by_flicker(markers: Iterable[str]) -> dict[str, str]:
    """The markers that are frequencies, and ``rest``; or none, if some number is too low or high to be a flicker's."""
    frequencies = {marker: frequency_named(short(marker)) for marker in markers}
    flickers = {marker: frequency for marker, frequency in frequencies.items() if frequency is not None}
    if not flickers or not all(5 <= frequency <= 90 for frequency in flickers.values()):
        return {}
    return {marker: short(marker) for marker in frequencies if marker in flickers or marker.lower() == "rest"}


def classes_by_default(markers: Iterable[str]) -> dict[str, str]:
    """The class of markers that are themselves called target or nontarget, in any spelling."""
    classes = {}
    for marker in markers:
        parts = [re.sub(r"[^a-z]", "", part.lower()) for part in marker.split("/")]
        named = [part for part in parts if part in (TARGET, NONTARGET)]
        if named:
            classes[marker] = named[-1]
    return classes


def stated_target(markers: Iterable[str]) -> str | None:
    """The character that an annotation such as ``#TgtM_RC01_SOA63`` names, as in PhysioNet's erpbci."""
    return next((marker[4] for marker in markers if marker.startswith("#Tgt") and len(marker) > 4), None)


def are_flashes(stimuli: Sequence[str]) -> bool:
    """Whether markers are a speller's, each of which lists the characters that it lights up."""
    lengths = {len(marker) for marker in stimuli}
    return len(lengths) == 1 and lengths.pop() > 2 and not all(short(marker).isdigit() for marker in stimuli)


def classes_by_target(markers: Sequence[str], target: str, stimuli: Sequence[object] | None) -> dict[str, str]:
    """The class of each stimulus: targets are those that show ``target``, and the others are nontargets.

    A speller's flash is a marker that lists its characters, and shows each of them.
    """
    if stimuli is None:
        shown = [marker for marker in markers if not NOT_STIMULUS.match(marker)]
    else:
        shown = [marker for marker in markers if matches_any(marker, stimuli)]
    hits = {marker for marker in shown if matches(marker, target)}
    if not hits and len(target) == 1 and are_flashes(shown):
        hits = {marker for marker in shown if target in marker}
    if not hits:
        raise InputError(f"No stimulus shows its target, {target!r}. The stimuli are {counted(shown)}.")
    return {marker: TARGET if marker in hits else NONTARGET for marker in shown}
