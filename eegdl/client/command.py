"""``eegdl stream``, which is also the program in a bundle's ``client.pyz``."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from eegdl.client.bundle import Bundle
from eegdl.client.decisions import Decider
from eegdl.client.inlets import Inlet, marker_rank, signal_rank
from eegdl.client.lsl import listen, publish
from eegdl.client.options import add_stream_options
from eegdl.client.stream_buffer import Cutter
from eegdl.errors import exit_status


def run(
    bundle: str,
    eeg: str | None,
    markers: str | None,
    outlet: str,
    channels: Sequence[str] | None,
    unit: str | None,
    idle: float,
    only: Sequence[str] | None,
    **deciding: Any,
) -> None:
    model = Bundle(bundle)
    cutter = Cutter(model, only)
    decider = Decider(model, **deciding)
    eeg_inlet = Inlet("EEG", eeg, "--eeg", signal_rank)
    marker_inlet = Inlet("Markers", markers, "--markers", marker_rank) if cutter.step is None else None
    publish(listen(cutter, decider, eeg_inlet, marker_inlet, channels, unit, idle), outlet)


def main() -> None:
    parser = argparse.ArgumentParser("client.pyz", description="Decode LSL streams, and print decisions as JSON.")
    add_stream_options(parser, beside=Path(sys.argv[0]).absolute().parent)
    sys.exit(exit_status(lambda: run(**vars(parser.parse_args()))))
