"""``eegdl replay``: recordings as Lab Streaming Layer streams, in place of a headset."""

import time
from collections.abc import Sequence

from eegdl.client.inlets import load_lsl
from eegdl.client.outlets import signal_outlet, text_outlet
from eegdl.commands.reader_options import reader_options
from eegdl.data.playback import BETWEEN, chunks_of, header_of
from eegdl.data.recordings import recordings_at
from eegdl.datasets.simulators import spell
from eegdl.errors import InputError
from eegdl.io.devices.brainvision import is_simulated_recording
from eegdl.io.tidy import signal_channels
from eegdl.notes import noting, say

_CHUNK = 0.04  # Seconds of signal in a push at normal speed.
_LINGER = 1.5  # Seconds for the last samples to reach their readers.


def run(path: str | None, text: str | None, name: str, speed: float, wait: bool, read: Sequence[str]) -> None:
    lsl = load_lsl()
    if path is not None and text is not None:
        raise InputError("Give a file, or --spell for the simulated speller, not both.")
    if not speed > 0:
        raise InputError(f"--speed is a multiple of real time above 0, not {speed}.")
    with noting():
        recordings = spell(text or "HELLO") if path is None else recordings_at(path, **reader_options(read))
        eeg = markers = None
        origin = played = began = 0.0
        for recording in recordings:
            raw = recording.raw()
            if eeg is None or markers is None:
                channels = signal_channels(raw)
                sfreq = raw.info["sfreq"]
                header = header_of(name, channels, sfreq, path is None or is_simulated_recording(path))
                eeg = signal_outlet(header, f"eegdl-replay-{name}-eeg")
                markers = text_outlet(f"{name}-markers", "Markers", f"eegdl-replay-{name}-markers")
                say(f"Streams: {name} ({len(channels)} channels at {sfreq:g} Hz) and {name}-markers.")
                if wait:
                    say("Waiting for a reader. --no-wait starts at once.")
                    while not eeg.wait_for_consumers(0.2):
                        pass
                    markers.wait_for_consumers(3.0)
                origin = lsl.local_clock()
                began = time.monotonic()
            if raw.info["sfreq"] != sfreq or not set(channels) <= set(raw.ch_names):
                raise InputError(f"{recording.name} has another rate or other channels than the first. Play it alone.")
            say(f"Playing {recording.name}: {raw.n_times / sfreq:.0f} s.")
            for chunk in chunks_of(raw, channels, origin + played, _CHUNK * speed):
                for stamp, marker in chunk.markers:
                    markers.push_sample([marker], stamp)
                if len(chunk.stamps):
                    due = began + (chunk.stamps[-1] - origin) / speed
                    time.sleep(max(0.0, due - time.monotonic()))
                    eeg.push_chunk(chunk.samples, chunk.stamps.tolist())
            played += raw.n_times / sfreq + BETWEEN
        time.sleep(_LINGER)
