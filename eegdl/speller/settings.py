"""What a user can set of the speller."""

from collections.abc import Sequence
from dataclasses import dataclass

from eegdl.client.flashes import OWN_SYMBOLS, check_spellable
from eegdl.client.options import CONFIDENCE
from eegdl.errors import InputError, check_count
from eegdl.speller.stimuli import MOST_DELAY

LOOKING_AWAY = "~"  # In the simulated wearer's text, a trial in which no symbol is attended.


@dataclass(frozen=True)
class Settings:
    """The options of ``eegdl speller`` of the same names. ``simulate`` is the simulated wearer's text, if any."""

    simulate: str | None
    copy: str
    repetitions: int
    interval: float
    screen_delay: float = 0.0
    confidence: float = CONFIDENCE
    learn: bool = False
    overrides: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_spellable(self.copy, OWN_SYMBOLS)
        if self.simulate is not None:
            check_spellable(self.simulate, OWN_SYMBOLS + LOOKING_AWAY)
        check_count("--repetitions", self.repetitions)
        if not 0.06 <= self.interval <= 2:
            raise InputError(f"--interval is in seconds, from 0.06 to 2, not {self.interval:g}.")
        if not 0 <= self.screen_delay <= MOST_DELAY:
            raise InputError(f"--screen-delay is in seconds, from 0 to {MOST_DELAY:g}, not {self.screen_delay:g}.")
        if not 0 < self.confidence <= 1:
            raise InputError("--confidence is a probability above 0, such as 0.99.")
