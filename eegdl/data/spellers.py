"""Labelling a speller's flashes, where markers are codes for rows and columns, and a run spells several letters."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eegdl.client.evidence import pause_between_trials
from eegdl.client.flashes import BAD_SIGNAL
from eegdl.data.labels import Labeller
from eegdl.data.markers import classes_by_name, counted
from eegdl.data.recordings import Loaded, Recording
from eegdl.errors import InputError
from eegdl.spellings import NONTARGET, TARGET, short

log = logging.getLogger(__name__)

UNKNOWN = "unknown"
_UNNOTICED = 4.0  # Seconds before the speller marks bad signal, from which a flash's window may have some.


def _trials(flashes: pd.DataFrame, loaded: Loaded) -> np.ndarray:
    """Each flash's trial, from 1. As in the client, a pause or a marker that starts with ``#`` ends one."""
    notes = loaded.notes
    starts = flashes["start"].to_numpy()
    steps = np.diff(starts) / loaded.sfreq
    ends = notes.loc[notes["marker"].str.startswith("#") | (notes["kind"] == "break"), "start"]
    has_end_between = np.diff(np.searchsorted(np.sort(ends), starts, "right")) > 0
    has_paused = steps > pause_between_trials(float(np.median(steps)) if len(steps) else 0.0)
    return np.cumsum([1, *(has_end_between & (steps > 0) | has_paused)])


def _with_good_signal(flashes: pd.DataFrame, loaded: Loaded) -> pd.Series:
    marks = np.sort(loaded.notes.loc[loaded.notes["marker"] == BAD_SIGNAL, "start"])
    following = np.append(marks, np.inf)[np.searchsorted(marks, flashes["start"])]
    return following - flashes["start"] > _UNNOTICED * loaded.sfreq


def _common_symbol(lit: Sequence[str]) -> str:
    common = set.intersection(*map(set, lit)) if len(lit) else set()
    return common.pop() if len(common) == 1 else UNKNOWN


@dataclass
class SpellerLabeller(Labeller):
    """Labels a speller's flashes, and sorts them into trials.

    Adds each window's ``trial``. Its ``stimulus`` is the symbols that were lit, and its ``target`` the trial's.

    Attributes:
        codes: The symbols that each marker lights up. A marker may go on with a target flag, as ``7/1`` does.
    """

    codes: Mapping[str, str] = field(default_factory=dict)

    def around_events(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        if loaded.epochs is not None:
            raise InputError("data.flashes needs a continuous recording, and this one is cut into epochs.")
        notes = loaded.notes[loaded.notes["kind"] == "marker"]
        self._seen.update(notes["marker"])
        lit = notes["marker"].map(lambda marker: self.codes.get(short(short(marker).partition("/")[0])))
        flashes = notes.assign(lit=lit).dropna(subset="lit")
        if flashes.empty:
            raise InputError(f"None of its markers is a code of data.flashes. They are {counted(notes['marker'])}.")
        self._used.update(flashes["marker"])
        flashes = flashes.assign(trial=_trials(flashes, loaded))
        is_target = self._are_targets(recording, flashes)
        by_trial = flashes["lit"].where(is_target).groupby(flashes["trial"])
        targets = by_trial.agg(lambda lit: _common_symbol(lit.dropna().unique()))
        self._check(recording, targets)
        return pd.DataFrame(
            {
                "sample": flashes["start"],
                "label": np.where(is_target, TARGET, NONTARGET),
                "stimulus": flashes["lit"],
                "target": flashes["trial"].map(targets),
                "trial": flashes["trial"],
            }
        )[_with_good_signal(flashes, loaded)]

    def _are_targets(self, recording: Recording, flashes: pd.DataFrame) -> pd.Series:
        """Which flashes are targets: by ``events``, else by the column ``target``, else by the rarer of two flags."""
        if self.events is not None:
            return flashes["marker"].map(classes_by_name(flashes["marker"].unique(), self.events)) == TARGET
        text = recording.columns.get("target")
        if text:
            if len(text) != flashes["trial"].max():
                raise InputError(
                    f"Its target has {len(text)} letters, and its flashes {flashes['trial'].max()} trials."
                )
            return flashes.apply(lambda flash: text[flash["trial"] - 1] in flash["lit"], axis=1)
        flags = flashes["marker"].map(lambda marker: short(marker).partition("/")[2])
        if flags.nunique() != 2:
            raise InputError(
                "Nothing says which flashes are targets. Name the channel of codes and that of target flags, as in "
                "+data.read.markers=[CODES,FLAGS], or give the text in the column target of a table of recordings."
            )
        return flags == flags.value_counts().idxmin()

    def _check(self, recording: Recording, targets: pd.Series) -> None:
        unknown = int((targets == UNKNOWN).sum())
        if unknown == len(targets):
            raise InputError(
                "In none of its trials do the target flashes have just one symbol in common. Check data.flashes, and "
                "that a pause or a marker such as #next lies between the letters."
            )
        if unknown:
            log.warning(
                f"{recording.name}: In {unknown} trial(s) the targets show no one symbol. They are not spelled."
            )
        log.info(f"{recording.name}: It spells {''.join(targets.replace(UNKNOWN, '?'))}.")
