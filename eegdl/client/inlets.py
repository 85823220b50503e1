"""Lab Streaming Layer inlets that find the right stream, and outlive it."""

import sys
import time
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from eegdl.client.receiver import MOST, Receiver
from eegdl.errors import InputError, listing, need
from eegdl.spellings import SIGNAL_TYPES

_BACKLOG = 360.0  # Seconds of a stream that are kept for a reader that has fallen behind.
_IRREGULAR_RATE = 100.0  # Samples that count as a second of a stream with no rate, as in liblsl.
_PATIENCE = 5.0  # Seconds for a stream that was found to answer.
_SETTLE = 1.2  # Seconds for all streams to answer the resolver, which asks about twice a second.
_UNIX_TIME = 1e9  # LSL's clock counts from when a machine started, and never gets this far.
DECISIONS, CONTROL = OWN_TYPES = ("Decisions", "Control")  # Those of a client's outlets.
SPELLER_SOURCE = "eegdl-speller-"  # How the source of its markers starts.
_OTHER_SENSORS = ("acc", "gyro", "ppg", "marker", "motion", "telemetry")


def tell(text: str) -> None:
    """Print a note on standard error. Standard output is for the JSON lines alone."""
    print(f"eegdl: {text}", file=sys.stderr, flush=True)


def load_lsl() -> Any:
    try:
        return need("pylsl", "client")
    except (RuntimeError, OSError) as error:
        cause = str(error).strip().splitlines()[0].rstrip(". ")
        raise InputError(
            f"pylsl cannot load the library liblsl ({cause}). Install that, as with `conda install -c conda-forge "
            "liblsl`, or set PYLSL_LIB to its file."
        ) from error


def signal_rank(kind: str, is_named: bool) -> int | None:
    """How well a stream's type suits the signal: the lower the better, and ``None`` for not at all."""
    if kind in SIGNAL_TYPES:
        return SIGNAL_TYPES.index(kind)
    return len(SIGNAL_TYPES) if is_named and not kind.startswith(_OTHER_SENSORS) else None


def marker_rank(kind: str, is_named: bool) -> int | None:
    if "marker" in kind:
        return int(kind != "markers")
    return 2 if is_named and kind not in SIGNAL_TYPES else None


def _identity(stream: Any) -> tuple[str, str, str]:
    return stream.name(), stream.type(), stream.source_id()


def _described(streams: Sequence[Any]) -> str:
    identities = sorted(map(_identity, streams))
    return listing(f"{name} (type {kind or 'none'}, source {source or 'none'})" for name, kind, source in identities)


