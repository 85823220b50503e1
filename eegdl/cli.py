"""The ``eegdl`` command. It imports nothing heavy until it knows what to run."""

import argparse
import gc
import importlib
import textwrap
from collections.abc import Sequence
from typing import Any

from eegdl import __version__
from eegdl.client.options import (
    add_confidence_option,
    add_control_options,
    add_idle_option,
    add_prior_option,
    add_signal_options,
    add_stream_options,
    add_trial_options,
    names,
)
from eegdl.config.shipped import config_names
from eegdl.errors import exit_status
from eegdl.pace import showing_pace

__all__ = ["main"]

_PATH = "a file, folder, glob or table of recordings"
_SHARED = """
  data.path=PATH          a file, folder, glob or table of recordings (default: simulated data)
  'data.events={1:a,2:b}' marker to class
  'data.channels=[Cz,Pz]' the channels to use
  seed=0  output_dir=DIR

--cfg job prints every setting and its value; -m runs each combination of comma-separated values.
"""
_GROUPS = {
    "train": (
        "experiment",
        "task",
        "data",
        "split",
        "model",
        "optimizer",
        "scheduler",
        "augment",
        "baselines",
        "trainer",
        "logger",
        "launcher",
    ),
    "sweep": ("experiment", "data", "split", "model", "trainer"),
    "analyze": ("analysis",),
}
_COMMANDS = {
    "train": (
        "cross-validate a decoder and its baselines, then fit the final decoder",
        "  'baselines=[lda,xdawn]'  audit=true  init_from=RUN  resume=true  jobs=4 job=0\n"
        "  pool=true  align=true  'split.test_on=[4,5]'  'learning_curve=[15,60]'\n"
        "  +trainer.NAME=VALUE     any argument of Lightning's Trainer\n"
        "  +callbacks.NAME._target_=CLASS  +loss._target_=CLASS  +optimizer._target_=CLASS",
    ),
    "sweep": (
        "search settings on validation data, and score the winner once",
        "  sweep.trials=20  sweep.workers=2  '+space.optimizer.batch_size.choice=[32,64]'  resume=true",
    ),
    "analyze": ("run statistics with no classifier", "  data.label=COLUMN       each person's group"),
}


def _choices(command: str) -> str:
    lines = (f"{group}= {', '.join(config_names(group))}" for group in _GROUPS[command])
    return "\n".join(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="      ") for line in lines)


def _seconds(text: str) -> list[float]:
    return list(map(float, names(text)))


def _add_command(commands: Any, name: str, summary: str, reads_files: bool = False) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    if reads_files:
        about = "an option of the reader, such as sfreq=250"
        command.add_argument("--read", action="append", default=[], metavar="NAME=VALUE", help=about)
    return command


def _add_hydra_commands(commands: Any) -> None:
    for name, (summary, overrides) in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}.",
            usage=f"eegdl {name} [--config FILE] [KEY=VALUE ...]",
            epilog=f"choices:\n{_choices(name)}\n\ncommon overrides:\n{overrides}{_SHARED}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument("--config", metavar="FILE", help="start from a run's config.yaml")


