"""Recording the chunks of a live signal, with each marker at its sample."""

import errno
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from eegdl.client.chunks import Chunk, Header, microvolts
from eegdl.client.stamps import CONTEXT, LATEST, Array, gaps, restarts, sample_at, stretch_at
from eegdl.errors import InputError, listing, new_file
from eegdl.io.devices.brainvision_writer import BrainVisionWriter, files_written
from eegdl.spellings import NOT_STIMULUS

NO_SIGNAL = "Comment/no signal: "  # Before the text of a marker that has no sample. With #, it would end a trial.
_AHEAD = 0.3  # Seconds of time stamps after a marker or a gap that are awaited before it is written.
_EVERY = 0.2  # Seconds between two looks at the time stamps.
_SYNC = 1.0  # Seconds between two requests to the system to put all on the disk.


def free_header(out: str) -> Path:
    """The ``.vhdr`` file that ``--out`` names, if none of its three files exists."""
    path = Path(out).expanduser()
    if path.suffix not in ("", ".vhdr") or path.is_dir():
        raise InputError(
            f"Recordings are written as BrainVision files, which stay whole if the program is killed. Give --out a "
            f"name such as {path.stem or 'session'}.vhdr."
        )
    header, _, _ = map(new_file, files_written(path))
    return header


def _distinct(names: tuple[str, ...]) -> list[str]:
    return [f"{name}-{i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]


class Recorder:
    """Writes samples as they come, and markers and gaps a moment later. The files are made at the first sample.

    Samples that were lost are not filled in: a gap is marked where they would have been.

    Attributes:
        n_markers, n_gaps, n_without_signal: How many have been written. The last are markers at which no sample is.
    """

    def __init__(self, path: Path, header: Header | None = None) -> None:
        self.path = path
        self.n_markers = 0
        self.n_gaps = 0
        self.n_without_signal = 0
        self._header = header
        self._writer: BrainVisionWriter | None = None
        self._n_samples = 0
        self._stamps = np.empty(0)  # Of the last samples that were written, all on one clock.
        self._judged = 0  # The sample up to which gaps have been marked.
        self._waiting: deque[tuple[float, str, float]] = deque()  # Each marker's time and text, and when it came.
        self._looked_at = self._synced_at = time.monotonic()

    @property
    def seconds(self) -> float:
        return self._n_samples / self._header.sfreq if self._header else 0.0

    def take(self, chunk: Chunk) -> None:
        with self._keeping_what_is_written():
            now = time.monotonic()
            self._waiting += [(stamp, text, now) for stamp, text in chunk.markers]
            if chunk.header:
                self._reopen(chunk.header)
            if len(chunk.stamps):
                starts = restarts(chunk.stamps, self._stamps[-1] if len(self._stamps) else -np.inf)
                for i, rows in enumerate(np.split(np.arange(len(chunk.stamps)), starts)):
                    if i:
                        self._end_clock()
                    self._write(chunk.samples[rows], chunk.stamps[rows])
            is_long = self._header and self._n_samples - self._judged > CONTEXT * self._header.sfreq
            if is_long or now - self._looked_at > _EVERY:
                self._looked_at = now
                self._annotate(has_paused=chunk.silence > _AHEAD, patience=LATEST)
            if self._writer and now - self._synced_at > _SYNC:
                self._synced_at = now
                self._writer.sync()

    def close(self) -> None:
        with self._keeping_what_is_written():
            self._annotate(has_paused=True, patience=-1.0)
            if self._writer:
                self._writer.sync()
        self._let_go()

    def _let_go(self) -> None:
        if self._writer:
            self._writer.close()
        self._writer = None

    @contextmanager
    def _keeping_what_is_written(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with suppress(OSError):  # The markers' file may well have room in its last block.
                self._annotate(has_paused=True, patience=np.inf)
            self._let_go()
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT)
            kept = f"Its first {self.seconds:.1f} s are whole." if self._n_samples else "Nothing has been recorded."
            raise InputError(
                f"The recording has stopped, as {'the disk is full' if is_full else 'it cannot be written'}: "
                f"{self.path} ({error.strerror}). {kept} Free some space or choose another folder, and start anew."
            ) from error

    def _reopen(self, header: Header) -> None:
        earlier = self._header
        if earlier and self._n_samples and (header.sfreq, header.labels) != (earlier.sfreq, earlier.labels):
            raise InputError(
                f"{header.name} has come back with other channels or another rate ({listing(header.channels, 8)} at "
                f"{header.sfreq:g} Hz). {self.path} has all up to the drop. Start a new recording."
            )
        self._end_clock()
        self._header = header

    def _end_clock(self) -> None:
        """End the stream so far. What follows comes after a gap, and may be on another clock."""
        self._annotate(has_paused=True, patience=LATEST)
        self._stamps = np.empty(0)

    def _write(self, samples: Array, stamps: Array) -> None:
        header = self._header
        assert header is not None
        if not len(stamps):
            return
        scales = [microvolts(unit) for unit in header.units]
        if self._writer is None:
            units = ["µV" if scale else unit for scale, unit in zip(scales, header.units, strict=True)]
            self._writer = BrainVisionWriter(
                self.path, _distinct(header.channels), units, header.sfreq, header.simulated
            )
        before = self._n_samples
        follows_gap = before > 0 and not len(self._stamps)
        try:
            self._writer.write(samples * [scale or 1.0 for scale in scales])
        finally:
            self._n_samples = self._writer.n_samples
            kept = self._stamps[-round((LATEST + 2 * CONTEXT) * header.sfreq) :]
            self._stamps = np.concatenate([kept, stamps[: self._n_samples - before]])
        if follows_gap:
            self._mark_gap(self._writer, before)

    def _mark_gap(self, writer: BrainVisionWriter, sample: int) -> None:
        writer.begin_segment(sample)
        self.n_gaps += 1

    def _annotate(self, has_paused: bool, patience: float) -> None:
        """Write what the time stamps now show. A marker waits ``patience`` seconds for its sample."""
        writer = self._writer
        if writer is None or self._header is None or not self._n_samples:
            return
        sfreq = self._header.sfreq
        stamps = self._stamps
        first = self._n_samples - len(stamps)
        ahead = 0.0 if has_paused else _AHEAD
        # Jitter cannot be told from a gap until some of it has been seen.
        if len(stamps) > (0 if has_paused else CONTEXT * sfreq):
            limit = self._n_samples - round(ahead * sfreq)
            for sample in first + gaps(stamps, sfreq):
                if self._judged <= sample < limit:
                    self._mark_gap(writer, int(sample))
            self._judged = max(self._judged, limit)
        reached = stamps[-1] + 0.5 / sfreq - ahead if len(stamps) else -np.inf
        for _ in range(len(self._waiting)):
            stamp, text, came_at = self._waiting[0]
            if stamp <= reached or time.monotonic() - came_at > patience:
                self._mark(writer, stamp, text, sfreq)
                self._waiting.popleft()
            else:
                self._waiting.rotate(-1)

    def _mark(self, writer: BrainVisionWriter, stamp: float, text: str, sfreq: float) -> None:
        stamps = self._stamps
        low, high = stretch_at(stamps, sfreq, stamp + 0.5 / sfreq, stamp, stamp)
        index = sample_at(stamps, sfreq, stamp, low, high) if high - low > 1 else -1
        has_sample = low <= index < high
        if not has_sample:
            index = min(int(np.searchsorted(stamps, stamp)), len(stamps) - 1)
        is_lost = not has_sample and not NOT_STIMULUS.match(text)
        writer.mark(self._n_samples - len(stamps) + index, NO_SIGNAL * is_lost + text)
        self.n_markers += 1
        self.n_without_signal += is_lost
