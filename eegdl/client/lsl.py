"""The live loop: from Lab Streaming Layer's inlets to decisions."""

import json
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from eegdl.client.bundle import Bundle
from eegdl.client.decisions import Decider, Event
from eegdl.client.inlets import Inlet, load_lsl, tell
from eegdl.client.markers import MarkerDecoder
from eegdl.client.stream_buffer import Cut, Cutter
from eegdl.errors import InputError, check_choice, listing

UNITS = {"uv": 1.0, "µv": 1.0, "μv": 1.0, "microvolt": 1.0, "mv": 1e3, "millivolt": 1e3, "v": 1e6, "volt": 1e6}
UNITS |= {"-6": 1.0, "-3": 1e3, "0": 1e6}  # Powers of ten of a volt, as MNE-LSL writes them.
_POLL = 0.005
_FAR = 60.0  # Seconds between a new marker and the newest sample that no delay explains.
_ENOUGH_MARKERS = 5  # To say that none of them starts a window.
_SILENCE = 2.0  # Seconds with no sample after which windows stop waiting for their margin.


def _layout(eeg: Inlet, bundle: Bundle, channels: Sequence[str] | None, unit: str | None) -> tuple[list[int], Any]:
    """Where the model's channels are in a stream, and what takes each to microvolts."""
    info = eeg.info
    names = channels or list(filter(None, eeg.channel_fields("label")))
    described = ["" if text.lower() in ("unknown", "none") else text for text in eeg.channel_fields("unit")]
    try:
        if len(names) != info.channel_count():
            raise InputError(f"{len(names)} of its {info.channel_count()} channels are named. Use --channels A,B,...")
        bundle.check_rate(info.nominal_srate())
        picks = bundle.channel_indices(names)
        stated = [unit or (described[i] if i < len(described) else "") for i in picks]
        if not all(stated):
            tell("The stream states no unit, so it is taken to be in microvolts. --unit sets another.")
        units = [(name_of_unit or "uv").strip().lower().removesuffix("s") for name_of_unit in stated]
        for name_of_unit in units:
            check_choice("unit (set it with --unit)", name_of_unit, UNITS)
    except InputError as error:
        raise InputError(f"The stream {info.name()}: {error}") from None
    return picks, np.array([UNITS[name_of_unit] for name_of_unit in units])


class _MarkerFeed:
    """Hands a stream's markers to the cutter on the signal's clock, and says what keeps them from giving windows."""

    def __init__(self, inlet: Inlet, eeg: Inlet, cutter: Cutter) -> None:
        self._inlet = inlet
        self._eeg = eeg
        self._cutter = cutter
        self._decoder = MarkerDecoder([], 0.0)
        self._early: deque[tuple[float, str]] = deque(maxlen=10_000)  # Until a sample shows which clock the signal has.
        self._told: set[str] = set()

    def _tell_once(self, topic: str, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            tell(text)

    def feed(self, newest: float | None) -> None:
        """``newest`` is the time on the signal's clock, if any sample has come."""
        inlet = self._inlet
        if inlet.connect():
            self._decoder = MarkerDecoder(inlet.channel_fields("label"), inlet.info.nominal_srate())
        self._early.extend(self._decoder.decode(*inlet.pull(0.0)))
        if self._eeg.has_unix_time is None or not self._early:
            return
        offset = inlet.offset_to(self._eeg)
        if offset:
            unix, other = ("markers", "signal") if inlet.has_unix_time else ("signal", "markers")
            self._tell_once(
                "unix",
                f"The time stamps of the {unix} are Unix time, and those of the {other} are on LSL's clock. The "
                f"markers are moved by {offset:,.3f} s. That is exact only if the Unix time is this machine's.",
            )
        distance = 0.0 if newest is None else self._early[-1][0] + offset - newest
        if abs(distance) > _FAR:
            self._tell_once(
                "far",
                f"The markers' time stamps lie {distance:,.0f} s from the signal's, so their windows are not found. "
                "Let both programs stamp with LSL's clock, or set their machines' clocks right.",
            )
        while self._early:
            stamp, marker = self._early.popleft()
            self._cutter.mark(stamp + offset, marker)
        if self._cutter.n_passed_over >= _ENOUGH_MARKERS:
            self.check_matches()

    def check_matches(self) -> None:
        cutter = self._cutter
        if cutter.n_passed_over and not cutter.n_taken:
            self._tell_once(
                "only",
                f"No marker so far is one of {listing(sorted(cutter.markers or ()))}, so nothing is decided. "
                f"Those that came: {listing(sorted(cutter.passed_over))}. Name those that start a window with --only.",
            )


def listen(
    cutter: Cutter,
    decider: Decider,
    eeg: Inlet,
    markers: Inlet | None,
    channels: Sequence[str] | None,
    unit: str | None,
    idle: float,
) -> Iterator[Event]:
    """Decode until no sample has come for ``idle`` seconds."""

    def decided(cuts: Iterable[Cut]) -> Iterator[Event]:
        for cut in cuts:
            yield from decider.decide(cut)

    newest = None  # The last sample's time stamp, and when it came.
    feed = markers and _MarkerFeed(markers, eeg, cutter)
    last_sample_at = time.monotonic()
    while time.monotonic() - last_sample_at < idle:
        if eeg.connect():
            picks, scale = _layout(eeg, decider.bundle, channels, unit)
            last_sample_at = time.monotonic()
            yield from decided(cutter.restart())
        samples, stamps = eeg.pull(_POLL)
        if len(stamps):
            newest = float(stamps[-1]), time.monotonic()
        if feed:
            feed.feed(newest and newest[0] + time.monotonic() - newest[1])
        if len(stamps):
            yield from decided(cutter.push(samples[:, picks] * scale, stamps))
            yield from decider.wait(cutter.settled)
            last_sample_at = time.monotonic()
        else:
            yield from decided(cutter.ready(ended=time.monotonic() - last_sample_at > _SILENCE))
    if eeg.info is None:
        raise InputError(f"No EEG stream was found in {idle:g} s. Start the device's LSL app, or `eegdl replay`.")
    if markers is not None and markers.info is None:
        raise InputError("No marker stream was found, and this model needs one. Name it with --markers.")
    if feed:
        feed.check_matches()
    yield from decided(cutter.abandon())
    yield from decider.end_trial()


def publish(events: Iterable[Event], name: str) -> None:
    """Give each event as a line of JSON, on standard output and on an outlet."""
    lsl = load_lsl()
    outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "Decisions", 1, lsl.IRREGULAR_RATE, "string", name))
    for event in events:
        line = json.dumps(event)
        outlet.push_sample([line], event["time"])
        print(line, flush=True)
