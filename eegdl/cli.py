"""The ``eegdl`` command. It imports nothing heavy until it knows what to run."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence

from eegdl import InputError, __version__

__all__ = ["main"]

_SHARED = """
  data.path=PATH          a file, folder, glob or table of recordings (default: simulated data)
  'data.events={1:a,2:b}' marker to class
  'data.channels=[Cz,Pz]' the channels to use
  seed=0  output_dir=DIR

--cfg job prints every setting and its value; -m runs each combination of comma-separated values.
"""
_COMMANDS = {
    "train": (
        "cross-validate a decoder and its baselines, then fit the final decoder",
        """
  experiment=NAME         p300 (default), p300_wavelet, p300_wavelet_published, connectivity, spectral
  split=NAME              within_subject, by_recording, by_subject, holdout (default: one that suits the data)
  model=NAME              mlp, wavelet, plv, plv_learned, tangent, band_power
  optimizer=NAME          adamw, adamw_light, rprop, lm
  'baselines=[lda,xdawn]' among lda, svm_linear, svm_rbf, pearson, xdawn; or all, features, none
  logger=NAME             wandb (offline unless logger.mode=online), csv""",
    ),
    "analyze": ("run statistics with no classifier", "\n  analysis=NAME           wavelet_choice"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="eegdl", description="Differentiable EEG decoders, from raw signal to decision."
    )
    parser.add_argument("--version", action="version", version=f"eegdl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (summary, overrides) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            usage=f"eegdl {name} [--config FILE] [KEY=VALUE ...]",
            epilog=f"common overrides:{overrides}{_SHARED}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument("--config", metavar="FILE", help="start from a run's config.yaml")
    summary = "show what is read from some files, and a train command that fits them"
    command = commands.add_parser("inspect", help=summary, description=f"{summary.capitalize()}.")
    command.add_argument("path", metavar="PATH", help="a file, folder, glob or table of recordings")
    command.add_argument(
        "--read", action="append", default=[], metavar="NAME=VALUE", help="an option of the reader, such as sfreq=250"
    )
    command.add_argument("--json", action="store_true", help="print JSON")
    return parser


def _run(argv: Sequence[str] | None) -> None:
    options, rest = _parser().parse_known_args(argv)
    if options.command == "inspect":
        _parser().parse_args(argv)
        from eegdl.workflows._inspect import run

        run(options.path, options.read, options.json)
    else:
        from eegdl.workflows._launch import launch

        launch(options.command, rest, options.config)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 for success, 2 for bad input, 130 if interrupted."""
    # A scheduler's SIGTERM unwinds the run as an exception does, so that it is marked as failed.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        _run(argv)
    except InputError as error:
        if os.environ.get("EEGDL_TRACEBACK"):
            raise
        print(f"eegdl: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0
