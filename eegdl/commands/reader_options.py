"""The ``--read`` options of a command."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import yaml

from eegdl.errors import InputError, listing


def reader_options(reading: Sequence[str]) -> dict[str, Any]:
    wrong = [word for word in reading if "=" not in word]
    if wrong:
        raise InputError(f"--read takes NAME=VALUE, such as sfreq=250, not {wrong[0]!r}.")
    try:
        texts = dict(word.split("=", 1) for word in reading)
        return {name: yaml.safe_load(text) for name, text in texts.items()}
    except yaml.YAMLError as error:
        raise InputError(f"Cannot read the options {listing(reading)}. Write a list as ch_names=[Cz,Pz].") from error


@contextmanager
def with_read_option() -> Iterator[None]:
    """Let errors name a reader's option as these commands take it, and not as ``train`` does."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("+data.read.", "--read ")) from error
