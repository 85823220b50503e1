"""How likely each symbol is to follow the letters of the word so far, and the word before that."""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegdl.client.flashes import commands_in
from eegdl.client.inlets import tell
from eegdl.client.options import NO_PRIOR, PRIOR
from eegdl.client.stamps import Array
from eegdl.client.word_counts import WordCounts, check_language, plain
from eegdl.errors import InputError, listing

_EVEN = 0.05  # The share that is spread evenly, so that any name can be typed.
_DOUBT = 1.0  # Further words with each beginning, of which nothing is known. So a short text counts for less.
_OWN_SHARE = 0.3  # Of all words, those of the user's texts if a language stands beside them.
_ENDS = {" ": 0.9, ".": 0.04, ",": 0.03, "?": 0.02, "!": 0.01}  # How a word ends.
_FEWEST_LETTERS = 15  # Fewer are no alphabet.
_COVERED = 0.9  # The share of the words whose first letter must be among the symbols.
_MOST_BELIEFS = 50
_NEGLIGIBLE = 1e-4
_UNKNOWN = "\0"  # In place of any beginning that no word has.

Symbols = tuple[str, ...]
Beliefs = Mapping[str, float]  # The probability of each word so far.


class LetterPrior:
    """A prior over the symbols of a speller. It is even for symbols that are not the words' alphabet.

    A *word so far* is text such as ``wa``; or ``of wa``, where the word before it makes a difference.

    Args:
        sources: Codes of languages in wordfreq, and text files. By default, English.
    """

    def __init__(self, sources: Sequence[str] | None = None) -> None:
        self._is_named = bool(sources)
        files = {source: Path(source).expanduser() for source in sources or ()}
        self._texts = [WordCounts.of_text(file) for file in files.values() if file.is_file()]
        self._languages = [source for source, file in files.items() if not file.is_file()] if sources else [PRIOR]
        for code in self._languages if sources else ():
            check_language(code)
        self._has_told = False
        self.log_probabilities = functools.lru_cache(50_000)(self._log_probabilities)
        self.after = functools.lru_cache(200_000)(self._after)
        self.suits = functools.lru_cache(64)(self._has_alphabet)

    @functools.cached_property
    def _language_counts(self) -> list[WordCounts]:
        return list(map(WordCounts.of_language, self._languages))

    def load(self) -> None:
        """Read the languages now. That takes seconds, for which a live stream should not wait."""
        with suppress(ImportError):  # That is told once there are letters to spell.
            _ = self._language_counts

    @functools.cached_property
    def _sources(self) -> list[tuple[WordCounts, float]]:
        """The sources of words, each with the factor on its counts."""
        try:
            languages = self._language_counts
        except ImportError:
            tell("There is no prior over letters. Run `pip install wordfreq symspellpy`, or give --prior none.")
            languages = []
        n_own = sum(text.total for text in self._texts) or 1.0
        factor = _OWN_SHARE / (1 - _OWN_SHARE) * sum(language.total for language in languages) / n_own or 1.0
        return [*((language, 1.0) for language in languages), *((text, factor) for text in self._texts)]

    def _counts(self, before: str, starts: list[str]) -> Array:
        by_source = (factor * np.array(source.expected(before, starts)) for source, factor in self._sources)
        return sum(by_source, np.zeros(len(starts)))

    def _has_alphabet(self, symbols: Symbols) -> bool:
        letters = list({letter for letter in map(plain, symbols) if len(letter) == 1 and letter.isalpha()})
        return (
            len(letters) >= _FEWEST_LETTERS and self._counts("", letters).sum() > _COVERED * self._counts("", [""])[0]
        )

    def check_suits(self, symbols: Symbols) -> None:
        """Say once if a prior that was asked for has no effect."""
        if self._is_named and not self._has_told and not self.suits(symbols):
            self._has_told = True
            tell(f"--prior has no effect: the symbols {listing(symbols, 8)} are not the alphabet of its words.")

    def expected(self, words: Beliefs, symbols: Symbols) -> Array:
        """The probability of each symbol, where the word so far is in doubt."""
        return self._joint(words, symbols).sum(0)

    def updated(self, words: Beliefs, symbols: Symbols, posterior: Array) -> Beliefs:
        """The likeliest words so far, once one more letter has been read with this posterior."""
        joint = self._joint(words, symbols)
        joint *= posterior / joint.sum(0)
        earlier = list(words)
        later: Counter[str] = Counter()
        for row, column in np.argwhere(joint >= _NEGLIGIBLE * joint.max()):
            later[self.after(earlier[row], symbols[column])] += joint[row, column]
        likeliest = dict(later.most_common(_MOST_BELIEFS))
        return {word: weight / sum(likeliest.values()) for word, weight in likeliest.items()}

    def _joint(self, words: Beliefs, symbols: Symbols) -> Array:
        return np.array([weight * np.exp(self.log_probabilities(word, symbols)) for word, weight in words.items()])

    def _after(self, word: str, symbol: str) -> str:
        """The word so far, once a symbol follows it."""
        letter = plain(symbol)
        start = word.rpartition(" ")[2]
        if letter in _ENDS and letter != " ":
            return letter
        sources = [source for source, _ in self._sources]
        pair = f"{start} " if letter == " " else word + letter
        if " " in pair and any(source.pairs(pair) for source in sources):
            return pair
        if letter == " ":
            return ""
        is_known = len(letter) == 1 and any(source.words(start + letter) for source in sources)
        return start + letter if is_known else _UNKNOWN

    def _log_probabilities(self, word: str, symbols: Symbols) -> Array:
        """The log prior of each symbol after the ``word`` so far. A command has its even share, whatever the word."""
        even = np.full(len(symbols), 1 / len(symbols))
        if not self.suits(symbols):
            return np.log(even)
        letters, weights, is_letter = _grid(symbols)
        before, _, start = word.rpartition(" ")
        if start in _ENDS:  # A space follows a mark of punctuation.
            counts = self._counts("", [""]) * [plain(symbol) == " " for symbol in symbols]
        else:
            counts = weights * self._counts(before, [start + letter for letter in letters])
        known = (1 - _EVEN) * counts / (counts.sum() + _DOUBT)
        return np.log(np.where(is_letter, is_letter.mean() * (known + (1 - known.sum()) / is_letter.sum()), even))


@functools.lru_cache(64)
def _grid(symbols: Symbols) -> tuple[list[str], Array, NDArray[np.bool_]]:
    """What each symbol adds to a word, its share among those that add the same, and whether it is no command."""
    letters = list(map(plain, symbols))
    weights = np.array([_ENDS.get(letter, len(letter) == 1) / letters.count(letter) for letter in letters])
    return [" " if letter in _ENDS else letter for letter in letters], weights, ~np.isin(symbols, commands_in(symbols))


def prior_from(sources: Sequence[str] | None) -> LetterPrior | None:
    """The prior over letters that ``--prior`` asks for."""
    if NO_PRIOR not in (sources or ()):
        return LetterPrior(sources)
    if len(set(sources or ())) > 1:
        raise InputError(f"--prior {NO_PRIOR} turns the prior off. Give it alone.")
    return None
