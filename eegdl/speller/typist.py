"""Free spelling: from the signal to the text."""

from eegdl.client.bundle import Model
from eegdl.client.chunks import Chunk, Header
from eegdl.client.decisions import Decider
from eegdl.client.flashes import SYMBOLS, flash_codes
from eegdl.client.learner import Learner
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.speller.settings import Settings

_NO_PAUSE = 3600.0  # Seconds. The speller's trials end at markers, however slowly the page flashes.


class Typist:
    """Decodes with a model, or learns with no labels, or both.

    Attributes:
        letters: The ``symbol`` and ``posterior`` of each so far. Learning may change earlier ones.
    """

    def __init__(self, model: Model | None, header: Header, settings: Settings) -> None:
        options = list(SYMBOLS), settings.confidence, _NO_PAUSE, flash_codes("symbols")
        decider = Decider(model, *options) if model and not settings.learn else Learner(model, *options)
        self.decoder = StreamDecoder(decider, only=flash_codes("symbols"))
        self.letters: list[dict[str, object]] = []
        self.take(Chunk(header=header))

    def take(self, chunk: Chunk) -> bool:
        """Whether a symbol has been chosen."""
        has_chosen = False
        for event in self.decoder.take(chunk):
            if event["type"] == "choice":
                self.letters.append({"symbol": event["symbol"], "posterior": event["posterior"]})
                has_chosen = True
            elif event["type"] == "text":
                revised = [{key: letter[key] for key in ("symbol", "posterior")} for letter in event["letters"]]
                self.letters[event["letters"][0]["trial"] - 1 :] = revised
        return has_chosen