def _add_evaluate(commands: Any) -> None:
    command = commands.add_parser(
        "evaluate",
        help="score a trained run on labelled recordings",
        description="Score a trained run or checkpoint on labelled recordings, which are read as the run's were.",
        usage="eegdl evaluate RUN [--import MODULE] data.path=PATH [KEY=VALUE ...]",
        epilog="common overrides:\n  data.path=PATH  'data.events={1:a,2:b}'  subject=NAME  output_dir=DIR",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_argument("path", metavar="RUN", help="a run folder, or a checkpoint")
    _add_import_option(command)


def _add_compare(commands: Any) -> None:
    summary = "set the models of finished runs side by side, with their differences paired over subjects"
    option = _add_command(commands, "compare", summary).add_argument
    option("runs", metavar="RUN", nargs="+", help="a run folder, or a folder of runs such as a multirun's")
    option("--out", required=True, metavar="DIR", help="a new folder for the tables and the report")
    option("--metric", metavar="NAME", help="such as accuracy or mae (default: auc, or r2 for a regression)")


def _add_import_option(command: argparse.ArgumentParser) -> None:
    about = "a module that defines your own stage or network"
    command.add_argument("--import", dest="imports", action="append", default=[], metavar="MODULE", help=about)


def _add_inspect(commands: Any) -> None:
    summary = "show what is read from some files, and a train command that fits them"
    option = _add_command(commands, "inspect", summary, reads_files=True).add_argument
    option("path", metavar="PATH", help=_PATH)
    option("--json", dest="as_json", action="store_true", help="print JSON")


def _add_export(commands: Any) -> None:
    command = _add_command(commands, "export", "write a run's model as a bundle that runs with no torch")
    option = command.add_argument
    option("path", metavar="RUN", help="a run folder, a checkpoint, or pretrained:imagery")
    option("--out", required=True, metavar="DIR", help="a new or empty folder")
    option("--channels", type=names, metavar="A,B", help="for a model of any channels, those of the headset")
    option("--format", choices=["onnx", "pt2"], default="onnx", help="pt2 adds a torch.export program")
    option("--model", metavar="NAME", help="a baseline, in place of the decoder")
    option("--data", metavar="PATH", help="the recordings to check it on, if the run's own have moved")
    _add_model_options(command)


def _add_predict(commands: Any) -> None:
    command = _add_command(commands, "predict", "score recordings with a bundle", reads_files=True)
    option = command.add_argument
    option("bundle", metavar="BUNDLE", help="a folder from eegdl export")
    option("path", metavar="FILE", help=_PATH)
    option("--out", metavar="CSV", help="a new file, which gets a row for each window")
    option("--events", metavar="PATH", help="a new .tsv or .edf file for the detected seizures, or a folder for many")
    option("--events-format", choices=["tsv", "edf"], help="in a folder: SzCORE's tables (tsv), or EDF+ annotations")
    add_trial_options(command)
    add_confidence_option(command)
    add_control_options(command)


def _add_model_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--subject", metavar="NAME", help="one subject's model, from a run that scored such models")
    _add_import_option(command)


def _add_spell(commands: Any) -> None:
    command = _add_command(commands, "spell", "read a speller's recordings with no labels", reads_files=True)
    option = command.add_argument
    option("path", metavar="FILE", help=_PATH)
    option("--out", required=True, metavar="CSV", help="a new file, which gets a row for each letter")
    option("--model", metavar="RUN", help="a run folder, checkpoint or bundle to start from (default: none)")
    option("--repetitions", type=int, metavar="N", help="use only the first N of each flash in a trial")
    _add_model_options(command)
    add_trial_options(command)
    add_prior_option(command)


def _add_scan(commands: Any) -> None:
    summary = "find responses with no markers, by sliding a trained decoder"
    command = _add_command(commands, "scan", summary, reads_files=True)
    option = command.add_argument
    option("model", metavar="RUN", help="a run folder or checkpoint; with --threshold, a bundle too")
    option("path", metavar="FILE", help=_PATH)
    option("--out", required=True, metavar="CSV", help="a new file, which gets a row for each detection")
    about = "the share of detections that must be right in the training recordings (%(default)s)"
    option("--precision", type=float, default=0.8, metavar="P", help=about)
    option("--threshold", type=float, metavar="P", help="or the decoder's own probability at which to detect")
    option("--data", metavar="PATH", help="the run's training recordings, if they have moved")
    _add_model_options(command)


def _add_record(commands: Any) -> None:
    command = _add_command(commands, "record", "write LSL streams to a file that train and MNE read")
    option = command.add_argument
    option("--out", required=True, metavar="FILE", help="a new BrainVision header, such as session.vhdr")
    add_signal_options(command)
    option("--markers", type=names, metavar="A,B", help="the streams of markers (default: the one of type Markers)")
    option("--seconds", type=float, help="end after this much signal (default: at Ctrl-C)")
    add_idle_option(command)


def _add_speller(commands: Any) -> None:
    command = _add_command(commands, "speller", "open a P300 speller in the browser: calibrate, train and type")
    option = command.add_argument
    option("bundle", metavar="BUNDLE", nargs="?", help="a model to spell with, or the folder of an earlier sitting")
    about = "use a simulated headset, whose wearer means to type this (%(const)s)"
    option("--simulate", nargs="?", const="HELLO", metavar="TEXT", help=about)
    option("--out", metavar="DIR", help="a new folder for the recordings and the model (default: in checkpoints)")
    option("--copy", default="BRAINWAVE", metavar="TEXT", help="what is copied in calibration (%(default)s)")
    option("--repetitions", type=int, default=10, metavar="N", help="of each flash in a letter, at most (%(default)s)")
    option("--interval", type=float, default=0.175, metavar="SECONDS", help="from flash to flash (%(default)s)")
    option("--screen-delay", type=float, default=0.0, metavar="SECONDS", help="from a frame to its light (0)")
    option("--learn", action="store_true", help="let a model go on learning from the flashes, with no labels")
    about = "an override for eegdl train, such as model=mlp"
    option("--train", dest="overrides", action="append", default=[], metavar="KEY=VALUE", help=about)
    option("--port", type=int, default=0, help="on 127.0.0.1 (default: any that is free)")
    option("--no-browser", dest="browser", action="store_false", help="print the page's address, and do not open it")
    add_confidence_option(command)
    add_prior_option(command)
    add_signal_options(command)


def _add_stream(commands: Any) -> None:
    summary = "decode LSL streams with a bundle, and give each decision as a line of JSON"
    add_stream_options(_add_command(commands, "stream", summary))


def _add_replay(commands: Any) -> None:
    summary = "play recordings as LSL streams, in place of a headset"
    option = _add_command(commands, "replay", summary, reads_files=True).add_argument
    option("path", nargs="?", metavar="FILE", help=f"{_PATH} (default: a simulated speller)")
    option("--spell", dest="text", metavar="TEXT", help="what the simulated speller spells (HELLO)")
    option("--name", default="eegdl-replay", help="the signal's stream; NAME-markers has the markers (eegdl-replay)")
    option("--speed", type=float, default=1.0, help="a multiple of real time")
    option("--no-wait", dest="wait", action="store_false", help="start before a reader has connected")


def _add_template_action(actions: Any, name: str, summary: str) -> argparse.ArgumentParser:
    action = _add_command(actions, name, summary, reads_files=True)
    option = action.add_argument
    option("path", nargs="?", metavar="FILE", help="a recording (default: a simulated headset)")
    option("--library", metavar="FILE", help="the library, such as p7.npz")
    option("--markers", type=names, metavar="A,B", help="the markers of the stimuli (default: those named target)")
    option("--times", type=_seconds, metavar="S,S", help="or their times, in seconds")
    option("--out", metavar="DIR", help="a new folder for the report")
    return action


def _add_templates(commands: Any) -> None:
    command = _add_command(commands, "templates", "find P300s with no markers, by their likeness to templates")
    actions = command.add_subparsers(dest="action", required=True, metavar="ACTION")

    option = _add_template_action(actions, "add", "add the responses to known stimuli to a library").add_argument
    option("--channel", help="for a new library, its channel (P7)")
    option("--height", type=float, default=3.0, metavar="SD", help="the least peak of a template (3)")
    switch = argparse.BooleanOptionalAction
    option("--remove-eyes", action=switch, help="for a new library, take out eye components by ICA (no)")
    option("--robust", action=switch, help="for a new library, scale by the median deviation (yes)")

    option = _add_template_action(actions, "detect", "find their like").add_argument
    option("--threshold", type=float, default=0.7, metavar="R", help="the least correlation (0.7)")
    option("--clusters", type=int, default=3, metavar="K", help="of the k-means gate; 1 for none (3)")
    option("--with", dest="second", metavar="FILE", help="keep what a second recording of these stimuli has too")
    option("--tolerance", type=float, default=0.2, metavar="SECONDS", help="how closely the two must agree (0.2)")
    about = "the seconds after a stimulus in which a detection is right (0 1)"
    option("--latency", type=float, nargs=2, default=[0.0, 1.0], metavar=("FROM", "TO"), help=about)
    option("--add", action="store_true", help="add the confirmed detections to the library")


def _add_store(commands: Any) -> None:
    command = _add_command(commands, "store", "show what the store of signals and features holds, or trim it")
    command.add_argument("folder", nargs="?", help="by default $EEGDL_CACHE, or ~/.cache/eegdl")
    command.add_argument("--list", action="store_true", dest="lists", help="show each entry, the latest used first")
    command.add_argument("--keep-gb", type=float, metavar="GB", help="remove all but the latest used entries that fit")


def _add_doctor(commands: Any) -> None:
    command = _add_command(commands, "doctor", "show the versions and devices, and check and time the operations there")
    command.add_argument("--quick", action="store_true", help="check, and do not time")


def _parser() -> argparse.ArgumentParser:
    description = "Differentiable EEG decoders, from raw signal to decision."
    parser = argparse.ArgumentParser(prog="eegdl", description=description)
    parser.add_argument("--version", action="version", version=f"eegdl {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_hydra_commands(commands)
    _add_evaluate(commands)
    _add_compare(commands)
    _add_inspect(commands)
    _add_export(commands)
    _add_predict(commands)
    _add_stream(commands)
    _add_replay(commands)
    _add_record(commands)
    _add_speller(commands)
    _add_spell(commands)
    _add_scan(commands)
    _add_templates(commands)
    _add_store(commands)
    _add_doctor(commands)
    return parser


@showing_pace()
def _run(argv: Sequence[str] | None) -> None:
    options, rest = _parser().parse_known_args(argv)
    if options.command in _COMMANDS:
        importlib.import_module("eegdl.commands.launch").launch(options.command, rest, options.config)
        return
    if options.command == "evaluate":
        importlib.import_module("eegdl.commands.evaluate").start(options.path, options.imports, rest)
        return
    arguments = vars(_parser().parse_args(argv))
    command = arguments.pop("command")
    module = "eegdl.client.command" if command == "stream" else f"eegdl.commands.{command}"
    importlib.import_module(module).run(**arguments)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Args:
        argv: Its words, such as ``["train", "seed=1"]``. By default, those of the command line.

    Returns:
        The exit status: 0 for success, 2 for bad input, 130 if interrupted.
    """
    if argv is not None:
        return exit_status(lambda: _run(argv))
    # Importing torch makes millions of objects, which Python would otherwise keep searching for garbage, even at exit.
    gc.set_threshold(100_000)
    status = exit_status(lambda: _run(argv))
    gc.freeze()
    return status
