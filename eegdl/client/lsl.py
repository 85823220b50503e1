"""Lab Streaming Layer's signal and markers as chunks on one clock."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from eegdl.client.channel_kinds import FEWEST_SAMPLES
from eegdl.client.chunks import Chunk, Header
from eegdl.client.inlets import Inlet, marker_rank, signal_rank, tell
from eegdl.client.markers import MarkerDecoder
from eegdl.client.stamps import Array
from eegdl.client.stream_header import needs_samples, subset_of, typed_by_content
from eegdl.errors import InputError

_POLL = 0.005
_PAUSE = 1.0  # Seconds with no sample after which those at hand must do to judge the channels.
FAR = 60.0  # Seconds between a new marker and the newest sample that no delay explains.
_FIRST_SEARCH = 15.0  # Seconds for which the first sample is awaited, at least.
_FLOOD = 200  # Markers in a second.


def _header(eeg: Inlet, channels: Sequence[str] | None, unit: str | None) -> Header:
    info = eeg.info
    count = info.channel_count()

    def described(field: str) -> tuple[str, ...]:
        texts = ["" if text.lower() in ("unknown", "none") else text for text in eeg.channel_fields(field)]
        return tuple([*texts, *[""] * count][:count])

    if channels and len(channels) > count:
        raise InputError(f"The stream {info.name()} has {count} channels, and --channels names {len(channels)}.")
    if not info.nominal_srate() > 0 or info.channel_format() == eeg.lsl.cf_string:
        raise InputError(f"The stream {info.name()} has no sampling rate, or no numbers. Name another with --eeg.")
    units = (unit,) * count if unit else described("unit")
    if not any(units):
        tell("The stream states no unit, so it is taken to be in microvolts. --unit sets another.")
    labels = tuple(channels) if channels and len(channels) == count else described("label")
    is_simulated = info.desc().child_value("simulated") == "true"
    return Header(info.name(), info.nominal_srate(), labels, units, described("type"), is_simulated)


class _MarkerFeed:
    """Gives a stream's markers on the signal's clock, and says if the two clocks differ."""

    def __init__(self, inlet: Inlet, eeg: Inlet) -> None:
        self.inlet = inlet
        self._eeg = eeg
        self._decoder = MarkerDecoder([], 0.0)
        self._early: deque[tuple[float, str]] = deque(maxlen=10_000)  # Until a sample shows which clock the signal has.
        self._stamps: deque[float] = deque(maxlen=5 * _FLOOD)
        self._told: set[str] = set()

    def _tell_once(self, topic: str, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            tell(text)

    def pull(self, now: float | None) -> list[tuple[float, str]]:
        """The new markers with their times. ``now`` is the time on the signal's clock, if any sample has come."""
        inlet = self.inlet
        if inlet.connect():
            self._decoder = MarkerDecoder(inlet.channel_fields("label"), inlet.info.nominal_srate())
        self._early.extend(self._decoder.decode(*inlet.pull(0.0)))
        if now is None or not self._early:
            return []
        offset = inlet.offset_to(self._eeg)
        if offset:
            unix, other = ("markers", "signal") if inlet.has_unix_time else ("signal", "markers")
            self._tell_once(
                "unix",
                f"The time stamps of the {unix} are Unix time, and those of the {other} are on LSL's clock. The "
                f"markers are moved by {offset:,.3f} s. That is exact only if the Unix time is this machine's.",
            )
        markers = [(stamp + offset, marker) for stamp, marker in self._early]
        self._early.clear()
        self._check(markers, now)
        return markers

    def _check(self, markers: Sequence[tuple[float, str]], now: float) -> None:
        """Warn of a flood of markers, or of clocks that differ.

        A client that has fallen behind reads old time stamps, which say nothing of the clocks.
        """
        stamps = self._stamps
        stamps.extend(stamp for stamp, _ in markers)
        distance = stamps[-1] - now
        if len(stamps) == stamps.maxlen and len(stamps) > _FLOOD * abs(stamps[-1] - stamps[0]):
            self._tell_once(
                "flood",
                f"{self.inlet.info.name()} sends over {_FLOOD} markers a second, so decoding may fall behind. If they "
                "are not all stimuli, name those that are with --only, or another stream with --markers.",
            )
        elif abs(distance) > FAR and not (self.inlet.is_behind or self._eeg.is_behind):
            self._tell_once(
                "far",
                f"The markers' time stamps lie {distance:,.0f} s from the signal's, so their samples are not found. "
                "Let both programs stamp with LSL's clock, or set their machines' clocks right.",
            )