class Inlet:
    """The stream that has a name or source, or else a type, whenever it is there.

    After a drop, only a stream of the same name, type and source is taken: a headset's sensors often share one name,
    and so do two headsets.

    Attributes:
        has_unix_time: Whether its last time stamps were Unix time. Otherwise they are on this machine's LSL clock.
        is_behind: Whether the last pull has left samples waiting.
    """

    def __init__(self, kind: str, name: str | None, option: str, rank: Callable[[str, bool], int | None]) -> None:
        self.lsl = load_lsl()
        self.kind = kind
        self.name = name
        self.option = option
        self.info: Any = None
        self.has_unix_time: bool | None = None
        self.is_behind = False
        self._rank = rank
        self._resolver = self.lsl.ContinuousResolver(forget_after=2.0)
        self._receiver: Receiver | None = None
        self._correction = 0.0
        self._gone: dict[str, float] = {}
        self._seen: dict[str, float] = {}  # When each stream was first seen.
        self._told = ""
        tell(f"Waiting for the stream {name}." if name else f"Waiting for a stream of type {kind}.")

    def _candidates(self, streams: Sequence[Any]) -> list[Any]:
        if self.info is not None:
            return [stream for stream in streams if _identity(stream) == _identity(self.info)]
        named = [stream for stream in streams if self.name in (None, stream.name(), stream.source_id())]
        ranks = [self._rank(stream.type().lower(), self.name is not None) for stream in named]
        best = min((rank for rank in ranks if rank is not None), default=-1)
        return [stream for stream, rank in zip(named, ranks, strict=True) if rank == best]

    def _has_settled(self, streams: Sequence[Any]) -> bool:
        return any(time.monotonic() - self._seen[stream.uid()] >= _SETTLE for stream in streams)

    def in_sight(self) -> list[str]:
        """The name and type of every stream that can be seen, but for eegdl's own."""
        streams = [stream for stream in self._resolver.results() if stream.type() not in OWN_TYPES]
        others = [stream for stream in streams if not stream.source_id().startswith(SPELLER_SOURCE)]
        return sorted(f"{stream.name()} (type {stream.type() or 'none'})" for stream in others)

    def _find(self) -> Any:
        now = time.monotonic()
        self._gone = {uid: when for uid, when in self._gone.items() if now - when < _PATIENCE}
        streams = [stream for stream in self._resolver.results() if stream.uid() not in self._gone]
        self._seen = {stream.uid(): self._seen.get(stream.uid(), now) for stream in streams}
        candidates = self._candidates(streams)
        if not candidates:
            others = [stream for stream in streams if stream.type() not in OWN_TYPES]
            if self._has_settled(others) and _described(others) != self._told:
                self._told = _described(others)
                advice = f"{self.option} names one." if self.info is None else "Start anew to take another."
                tell(f"Still waiting for {self.kind}. The streams in sight: {self._told}. {advice}")
            return None
        if self.info is None and not self._has_settled(candidates):
            return None
        if (
            self.info is None
            and len({(stream.name(), stream.source_id() or stream.uid()) for stream in candidates}) > 1
        ):
            raise InputError(
                f"There are several {self.kind} streams: {_described(candidates)}. Give the name or the source of one "
                f"with {self.option}."
            )
        return max(candidates, key=lambda candidate: candidate.created_at())

    def connect(self) -> bool:
        """Open the stream if it is in sight, and say whether that has just happened."""
        stream = self._find() if self._receiver is None else None
        if stream is None:
            return False
        inlet = self.lsl.StreamInlet(stream, recover=False)
        try:
            info = inlet.info(_PATIENCE)
            self._correction = inlet.time_correction(_PATIENCE)
            inlet.open_stream(_PATIENCE)
        except (self.lsl.util.LostError, self.lsl.util.TimeoutError):
            self._gone[stream.uid()] = time.monotonic()
            return False
        self.info = info
        self._receiver = Receiver(inlet, _BACKLOG * (info.nominal_srate() or _IRREGULAR_RATE))
        self._close_receiver = weakref.finalize(self, self._receiver.close)  # Also before Python exits.
        self._told = ""
        tell(f"Connected to {_described([stream])}.")
        return True

    def close(self) -> None:
        if self._receiver:
            self._close_receiver()
        self._receiver = None

    def channel_fields(self, field: str) -> list[str]:
        """What the stream's description gives for each channel, such as its ``label``."""
        values = []
        entry = self.info.desc().child("channels").child("channel")
        while not entry.empty():
            values.append(entry.child_value(field))
            entry = entry.next_sibling()
        return values

    def pull(self, timeout: float) -> tuple[Any, Any]:
        """Arrays of samples and of their time stamps, in which text is bytes; empty while the stream is away."""
        if self._receiver is None:
            time.sleep(timeout)
            return [], []
        try:
            samples, stamps = self._receiver.pull(timeout)
        except (self.lsl.util.LostError, self.lsl.util.TimeoutError):
            tell(f"Lost {self.info.name()}. Waiting for it to return.")
            self.close()
            self._gone[self.info.uid()] = time.monotonic()
            return [], []
        self.is_behind = len(stamps) >= MOST
        if not len(stamps):
            return [], []
        self.has_unix_time = bool(stamps[-1] > _UNIX_TIME)
        with suppress(self.lsl.util.LostError, self.lsl.util.TimeoutError):
            self._correction = self._receiver.inlet.time_correction(0.0)
        # The correction is between two machines' LSL clocks, and says nothing of Unix time.
        return samples, np.asarray(stamps) + (0.0 if self.has_unix_time else self._correction)

    def offset_to(self, other: "Inlet") -> float:
        """What takes this stream's time stamps to the other's clock."""
        direction = bool(other.has_unix_time) - bool(self.has_unix_time)
        return direction * (time.time() - self.lsl.local_clock())
