"""The text that a speller's choices make: letters, less those that were deleted or chosen in a pause."""

import functools
from dataclasses import dataclass

import numpy as np

from eegdl.client.flashes import DELETE, PAUSE, commands_in
from eegdl.client.letter_prior import Beliefs, LetterPrior, Symbols
from eegdl.client.stamps import Array

_REST = 0.1  # The share of the trials in which a wearer attends to no symbol,
_REST_AFTER_REST = 0.5  # the same after such a trial,
_REST_IN_PAUSE = 0.9  # and after choosing to pause.
_LAPSE = 0.002  # The odds that attention lapses, on a grid that cannot pause.
_WAKE = 0.9  # The posterior that ends a pause. Any other command needs to be more likely than not.
_REACH = 40  # The letters that can bear on the next.


@dataclass(eq=False)
class Selection:
    """What one trial has given.

    Attributes:
        trial: Its number, from 1.
        typed: The symbol as it first read.
        is_kept: Whether it is a letter of the text.
        words: What the word up to it may be, since an unsure letter may be wrong.
    """

    trial: int
    onset: float
    symbol: str
    posterior: float
    typed: str
    is_kept: bool = False
    words: Beliefs | None = None

    def revise(self, symbols: Symbols, posterior: Array, index: int) -> None:
        """Read the letter anew from a later posterior. It may turn into another letter, and never into a command."""
        self.symbol, self.posterior = _letter(symbols, posterior, index)
        self.words = None


def _letter(symbols: Symbols, posterior: Array, index: int) -> tuple[str, float]:
    """A symbol with its posterior; or, if that is a command, the likeliest that is none."""
    if symbols[index] in commands_in(symbols):
        index = int(np.where(np.isin(symbols, commands_in(symbols)), -1, posterior).argmax())
    return symbols[index], min(1.0, float(posterior[index]))


def is_rest(symbols: Symbols, posterior: Array) -> bool:
    """Whether the wearer has more likely looked away than not, which is allowed for on a grid that can pause."""
    return bool(commands_in(symbols)) and bool(posterior.sum() < 0.5)


class Transcript:
    """The text that a speller has typed. It outlasts a decider, so that one can go on where another has stopped.

    Attributes:
        n_trials: Those that have been read, with the ones in which the wearer rested.
        is_paused: Whether the wearer has chosen to pause. Nothing is typed until they choose that again.
    """

    def __init__(self, prior: LetterPrior | None = None) -> None:
        self.prior = prior
        self.letters: list[Selection] = []
        self.n_trials = 0
        self.is_paused = False
        self._has_rested = False

    def __str__(self) -> str:
        return "".join(letter.symbol for letter in self.letters)

    def word(self, length: int) -> str:
        """The prior's word so far, after so many letters."""
        symbols = [letter.symbol for letter in self.letters[max(0, length - _REACH) : length]]
        return functools.reduce(self.prior.after, symbols, "") if self.prior else ""

    def log_prior(self, symbols: Symbols, word: str | None = None) -> Array:
        """The log prior of each symbol as the next, after the text or after another ``word`` so far."""
        if self.prior is None or self.is_paused:
            return np.full(len(symbols), -np.log(max(1, len(symbols))))
        return np.log(self.prior.expected(self._words() if word is None else {word: 1.0}, symbols))

    def _words(self) -> Beliefs:
        return (self.letters[-1].words if self.letters else None) or {self.word(len(self.letters)): 1.0}

    def log_odds_of_rest(self, symbols: Symbols) -> float:
        """The prior log odds that no symbol is attended in the next trial.

        On any grid, a prior must not choose among symbols that the flashes have only failed to rule out.
        """
        if not commands_in(symbols):
            return np.log(_LAPSE) if self.prior and self.prior.suits(symbols) else -np.inf
        share = _REST_IN_PAUSE if self.is_paused else _REST_AFTER_REST if self._has_rested else _REST
        return float(np.log(share / (1 - share)))

    def rest(self) -> None:
        """Count a trial in which no symbol was attended."""
        self.n_trials += 1
        self._has_rested = True

    def select(self, symbols: Symbols, posterior: Array, onset: float, index: int | None = None) -> Selection:
        """Act on a trial: type, delete, or begin or end a pause. By default, its symbol is the likeliest."""
        self.n_trials += 1
        self._has_rested = False
        if self.prior:
            self.prior.check_suits(symbols)
        index = int(posterior.argmax()) if index is None else index
        symbol, best = symbols[index], float(posterior[index])
        is_command = symbol in commands_in(symbols) and best > (_WAKE if self.is_paused else 0.5)
        if not is_command:
            symbol, best = _letter(symbols, posterior, index)
        selection = Selection(self.n_trials, onset, symbol, best, symbol, not (is_command or self.is_paused))
        if selection.is_kept:
            selection.words = self.prior.updated(self._words(), symbols, posterior) if self.prior else None
            self.letters.append(selection)
        elif is_command and symbol == PAUSE:
            self.is_paused = not self.is_paused
        elif symbol == DELETE and not self.is_paused:
            self.delete()
        return selection

    def delete(self) -> None:
        if self.letters:
            self.letters.pop().is_kept = False
