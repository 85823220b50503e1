"""Lab Streaming Layer inlets that outlive their streams, and the live loop."""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from eegdl.client.bundle import Bundle
from eegdl.client.decisions import Decider, Event
from eegdl.client.stream_buffer import Cut, Cutter
from eegdl.errors import InputError, check_choice, listing, need

UNITS = {"uv": 1.0, "µv": 1.0, "μv": 1.0, "microvolt": 1.0, "mv": 1e3, "millivolt": 1e3, "v": 1e6, "volt": 1e6}
UNITS |= {"-6": 1.0, "-3": 1e3, "0": 1e6}  # Powers of ten of a volt, as MNE-LSL writes them.
_POLL = 0.005
_MOST = 8192  # Samples in a pull. What is still in an inlet when its stream ends is lost.
_PATIENCE = 5.0  # Seconds for a stream that was found to answer.
_SILENCE = 2.0  # Seconds with no sample after which windows stop waiting for their margin.


def tell(text: str) -> None:
    """Standard output is for the JSON lines alone."""
    print(f"eegdl: {text}", file=sys.stderr, flush=True)


class Inlet:
    """The stream of a name or else of a type, whenever it is there. Its time stamps are on this machine's clock."""

    def __init__(self, kind: str, name: str | None, option: str) -> None:
        self.lsl = need("pylsl", "client")
        self.kind = kind
        self.name = name
        self.option = option
        self._resolver = self.lsl.ContinuousResolver(forget_after=2.0)
        self._inlet: Any = None
        self._gone: dict[str, float] = {}
        self.info: Any = None
        tell(f"Waiting for the stream {name}." if name else f"Waiting for a stream of type {kind}.")

    def _is_wanted(self, stream: Any) -> bool:
        if stream.uid() in self._gone:
            return False
        return bool(stream.name() == self.name if self.name else stream.type().lower() == self.kind.lower())

    def connect(self) -> bool:
        """Whether a stream has just been opened."""
        if self._inlet is not None:
            return False
        self._gone = {uid: when for uid, when in self._gone.items() if time.monotonic() - when < _PATIENCE}
        candidates = list(filter(self._is_wanted, self._resolver.results()))
        names = {candidate.name() for candidate in candidates}
        if len(names) > 1:
            raise InputError(
                f"There are the {self.kind} streams {listing(sorted(names))}. Name one with {self.option}."
            )
        if not candidates:
            return False
        stream = max(candidates, key=lambda candidate: candidate.created_at())
        inlet = self.lsl.StreamInlet(stream, recover=False, processing_flags=self.lsl.proc_clocksync)
        try:
            self.info = inlet.info(_PATIENCE)
            inlet.time_correction(_PATIENCE)
            inlet.open_stream(_PATIENCE)
        except (self.lsl.util.LostError, self.lsl.util.TimeoutError):
            self._gone[stream.uid()] = time.monotonic()
            return False
        # After a drop, only the same stream is taken again.
        self._inlet = inlet
        self.name = stream.name()
        tell(f"Connected to {self.name}.")
        return True

    def pull(self, timeout: float) -> tuple[Any, Any]:
        """Samples and their time stamps; none while the stream is away."""
        if self._inlet is None:
            time.sleep(timeout)
            return [], []
        try:
            return self._inlet.pull_chunk(timeout, _MOST, min_samples=1)
        except (self.lsl.util.LostError, self.lsl.util.TimeoutError):
            tell(f"Lost {self.name}. Waiting for it to return.")
            self._inlet = None
            self._gone[self.info.uid()] = time.monotonic()
            return [], []


def _layout(info: Any, bundle: Bundle, channels: Sequence[str] | None, unit: str | None) -> tuple[list[int], Any]:
    """Where the model's channels are in a stream, and what takes each to microvolts."""
    described = []
    entry = info.desc().child("channels").child("channel")
    while not entry.empty():
        described.append((entry.child_value("label"), entry.child_value("unit")))
        entry = entry.next_sibling()
    names = channels or [name for name, _ in described if name]
    try:
        if len(names) != info.channel_count():
            raise InputError(f"{len(names)} of its {info.channel_count()} channels are named. Use --channels A,B,...")
        bundle.check_rate(info.nominal_srate())
        picks = bundle.channel_indices(names)
        stated = [unit or (described[i][1] if i < len(described) else "") for i in picks]
        if not all(stated):
            tell("The stream states no unit, so it is taken to be in microvolts. --unit sets another.")
        units = [(name_of_unit or "uv").strip().lower().removesuffix("s") for name_of_unit in stated]
        for name_of_unit in units:
            check_choice("unit (set it with --unit)", name_of_unit, UNITS)
    except InputError as error:
        raise InputError(f"The stream {info.name()}: {error}") from None
    return picks, np.array([UNITS[name_of_unit] for name_of_unit in units])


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

    last_sample_at = time.monotonic()
    while time.monotonic() - last_sample_at < idle:
        if eeg.connect():
            picks, scale = _layout(eeg.info, decider.bundle, channels, unit)
            last_sample_at = time.monotonic()
            yield from decided(cutter.restart())
        if markers is not None:
            markers.connect()
            for sample, stamp in zip(*markers.pull(0.0), strict=True):
                cutter.mark(stamp, str(sample[0]))
        samples, stamps = eeg.pull(_POLL)
        if len(stamps):
            yield from decided(cutter.push(np.array(samples)[:, picks] * scale, np.array(stamps)))
            yield from decider.wait(cutter.settled)
            last_sample_at = time.monotonic()
        else:
            yield from decided(cutter.ready(ended=time.monotonic() - last_sample_at > _SILENCE))
    if eeg.info is None:
        raise InputError(f"No EEG stream was found in {idle:g} s. Start the device's LSL app, or `eegdl replay`.")
    if markers is not None and markers.info is None:
        raise InputError("No marker stream was found, and this model needs one. Name it with --markers.")
    yield from decided(cutter.abandon())
    yield from decider.end_trial()


def publish(events: Iterable[Event], name: str) -> None:
    """Give each event as a line of JSON, on standard output and on an outlet."""
    lsl = need("pylsl", "client")
    outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "Decisions", 1, lsl.IRREGULAR_RATE, "string", name))
    for event in events:
        line = json.dumps(event)
        outlet.push_sample([line], event["time"])
        print(line, flush=True)
