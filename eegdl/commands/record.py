"""``eegdl record``: Lab Streaming Layer streams to a file that ``train`` and MNE read."""

import math
from collections.abc import Sequence
from contextlib import closing, suppress

from eegdl.client.inlets import tell
from eegdl.client.lsl import Source
from eegdl.client.stream_decoder import SILENCE
from eegdl.errors import InputError
from eegdl.io.recorder import NO_SIGNAL, Recorder, free_header
from eegdl.notes import say


def _record(source: Source, recorder: Recorder, idle: float, seconds: float) -> None:
    is_silent = False
    for chunk in source.chunks(idle):
        was_empty = not recorder.seconds
        recorder.take(chunk)
        if was_empty and recorder.seconds:
            tell(f"Recording to {recorder.path}. Ctrl-C ends it.")
        if recorder.seconds and is_silent != (chunk.silence > SILENCE):
            is_silent = not is_silent
            dropped = f"The headset sends nothing. The {recorder.seconds:.1f} s so far are kept, and it is waited for."
            tell(dropped if is_silent else "The headset is back, and the recording goes on.")
        if recorder.seconds >= seconds:
            return


def run(
    out: str,
    eeg: str | None,
    markers: Sequence[str] | None,
    channels: Sequence[str] | None,
    unit: str | None,
    idle: float,
    seconds: float | None,
) -> None:
    if seconds is not None and not seconds > 0:
        raise InputError(f"--seconds is a time above 0, not {seconds}.")
    recorder = Recorder(free_header(out))
    source = Source(eeg, markers or [None], channels, unit)
    with closing(recorder), suppress(KeyboardInterrupt):  # Ctrl-C is the usual end.
        _record(source, recorder, idle, seconds or math.inf)
    if not recorder.seconds:
        raise InputError("No sample came, so nothing was written.")
    if not source.has_markers:
        say("A stream of markers was never found.", "yellow")
    if recorder.n_without_signal:
        say(f"{recorder.n_without_signal} markers fell where there is no signal: see '{NO_SIGNAL}…'.", "yellow")
    say(f"{recorder.seconds:.1f} s, {recorder.n_markers} markers and {recorder.n_gaps} gaps: {recorder.path}")
