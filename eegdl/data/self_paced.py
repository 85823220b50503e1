"""Labelling windows that slide through a whole recording, as a client's do, across the starts and ends of trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.data.labels import Labeller, steps_in
from eegdl.data.markers import counted
from eegdl.data.recordings import Loaded, Recording
from eegdl.errors import InputError
from eegdl.spellings import NOT_STIMULUS, short


@dataclass
class SelfPacedLabeller(Labeller):
    """Gives each window the class of the annotation at its middle. With no ``events``, a marker is its own class.

    Attributes:
        idle: The class of the time that no annotation covers.
        cue_length: The seconds for which a marker with no duration holds.
    """

    idle: str = "rest"
    cue_length: float = 4.0

    def sliding(self, recording: Recording, loaded: Loaded, length: int, step: float) -> pd.DataFrame:
        if loaded.epochs is not None:
            raise InputError("data.idle needs a continuous recording, and this one is cut into epochs.")
        starts = np.array(steps_in(0, len(loaded.samples), length, step), np.int64)
        middles = starts + length // 2
        labels = np.full(len(starts), self.idle, object)
        for cue in self._cues(recording, loaded).sort_values("start", kind="stable").itertuples():
            stop = cue.stop if cue.stop > cue.start + 1 else cue.start + self.cue_length * loaded.sfreq
            labels[slice(*np.searchsorted(middles, [cue.start, stop]))] = cue.label
        return pd.DataFrame({"sample": starts, "label": labels, "stimulus": "", "target": ""})

    def _cues(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        if self.events is not None:
            return self._classified(recording, loaded.notes)
        notes = loaded.notes[loaded.notes["kind"] == "marker"]
        cues = notes[~notes["marker"].str.match(NOT_STIMULUS)]
        self._seen.update(cues["marker"])
        self._used.update(cues["marker"])
        return cues.assign(label=cues["marker"].map(short))

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.idle not in set(table["label"]):
            raise InputError(
                f"No window is of the idle class {self.idle}. The markers are {counted(self._seen.elements())}. Name "
                "the class of rest with data.idle=, or give its marker that class in data.events."
            )
        return table
