"""The client's command line, which ``eegdl --help`` shows without importing NumPy."""

import argparse
import math
from pathlib import Path

CONFIDENCE = 0.99


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def add_decision_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", type=names, metavar="A,B", help="the markers that start a window (default: the model's, or all)")
    add("--symbols", type=names, metavar="A,B", help="the symbols to choose among (default: those of training)")
    add("--confidence", type=float, default=CONFIDENCE, metavar="P", help="choose at this posterior (%(default)s)")
    add("--pause", type=float, metavar="SECONDS", help="a trial ends after this long with no flash")


def add_stream_options(parser: argparse.ArgumentParser, beside: Path | None = None) -> None:
    add = parser.add_argument
    add("bundle", metavar="BUNDLE", nargs="?" if beside else None, default=beside, help="a folder from eegdl export")
    add("--eeg", metavar="NAME", help="the name or source of the signal's stream (default: the one of type EEG)")
    add("--markers", metavar="NAME", help="the same for the markers (default: the one of type Markers)")
    add("--outlet", metavar="NAME", default="eegdl-decisions", help="the stream of decisions (%(default)s)")
    add("--channels", type=names, metavar="A,B", help="names for all the stream's channels, if it has none")
    add("--unit", choices=["uV", "mV", "V"], help="the signal's unit, if the stream does not state it")
    add("--idle", type=float, default=math.inf, metavar="SECONDS", help="end after this long with no sample")
    add_decision_options(parser)
