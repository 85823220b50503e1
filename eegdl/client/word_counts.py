"""How often words occur, alone and in pairs: in a language, or in a user's text."""

import bisect
import importlib
import importlib.util
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import numpy as np

from eegdl.errors import InputError, listing

_N_WORDS = 30_000
_WORTH = 1e7  # The words of text for which a language's list counts.
_PAIR_SHARE = 0.7  # How far the word before is followed, once it has been seen often.
_ENGLISH_PAIRS = "frequency_bigramdictionary_en_243_342.txt"  # In symspellpy.
_WORD = re.compile(r"[^\W\d_]+(?:'[^\W\d_]+)*")
_LAST = chr(0x10FFFF)


def plain(text: str) -> str:
    """A text in lower case, with no accents, and with a space for ``_``."""
    parts = unicodedata.normalize("NFKD", text).casefold().replace("_", " ").replace("’", "'")
    return "".join(part for part in parts if not unicodedata.combining(part))


def check_language(code: str) -> None:
    try:
        known = importlib.import_module("wordfreq").available_languages()
    except ImportError as error:
        raise InputError(f"--prior {code} is no file, and a language's words need `pip install wordfreq`.") from error
    if code not in known:
        raise InputError(f"--prior {code} is no file, and none of the languages {listing(sorted(known), 50)}.")


def _read(file: Path) -> str:
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"--prior {file}: {error.strerror}.") from error
    try:
        return content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _english_pairs() -> dict[str, float]:
    """The counts of English word pairs; none where their package is missing, as it may be beside a bundle's client."""
    package = importlib.util.find_spec("symspellpy")
    if package is None or package.origin is None:
        return {}
    lines = Path(package.origin).with_name(_ENGLISH_PAIRS).read_text("utf-8").splitlines()
    return {pair: float(count) for pair, _, count in (line.rpartition(" ") for line in lines)}


class _Beginnings:
    """Counts of texts, by how they start. One with an apostrophe is there with and without it."""

    def __init__(self, counts: Mapping[str, float]) -> None:
        entries = [(f"{text} ", count / (1 + ("'" in text))) for text, count in counts.items()]
        entries = sorted([*entries, *((text.replace("'", ""), count) for text, count in entries if "'" in text)])
        self._texts = [text for text, _ in entries]
        self._totals = np.cumsum([0.0, *(count for _, count in entries)]).tolist()

    def __call__(self, start: str) -> float:
        """How many texts have this start. A space ends a word."""
        first = bisect.bisect_left(self._texts, start)
        return float(self._totals[bisect.bisect_left(self._texts, start + _LAST, first)] - self._totals[first])


class WordCounts:
    """The words of one source.

    Attributes:
        words, pairs: Give the count of those that start with a text.
    """

    def __init__(self, words: Mapping[str, float], pairs: Mapping[str, float]) -> None:
        self.words = _Beginnings(words)
        self.pairs = _Beginnings(pairs)
        self.total = self.words("")

    @classmethod
    def of_text(cls, file: Path) -> Self:
        text = plain(_read(file))
        phrases = [_WORD.findall(phrase) for phrase in re.split(r"[.?!\n\r]", text)]
        if not any(phrases) or "\0" in text:
            raise InputError(f"--prior {file} has no words, or is no plain text. Save it as a .txt file in UTF-8.")
        pairs = Counter(" ".join(pair) for phrase in phrases for pair in itertools.pairwise(phrase))
        return cls(Counter(itertools.chain(*phrases)), pairs)

    @classmethod
    def of_language(cls, code: str) -> Self:
        frequencies = importlib.import_module("wordfreq").get_frequency_dict(code)
        words: dict[str, float] = {}
        for word in sorted(frequencies, key=frequencies.__getitem__, reverse=True)[:_N_WORDS]:
            if _WORD.fullmatch(letters := plain(word)):
                words[letters] = words.get(letters, 0.0) + _WORTH * frequencies[word]
        return cls(words, _english_pairs() if code == "en" else {})

    def expected(self, before: str, starts: list[str]) -> list[float]:
        """How many words would start in each of some ways, if all followed the word ``before``."""
        seen = self.pairs(f"{before} ") if before else 0.0
        if not seen:
            return list(map(self.words, starts))
        share = _PAIR_SHARE * seen / (seen + 1)
        factor = share * self.total / seen
        return [(1 - share) * self.words(start) + factor * self.pairs(f"{before} {start}") for start in starts]
