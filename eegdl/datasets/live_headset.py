"""A simulated headset on Lab Streaming Layer, whose wearer looks at the speller's flashes."""

import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from eegdl.client.flashes import COPY, LETTER
from eegdl.client.inlets import load_lsl
from eegdl.client.outlets import signal_outlet
from eegdl.data.playback import header_of
from eegdl.datasets.simulators import SpellingPerson

_AMPLITUDE = 20.0  # µV: far above a real P300, so that a trial takes seconds.
_BACKGROUND = 300.0  # Seconds, which are played forwards and backwards in turn.
_CHUNK = 0.04  # Seconds between two pushes.
_LAG = 0.1  # Seconds by which samples are held back, so that a flash's marker is there before its response.
_AHEAD = 30.0  # Seconds for which responses can be planned.


class _Wearer:
    """Attends to the symbol that is to be copied, and otherwise to the letters of a text in turn."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._attended = ""
        self._rng = np.random.default_rng(0)
        self._person = SpellingPerson(0, 0, _AMPLITUDE)
        self.cap = self._person.cap
        background = self.cap.background(self._rng, self.cap.times(_BACKGROUND)).T
        self._background = np.concatenate([background, background[::-1]])
        self._responses = np.zeros((round(_AHEAD * self.cap.sfreq), len(self.cap.sites)))  # A ring.
        self.n_played = 0

    def see(self, sample: int, marker: str) -> None:
        if marker.startswith(COPY):
            self._attended = marker.removeprefix(COPY)
        elif marker.startswith(LETTER):
            self._attended = self._text[(int(marker.removeprefix(LETTER)) - 1) % len(self._text)]
        elif not marker.startswith("#"):
            response = self._person.response(self._rng, self._attended in list(marker.partition("/")[0])).T
            samples = sample + np.arange(len(response))
            is_to_come = samples >= self.n_played
            self._responses[samples[is_to_come] % len(self._responses)] += response[is_to_come]

    def play(self, samples: np.ndarray) -> np.ndarray:
        ring = samples % len(self._responses)
        x = self._background[samples % len(self._background)] + self._responses[ring]
        self._responses[ring] = 0
        self.n_played += len(samples)
        return x


def _stream(text: str, source: str, markers: str, stop: threading.Event) -> None:
    lsl = load_lsl()
    wearer = _Wearer(text)
    sfreq = wearer.cap.sfreq
    found: list[object] = []
    while not found and not stop.is_set():
        found = lsl.resolve_byprop("source_id", markers, timeout=1.0)
    if not found:
        return
    inlet = lsl.StreamInlet(found[0])
    inlet.open_stream()
    outlet = signal_outlet(header_of("simulated headset", list(wearer.cap.sites), sfreq, simulated=True), source)
    origin = lsl.local_clock()
    while not stop.wait(_CHUNK):
        due = np.arange(wearer.n_played, int((lsl.local_clock() - _LAG - origin) * sfreq))
        for (marker,), stamp in zip(*inlet.pull_chunk(0.0), strict=True):
            wearer.see(round((stamp - origin) * sfreq), marker)
        if len(due):
            outlet.push_chunk(wearer.play(due), (origin + due / sfreq).tolist())


@contextmanager
def simulated_headset(text: str, markers: str) -> Iterator[str]:
    """Stream while the block lasts, in answer to the markers of that source. Yields the stream's own source."""
    source = f"eegdl-simulated-{uuid.uuid4().hex[:8]}"
    stop = threading.Event()
    thread = threading.Thread(target=_stream, args=(text, source, markers, stop), daemon=True)
    thread.start()
    try:
        yield source
    finally:
        stop.set()
        thread.join(3.0)
