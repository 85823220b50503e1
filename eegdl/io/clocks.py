"""Time stamps and packet counters: the sampling rate that they give, and the gaps."""

import logging
import re
from collections.abc import Callable

import mne
import numpy as np
from numpy.typing import NDArray

from eegdl.errors import InputError
from eegdl.io.arrays import GAP, Track, annotate
from eegdl.io.lazy import CHUNK
from eegdl.io.tables import number

log = logging.getLogger(__name__)

HEAD = 1 << 18  # The samples by which a clock or a counter is judged.
_PLAUSIBLE = (16.0, 100_000.0)  # Hz. A time column in the wrong unit gives a rate outside.
_LONGEST_PACKET = 1.05  # Seconds.
_LOST = 0.04  # Seconds of samples that a counter must skip to count as a gap.

Floats = NDArray[np.float64]


def _steps(clock: Track) -> Floats:
    head = clock(0, HEAD)
    return np.diff(head[np.isfinite(head)])


def _ticks(steps: Floats) -> NDArray[np.intp]:
    """Where the clock moves on, if samples are stamped in packets and it nearly stands within each."""
    is_tick = steps > 4 * np.median(np.abs(steps)) if len(steps) else np.zeros(0, dtype=bool)
    ticks = steps[is_tick]
    within_packets = np.abs(steps[~is_tick]).sum()
    is_packed = (
        len(ticks) > 2 and np.median(ticks) <= _LONGEST_PACKET and len(ticks) * np.median(ticks) > within_packets
    )
    return np.flatnonzero(is_tick & is_packed)


def _usual(steps: Floats) -> Floats:
    """The steps that are no gaps. Those of a packet are shared evenly among its samples."""
    ticks = _ticks(steps)
    if not len(ticks):
        return steps[np.abs(steps) <= 2.5 * np.percentile(steps, 90)] if len(steps) else steps
    sizes = np.diff(ticks)
    lengths = np.diff(np.cumsum(steps)[ticks])
    is_usual = lengths <= 1.5 * np.percentile(lengths, 90)
    return np.repeat(lengths[is_usual] / sizes[is_usual], sizes[is_usual])


def in_seconds(clock: Track, unit: float | None = None) -> Track:
    """A clock's times in seconds. With no stated ``unit`` they are so already, unless they are Unix ms, µs or ns."""
    if unit is None:
        size = np.nan_to_num(np.abs(clock(0, HEAD)), posinf=0).max()
        unit = 1e-3 ** int(np.searchsorted([1e11, 1e14, 1e17], size))
    return lambda start, stop: clock(start, stop) * unit


def rounded_rate(rate: float) -> float:
    return float(round(rate)) if abs(round(rate) / rate - 1) < 2e-3 else rate


def measured_rate(clock: Track) -> float:
    """The sampling rate from the usual steps of a clock in seconds; 0 if it has none."""
    usual = _usual(_steps(clock))
    return rounded_rate(1 / usual.mean()) if len(usual) and usual.mean() > 0 else 0.0


def is_plausible(rate: float) -> bool:
    return _PLAUSIBLE[0] <= rate <= _PLAUSIBLE[1]


def rate_in(text: str) -> float:
    """The rate that a text such as ``256``, ``1,000 Hz`` or ``0.5 kHz`` states."""
    match = re.fullmatch(r"(.*?)\s*(k?)(hz)?", text.strip().lower())
    assert match is not None
    digits = re.sub(r"(?<=\d)['\s](?=\d{3}\b)", "", match[1])
    rate = number(digits)
    if rate is None:
        raise InputError(f"{text!r} is no sampling rate. Write a plain number of Hz, such as 1000.")
    if match[2]:
        return 1000 * rate
    if not re.fullmatch(r"[1-9]\d?[.,]\d{3}", digits):
        return rate
    if is_plausible(rate):
        raise InputError(f"The sampling rate {text!r} may be {rate:g} or {1000 * rate:g} Hz. Write it as one of these.")
    return float(round(1000 * rate))  # The mark is one of thousands.


def rate_of(clock: Track, name: str) -> float:
    """The sampling rate of a file that states none."""
    rate = measured_rate(clock)
    if not is_plausible(rate):
        slow = f" If it has a row every {1 / (rate or 1):.3g} s, it holds no raw signal." if 0 < rate < 16 else ""
        raise InputError(
            f"The column {name} gives a sampling rate of {rate:.4g} Hz. Name its unit, as in 'time (ms)', or give the "
            f"rate with +data.read.sfreq=.{slow}"
        )
    log.warning(f"No sampling rate is stated. The column {name} gives {rate:g} Hz, which is used.")
    return rate


def _gaps_where(raw: mne.io.BaseRaw, track: Track, is_gap: Callable[[Floats], NDArray[np.bool_]]) -> None:
    """Mark a gap before each sample whose step from the one before ``is_gap``."""
    for start in range(0, raw.n_times - 1, CHUNK):
        steps = np.diff(track(start, start + CHUNK + 1))
        annotate(raw, start + 1 + np.flatnonzero(is_gap(steps)), GAP)


def is_jump(steps: Floats, sfreq: float, jitter: float) -> NDArray[np.bool_]:
    """Whether steps in seconds are longer than a sample and the ``jitter``."""
    return np.abs(steps) > 1.5 / sfreq + jitter


def annotate_jumps(raw: mne.io.BaseRaw, clock: Track, jitter: float) -> None:
    """Mark the gaps by a clock in seconds. One that ticks less often than the samples come may jump by a tick."""
    steps = _steps(clock)
    if (steps > 0).any() and (steps == 0).mean() > 0.5:
        jitter = max(jitter, 1.5 * float(np.median(steps[steps > 0])))
    elif len(ticks := _ticks(steps)):
        jitter = max(jitter, 1.5 * float(np.median(steps[ticks])))
    _gaps_where(raw, clock, lambda steps: is_jump(steps, raw.info["sfreq"], jitter))


def annotate_irregular_steps(raw: mne.io.BaseRaw, clock: Track) -> None:
    """Mark the gaps by a clock of unknown jitter. Steps are judged in samples, so its unit does not matter."""
    steps = _steps(clock)
    usual = _usual(steps)
    if len(usual) and usual.mean() > 0:
        scale = usual.mean() * raw.info["sfreq"]
        annotate_jumps(raw, in_seconds(clock, 1 / scale), 4 * usual.std() / scale)
    elif len(steps) and steps.mean() > 0:
        annotate_jumps(raw, in_seconds(clock, 1 / (steps.mean() * raw.info["sfreq"])), 0.0)


def annotate_lost(raw: mne.io.BaseRaw, counter: Track) -> None:
    """Mark a gap where a packet counter, which may wrap around, skips more than a few samples."""
    head = counter(0, HEAD)
    steps = np.diff(head)
    if (steps > 0).any():
        usual = np.median(steps[steps > 0])
        period = np.nanmax(head) - np.nanmin(head) + usual
        most = _LOST * raw.info["sfreq"]
        _gaps_where(raw, counter, lambda steps: np.where(steps < 0, steps % period, steps) / usual - 1 > most)
