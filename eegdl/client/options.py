"""The client's command line, which ``eegdl --help`` shows without importing NumPy."""

import argparse
import math
from pathlib import Path
from typing import Any

from eegdl.client.flashes import flash_codes
from eegdl.errors import InputError

CONFIDENCE = 0.99
PRIOR = "en"
NO_PRIOR = "none"


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _codes(text: str) -> dict[str, str]:
    pairs = [pair.partition(":") for pair in names(text.strip("{}"))]
    is_mapping = all(code and symbols for code, _, symbols in pairs)
    try:
        return flash_codes({code: symbols for code, _, symbols in pairs} if is_mapping else text, "value")
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_confidence_option(parser: argparse.ArgumentParser) -> None:
    about = "choose at this posterior (%(default)s)"
    parser.add_argument("--confidence", type=float, default=CONFIDENCE, metavar="P", help=about)


def add_prior_option(parser: argparse.ArgumentParser) -> None:
    about = f"the words to expect: a language ({PRIOR}), a text file, or {NO_PRIOR}; give it again for several"
    parser.add_argument("--prior", action="append", metavar="WORDS", help=about)


def add_control_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "continuous control", "For sliding windows. By default, as in training."
    ).add_argument
    add("--threshold", type=float, metavar="P", help="a command starts at this probability,")
    add("--smoothing", type=float, metavar="SECONDS", help="averaged over this time,")
    add("--dwell", type=float, metavar="SECONDS", help="once it has held for this long")


def control_settings(arguments: dict[str, Any]) -> dict[str, float]:
    """Take the control rule's options out of a command's arguments, and return the ones that were given."""
    values = {name: arguments.pop(name) for name in ("threshold", "smoothing", "dwell")}
    return {name: value for name, value in values.items() if value is not None}


def add_trial_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", type=names, metavar="A,B", help="the markers that start a window (default: the model's, or all)")
    add("--symbols", type=names, metavar="A,B", help="the symbols to choose among (default: those of training)")
    add("--flashes", type=_codes, metavar="CODES", help="columns_rows, rows_columns, or such as 1:ABC,2:DEF")
    add("--pause", type=float, metavar="SECONDS", help="a trial ends after this long with no flash")


def add_signal_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--eeg", metavar="NAME", help="the name or source of the signal's stream (default: the one of type EEG)")
    add("--channels", type=names, metavar="A,B", help="the channels to take, or names for all or for those of EEG")
    add("--unit", choices=["uV", "mV", "V"], help="the signal's unit, if the stream does not state it")


def add_idle_option(parser: argparse.ArgumentParser) -> None:
    about = "end after this long with no sample, once one has come"
    parser.add_argument("--idle", type=float, default=math.inf, metavar="SECONDS", help=about)


def add_stream_options(parser: argparse.ArgumentParser, beside: Path | None = None) -> None:
    add = parser.add_argument
    add("bundle", metavar="BUNDLE", nargs="?", default=beside, help="a folder from eegdl export")
    add("--learn", action="store_true", help="spell, and learn from the flashes with no labels; a bundle is the start")
    add_signal_options(parser)
    add("--markers", metavar="NAME", help="the name or source of the markers (default: the one of type Markers)")
    add("--outlet", metavar="NAME", default="eegdl-decisions", help="the stream of decisions (%(default)s)")
    add_idle_option(parser)
    add_trial_options(parser)
    add_confidence_option(parser)
    add_prior_option(parser)
    add_control_options(parser)
