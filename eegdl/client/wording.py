"""The prior over letters, applied to whole readings of some trials."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegdl.client.letter_prior import LetterPrior, Symbols
from eegdl.client.stamps import Array


@dataclass(frozen=True)
class Wording:
    """The prior over whole readings, each of which has the index of a symbol for every trial.

    Attributes:
        start: The word so far, before the first trial.
        symbols: Each trial's.
        are_kept: Whether each gave a letter of the text. Any other has an even prior, and is part of no word.
    """

    prior: LetterPrior
    start: str
    symbols: Sequence[Symbols]
    are_kept: Sequence[bool]

    def log_priors(self, trial: int, words: Sequence[str]) -> Array:
        """The log prior of a trial's symbols after each of these words so far: ``(words, symbols)``."""
        symbols = self.symbols[trial]
        if not self.are_kept[trial]:
            return np.zeros((len(words), len(symbols)))
        rows = {word: self.prior.log_probabilities(word, symbols) for word in set(words)}
        return np.array([rows[word] for word in words])

    def after(self, trial: int, words: list[str], indices: NDArray[np.intp]) -> list[str]:
        """The words, each with one of the trial's symbols."""
        if not self.are_kept[trial]:
            return words
        return [self.prior.after(word, self.symbols[trial][i]) for word, i in zip(words, indices, strict=True)]

    def log_priors_within(self, trial: int, readings: NDArray[np.intp]) -> Array:
        """The log prior of each reading with each symbol in the place of its own at one trial, but for a constant."""
        symbols = self.symbols[trial]
        if not self.are_kept[trial]:
            return np.zeros((len(readings), len(symbols)))
        earlier = [i for i in range(trial) if self.are_kept[i]]
        later = [i for i in range(trial + 1, len(self.symbols)) if self.are_kept[i]]
        rows = []
        for reading in readings.tolist():
            word = functools.reduce(self.prior.after, (self.symbols[i][reading[i]] for i in earlier), self.start)
            spaces = [place for place, i in enumerate(later, 1) if self.symbols[i][reading[i]] in "_ "]
            reach = spaces[1] if len(spaces) > 1 else None  # A letter bears on its own word, and on the next.
            rows.append(
                _in_word(self.prior, word, symbols, tuple((self.symbols[i], reading[i]) for i in later[:reach]))
            )
        return np.array(rows)


@functools.lru_cache(4096)
def _in_word(prior: LetterPrior, start: str, symbols: Symbols, following: tuple[tuple[Symbols, int], ...]) -> Array:
    """The log prior of each symbol after a word's ``start``, and of those that follow, but for a constant."""
    totals = prior.log_probabilities(start, symbols).copy()
    words = [prior.after(start, symbol) for symbol in symbols]
    for among, index in following:
        distinct = set(words)
        if len(distinct) == 1:  # From here on, the symbol makes no difference.
            break
        terms = {word: prior.log_probabilities(word, among)[index] for word in distinct}
        totals += [terms[word] for word in words]
        words = [prior.after(word, among[index]) for word in words]
    return totals
