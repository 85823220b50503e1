"""The one error type for bad input, and helpers that word and print its messages."""

import codecs
import difflib
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterable
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_MESSAGES = 50
_NEAREST = "eegdl.nearest"  # The name of a handler of encoding errors.
_ASCII = str.maketrans({"–": "-", "−": "-", "×": "x", "µ": "u", "²": "2", "±": "+-", "…": "...", "→": "->"})


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message names it, the cause, and what to do."""


def listing(items: Iterable[object], most: int = 24) -> str:
    """Some items as text, ``a, b, c``, cut short after ``most`` of them."""
    names = [str(item) for item in items]
    if not names:
        return "none"
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def attempt_all(steps: Iterable[Callable[[], T]]) -> list[T]:
    """The result of each step. If any meet bad input, the rest are still tried, and one error gives every message."""
    results = []
    errors: list[InputError] = []
    for step in steps:
        try:
            results.append(step())
        except InputError as error:
            errors.append(error.with_traceback(None) if errors else error)  # A traceback keeps its data in memory.
    if len(errors) > 1:
        lines = [str(error) for error in errors[:_MOST_MESSAGES]]
        if len(errors) > len(lines):
            lines.append(f"And {len(errors) - len(lines):,} more.")
        raise InputError("\n  ".join([f"{len(errors):,} of {len(errors) + len(results):,} files fail:", *lines]))
    if errors:
        raise errors[0]
    return results


def nearest_name(name: object, known: Iterable[object], cutoff: float = 0.7) -> str | None:
    """The known name that ``name`` is most likely a slip for, if any is close. Case only breaks ties."""
    names = [str(candidate) for candidate in known]
    matches = difflib.get_close_matches(str(name).lower(), [text.lower() for text in names], n=1, cutoff=cutoff)
    spellings = [text for text in names if text.lower() in matches]
    return next(iter(difflib.get_close_matches(str(name), spellings, n=1, cutoff=0)), None)


def did_you_mean(name: object, known: Iterable[object]) -> str:
    """The hint `` Did you mean X?``, to follow a sentence; or nothing if no known name is close."""
    nearest = nearest_name(name, known)
    return f" Did you mean {nearest}?" if nearest else ""


def check_keys(what: str, keys: Iterable[object], known: Collection[str]) -> None:
    """Refuse settings that ``what`` does not have."""
    unknown = [key for key in keys if key not in known]
    if unknown:
        raise InputError(
            f"{what} has no setting {listing(unknown)}.{did_you_mean(unknown[0], known)} "
            f"Its settings are {listing(known, 60)}."
        )


def check_choice(what: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of ``choices``."""
    if value not in list(choices):
        hint = did_you_mean(value, choices) if isinstance(value, str) else ""
        raise InputError(f"Unknown {what} {value!r}.{hint} Choose among: {listing(choices)}.")


def check_count(what: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def new_file(out: str | Path) -> Path:
    """The file that ``--out`` names, which is refused before any work is done if it cannot be made."""
    file = Path(out).expanduser()
    if file.exists() or not file.absolute().parent.is_dir():
        raise InputError(f"{file} already exists, or its folder does not. Choose another --out.")
    return file


def is_taken(folder: Path) -> bool:
    """Whether anything but an empty folder is there."""
    return folder.exists() and (not folder.is_dir() or any(folder.iterdir()))


def check_new_folder(folder: Path) -> None:
    if is_taken(folder):
        raise InputError(f"{folder} already exists and is not empty. Nothing is overwritten: choose another --out.")


def need_torchaudio(user: str) -> None:
    """Import torchaudio, which refuses a torch of another version or another CUDA."""
    try:
        importlib.import_module("torchaudio.functional")
    except (ImportError, OSError, RuntimeError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"{user} needs torchaudio, which cannot be imported: {cause}. Install torch and torchaudio together, in "
            "one command and from one index, so that both are built for the same CUDA."
        ) from error


def need(module: str, extra: str) -> Any:
    """Import a package that only one of eegdl's extras installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which cannot be imported ({error}). It is in eegdl's extra '{extra}': in the "
            f'source folder, run pip install ".[{extra}]".'
        ) from error


def _nearest_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_ASCII)
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(_NEAREST, _nearest_ascii)


def printable(text: str, encoding: str) -> str:
    """The text with stand-ins for the characters that an encoding lacks."""
    return text.encode(encoding, _NEAREST).decode(encoding)


def _print_what_can_be() -> None:
    """Let the output stand in for characters that its encoding lacks.

    Redirected output has the system's code page on Windows, which may well lack a dash or µ.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors != _NEAREST and not stream.closed:
            stream.reconfigure(errors=_NEAREST)


def exit_status(command: Callable[[], object]) -> int:
    """Run a command: 0 for success, 2 for bad input, which is printed as one message, and 130 if interrupted."""
    _print_what_can_be()
    # A scheduler's SIGTERM unwinds the run as an exception does, so that it is marked as failed.
    hears_signals = threading.current_thread() is threading.main_thread()
    if hears_signals:
        previous_handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        command()
    except InputError as error:
        if os.environ.get("EEGDL_TRACEBACK"):
            raise
        print(f"eegdl: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        if hears_signals:
            signal.signal(signal.SIGTERM, previous_handler)
    return 0
