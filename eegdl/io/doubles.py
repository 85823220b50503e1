"""Events that a recording has twice, as in both a trigger channel and its annotations."""

import logging

import mne
import numpy as np

from eegdl.spellings import short

log = logging.getLogger(__name__)

_APART = 0.015  # Seconds, under a screen's frame. Two ways of noting one event differ by less.


def drop_doubles(raw: mne.io.BaseRaw, name: str) -> None:
    """Keep the longest of the annotations with one name and onset, give or take a sample or the delay of a cable."""
    notes = raw.annotations
    tolerance = max(_APART, 1.5 / raw.info["sfreq"])
    latest: dict[str, int] = {}
    doubles = []
    for index in np.argsort(notes.onset, kind="stable"):
        marker = short(str(notes.description[index]))
        kept = latest.get(marker)
        if kept is None or notes.onset[index] - notes.onset[kept] > tolerance or marker.lower().startswith("bad"):
            latest[marker] = index
        else:
            notes.duration[kept] = max(notes.duration[kept], notes.duration[index])
            doubles.append(index)
    if doubles:
        notes.delete(doubles)
        log.warning(
            f"{name}: Some events are noted twice, as in a trigger channel and an annotation. Each counts once."
        )
