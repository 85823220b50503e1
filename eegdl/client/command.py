"""``eegdl stream``, which is also the program in a bundle's ``client.pyz``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegdl.client.bundle import Bundle
from eegdl.client.decisions import Decider
from eegdl.client.learner import Learner
from eegdl.client.letter_prior import prior_from
from eegdl.client.lsl import Source
from eegdl.client.options import add_stream_options, control_settings
from eegdl.client.outlets import publish
from eegdl.client.stream_decoder import StreamDecoder
from eegdl.client.transcript import Transcript
from eegdl.errors import InputError, exit_status


def run(
    bundle: str | None,
    learn: bool,
    eeg: str | None,
    markers: str | None,
    outlet: str,
    channels: Sequence[str] | None,
    unit: str | None,
    idle: float,
    only: Sequence[str] | None,
    prior: Sequence[str] | None,
    **deciding: Any,
) -> None:
    if bundle is None and not learn:
        raise InputError("Give a bundle from `eegdl export`, or --learn to spell with no model.")
    model = None if bundle is None else Bundle(bundle)
    control = control_settings(deciding)
    if control and learn:
        raise InputError("--threshold, --smoothing and --dwell are for commands, and --learn spells. Leave one out.")
    words = prior_from(prior)
    deciding["text"] = Transcript(words)
    decider = Decider(model, control=control, **deciding) if model and not learn else Learner(model, **deciding)
    is_sliding = model is not None and model.metadata["step"] is not None
    if words and decider.is_choosing:
        words.load()
    source = Source(eeg, [] if is_sliding else [markers], channels, unit)
    events = StreamDecoder(decider, only).decode(source.chunks(idle))
    publish(events, outlet, decider.control if isinstance(decider, Decider) else None)
    if not source.has_markers:
        raise InputError("No marker stream was found, and one is needed. Name it with --markers.")


def main() -> None:
    parser = argparse.ArgumentParser("client.pyz", description="Decode LSL streams, and print decisions as JSON.")
    add_stream_options(parser, beside=Path(sys.argv[0]).absolute().parent)
    sys.exit(exit_status(lambda: run(**vars(parser.parse_args()))))
