"""From chunks of a signal to events: the loop that live streams, the speller and ``eegdl spell`` share."""

import itertools
import math
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

from eegdl.client.bundle import is_same_rate
from eegdl.client.chunks import Chunk, Header
from eegdl.client.faults import Watch, cause_of
from eegdl.client.inlets import tell
from eegdl.client.stream_buffer import Cut, Cutter
from eegdl.client.trials import Event, TrialDecider
from eegdl.errors import InputError, listing

SILENCE = 2.0  # Seconds with no sample after which a stream counts as dropped, and windows stop waiting for margins.
_STALL = 1.0  # Seconds with no sample after which a command ends.
_LATE = 2.0  # Seconds after their samples at which markers are said to be late.
_REMINDER = 60.0  # Seconds of signal after which a fault is named again.
_ENOUGH_MARKERS = 5  # To say that none of them starts a window.


class StreamDecoder:
    """Cuts the windows that a decider wants, and hands them to it. A fault of the signal is named.

    Args:
        only: The markers that start a window, in place of the decider's own.
    """

    def __init__(self, decider: TrialDecider, only: Collection[str] | None = None) -> None:
        self.decider = decider
        self._only = only
        self._cutter: Cutter | None = None
        self._early: deque[tuple[float, str]] = deque(maxlen=10_000)  # The markers that come before any header.
        self._has_told_of_markers = False
        self._has_told_of_lag = False
        self._watch = Watch()
        self._faults_told_at: dict[str, float] = {}

    @property
    def settled(self) -> float:
        """The time up to which all is decided."""
        return self._cutter.settled if self._cutter else -math.inf

    def take(self, chunk: Chunk) -> Iterator[Event]:
        if chunk.header:
            yield from self._open(chunk.header)
        self._early.extend(chunk.markers)
        cutter = self._cutter
        if cutter is None:
            return
        while self._early:
            cutter.mark(*self._early.popleft())
        if cutter.n_passed_over >= _ENOUGH_MARKERS:
            self._check_matches(cutter)
        if cutter.lag > _LATE and not self._has_told_of_lag:
            self._has_told_of_lag = True
            tell(f"Markers have come {cutter.lag:.1f} s after their samples. Decisions wait for them, and are as late.")
        if len(chunk.stamps):
            yield from self._decided(cutter.push(chunk.samples[:, self._picks] * self._scales, chunk.stamps))
            yield from self.decider.wait(cutter.settled)
        else:
            yield from self._decided(cutter.ready(ended=chunk.silence > SILENCE))
            if chunk.silence > _STALL:
                yield from self.decider.interrupt()

    def finish(self) -> Iterator[Event]:
        """Decide what is left, once the signal has ended."""
        if self._cutter:
            self._check_matches(self._cutter)
            yield from self._decided(self._cutter.abandon())
        yield from self.decider.finish()

    def decode(self, chunks: Iterable[Chunk]) -> Iterator[Event]:
        for chunk in chunks:
            yield from self.take(chunk)
        yield from self.finish()

    def _open(self, header: Header) -> Iterator[Event]:
        try:
            layout, self._picks = self.decider.windows_of(header)
            self._scales = header.scales(self._picks)
        except InputError as error:
            raise InputError(f"{header.name}: {error}") from None
        sfreq = layout.sfreq if is_same_rate(header.sfreq, layout.sfreq) else header.sfreq
        if sfreq != layout.sfreq:
            loss = f" It lacks what the model saw above {sfreq / 2:g} Hz." if sfreq < layout.sfreq else ""
            tell(f"{header.name} is at {sfreq:g} Hz, and is resampled to {layout.sfreq:g} Hz.{loss}")
        cutter = Cutter(layout, self._only, sfreq)
        if self._cutter:
            yield from self._decided(self._cutter.restart())
            self._cutter.hand_over(cutter)
        self._cutter = cutter

    def _decided(self, cuts: Iterable[Cut]) -> Iterator[Event]:
        for cut in cuts:
            yield from self.decider.decide(self._judged(cut))

    def _judged(self, cut: Cut) -> Cut:
        """The cut with its problem named, if its window is no EEG."""
        assert self._cutter is not None
        layout = self._cutter.layout
        fault = None
        if cut.x is not None and self.decider.needs_good_signal:
            fault = self._watch.fault(cut.x, layout.sfreq)
        if fault:
            cut = replace(cut, problem=fault[0], faulty=tuple(itertools.compress(layout.channels, fault[1])))
        kind = f"{cut.problem} {cut.faulty if cut.problem in (None, 'nan') else ''}"
        if cut.faulty and abs(cut.time - self._faults_told_at.get(kind, math.inf)) > _REMINDER:
            self._faults_told_at[kind] = cut.time
            result = "Such windows are skipped." if cut.problem else "The other channels are used."
            tell(f"{cause_of(cut.problem or 'nan', cut.faulty)} {result}")
        return cut

    def _check_matches(self, cutter: Cutter) -> None:
        if cutter.n_passed_over and not cutter.n_taken and not self._has_told_of_markers:
            self._has_told_of_markers = True
            tell(
                f"No marker so far is one of {listing(sorted(cutter.markers or ()))}, so nothing is decided. "
                f"Those that came: {listing(sorted(cutter.passed_over))}. Name those that start a window with --only."
            )
