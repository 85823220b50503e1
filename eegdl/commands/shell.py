"""Commands that are printed for the user to paste into a shell."""

import os
import re
import shlex
from collections.abc import Iterable

_IS_WINDOWS = os.name == "nt"
_PLAIN = re.compile(r"[\w+=:./-]+")
_ACTIVE_IN_DOUBLE_QUOTES = re.compile(r'[$`"!]|\\(\\|$)')  # In a POSIX shell.


def _quoted(word: str) -> str:
    if _PLAIN.fullmatch(word):
        return word
    if not _IS_WINDOWS:
        return shlex.quote(word) if _ACTIVE_IN_DOUBLE_QUOTES.search(word) else f'"{word}"'
    # Windows takes backslashes as they are, except before a quote.
    return '"' + re.sub(r'(\\*)("|$)', lambda match: 2 * match[1] + r"\"" * len(match[2]), word) + '"'


def command_line(words: Iterable[str]) -> str:
    """The words, in double quotes where they need any. Those are the only quotes that cmd.exe knows."""
    return " ".join(map(_quoted, words))
