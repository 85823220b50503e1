"""Free spelling: from the signal to the text."""

from dataclasses import replace

from eegdl.client.bundle import Model
from eegdl.client.chunks import Chunk, Header
from eegdl.client.decisions import Decider
from eegdl.client.faults import cause_of
from eegdl.client.flashes import DELETED, OWN_SYMBOLS, RESUMED, flash_codes
from eegdl.client.learner import Learner
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.client.transcript import Transcript
from eegdl.client.trials import Event
from eegdl.speller.settings import Settings

_NO_PAUSE = 3600.0  # Seconds. The speller's trials end at markers, however slowly the page flashes.
_PATIENCE = 3.0  # Seconds for which every flash may be skipped.
_CAUSES = {
    "gap": "Samples are being lost. Check the headset's battery and its link.",
    "scale": "The signal is far larger than the model's. Check the electrodes, and the stream's unit.",
}


def _cause(event: Event) -> str:
    if "channels" in event:
        return cause_of(event["reason"], event["channels"])
    return _CAUSES.get(event["reason"], f"The flashes cannot be read ({event['reason']}).")


class Typist:
    """Adds to a text with a model, or by learning with no labels, or both.

    Attributes:
        has_chosen: Whether the trial has given a symbol,
        has_rested: or has shown that none was attended.
        cause: Why its last flash was skipped, if one was.
        is_stuck: Whether all of its flashes have been skipped for a while.
    """

    def __init__(self, model: Model | None, header: Header, settings: Settings, text: Transcript) -> None:
        options = list(OWN_SYMBOLS), settings.confidence, _NO_PAUSE, flash_codes("symbols"), text
        decider = Decider(model, *options) if model and not settings.learn else Learner(model, *options)
        self.decoder = StreamDecoder(decider, only=flash_codes("symbols"))
        self._interval = settings.interval
        self.begin_trial()
        self.take(Chunk(header=header))

    def begin_trial(self) -> None:
        self.has_chosen = self.has_rested = self.is_stuck = False
        self.cause: str | None = None
        self._skipped: list[float] = []  # The times of the last flashes, if those were skipped.

    def take(self, chunk: Chunk) -> None:
        """Decode a chunk. The markers of a helper's keys are left out, since the text has followed those at once."""
        markers = [(stamp, marker) for stamp, marker in chunk.markers if marker not in (DELETED, RESUMED)]
        for event in self.decoder.take(replace(chunk, markers=markers)):
            self.has_chosen |= event["type"] == "choice"
            self.has_rested |= event["type"] == "no_choice" and event["reason"] == "rest"
            if event["type"] == "skipped":
                self._note_skipped(event)

    def _note_skipped(self, event: Event) -> None:
        follows = self._skipped and event["time"] - self._skipped[-1] < 1.7 * self._interval
        self._skipped = [*self._skipped, event["time"]] if follows else [event["time"]]
        self.is_stuck = self._skipped[-1] - self._skipped[0] >= _PATIENCE
        self.cause = _cause(event)