class Source:
    """A signal's stream and any streams of markers, whenever they are there.

    Args:
        eeg, markers: The name or source of each, or ``None`` for the only one of its type.
        channels: Names for all of the signal's channels, or for those that are to be read.
        unit: In place of the one that the signal's stream states.
    """

    def __init__(
        self,
        eeg: str | None,
        markers: Sequence[str | None],
        channels: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> None:
        self.eeg = Inlet("EEG", eeg, "--eeg", signal_rank)
        self._feeds = [_MarkerFeed(Inlet("Markers", name, "--markers", marker_rank), self.eeg) for name in markers]
        self._channels = channels
        self._unit = unit
        self._unjudged: Header | None = None  # It waits for the samples that show which channels are EEG.
        self._held: list[tuple[Array, Array]] = []
        self._judged: dict[Header, Header] = {}
        self._picks: list[int] | slice = slice(None)
        self._last_stamp: float | None = None
        self._last_sample_at = time.monotonic()

    @property
    def has_markers(self) -> bool:
        """Whether every stream of markers has been found."""
        return all(feed.inlet.info is not None for feed in self._feeds)

    def close(self) -> None:
        """Leave the streams before they end, which liblsl would report as an error."""
        for inlet in (self.eeg, *(feed.inlet for feed in self._feeds)):
            inlet.close()

    def read(self) -> Chunk:
        """The next chunk, after a few milliseconds at most. Channels not named as electrodes give a second at first."""
        is_new = self.eeg.connect()
        if is_new:
            self._unjudged = _header(self.eeg, self._channels, self._unit)
            self._held = []
        samples, stamps = self.eeg.pull(_POLL)
        if is_new or len(stamps):
            self._last_sample_at = time.monotonic()
        if len(stamps):
            self._last_stamp = float(stamps[-1])
            self._held.append((np.asarray(samples, np.float64), np.asarray(stamps, np.float64)))
        silence = time.monotonic() - self._last_sample_at
        now = None if self._last_stamp is None else self._last_stamp + silence
        markers = [marker for feed in self._feeds for marker in feed.pull(now)]
        is_waiting = self._waits_for_samples(silence)
        return replace(Chunk() if is_waiting else self._released(), markers=markers, silence=silence)

    def _waits_for_samples(self, silence: float) -> bool:
        header = self._unjudged
        if header is None or header in self._judged or not needs_samples(header):
            return False
        count = sum(len(stamps) for _, stamps in self._held)
        return not count or (count < max(header.sfreq, FEWEST_SAMPLES) and silence < _PAUSE)

    def _released(self) -> Chunk:
        """The samples that are held, with the header of a stream that has just been opened."""
        chunk = Chunk()
        if self._held:
            samples, stamps = zip(*self._held, strict=True)
            chunk = Chunk(np.concatenate(samples), np.concatenate(stamps))
        self._held = []
        header, self._unjudged = self._unjudged, None
        if header:
            if header not in self._judged:  # A stream that comes back keeps its channels.
                self._judged[header] = typed_by_content(header, chunk.samples) if needs_samples(header) else header
            header = self._judged[header]
            if self._channels and len(self._channels) < len(header.labels):
                header, self._picks = subset_of(header, self._channels)
        return replace(
            chunk, samples=chunk.samples[:, self._picks] if len(chunk.stamps) else chunk.samples, header=header
        )

    def chunks(self, idle: float) -> Iterator[Chunk]:
        """Read chunks until no sample has come for ``idle`` seconds. The first search for a stream may take longer."""
        search = max(idle, _FIRST_SEARCH)
        while True:
            chunk = self.read()
            yield chunk
            if chunk.silence >= (search if self._last_stamp is None else idle):
                break
        if self._unjudged:
            yield self._released()
        if self.eeg.info is None:
            raise InputError(f"No EEG stream was found in {search:g} s. Start the device's LSL app, or `eegdl replay`.")
