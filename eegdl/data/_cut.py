"""Cutting recordings into windows."""

import hashlib
import logging
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl._errors import InputError, listing
from eegdl.data._labels import Labeller
from eegdl.data._markers import TARGET, annotations_of
from eegdl.data._recordings import Recording
from eegdl.data._windows import Rows, Windows, count_classes, overlaps
from eegdl.io._channels import canonical
from eegdl.io._read import signal_channels
from eegdl.nn import Signal
from eegdl.nn._descriptions import first_sample

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Window:
    """From ``tmin`` to ``tmax`` seconds after each event or, given a ``step``, after every ``step`` seconds."""

    tmin: float
    tmax: float
    margin: float = 0.0
    step: float | None = None

    def __post_init__(self) -> None:
        numbers = all(isinstance(value, Real) for value in (self.tmin, self.tmax, self.margin, self.step or 0))
        if not numbers or self.tmin >= self.tmax or self.margin < 0 or (self.step is not None and self.step <= 0):
            raise InputError(
                f"A window from {self.tmin} to {self.tmax} s, with margin {self.margin} and step {self.step}, cannot "
                "be cut. It must end after it starts, with a margin of 0 or more and any step above 0."
            )

    def samples(self, sfreq: float) -> tuple[int, int, int]:
        """The first sample, the one after the last, and the samples of margin."""
        first, last, margin = (first_sample(time, sfreq) for time in (self.tmin, self.tmax, self.margin))
        if first == last or (self.step is not None and self.step * sfreq < 1):
            raise InputError(f"The window or its step is shorter than one sample at {sfreq:g} Hz.")
        return first, last, margin

    def describe(self, channels: Sequence[str], sfreq: float) -> Signal:
        first, last, margin = self.samples(sfreq)
        tmin = (first - margin) / sfreq
        return Signal(channels, sfreq, last - first + 2 * margin, tmin, (max(self.tmin, tmin), self.tmax))


def cut_windows(
    recordings: Sequence[Recording],
    window: Window,
    labeller: Labeller,
    channels: Sequence[str] | None = None,
    positive: str | None = None,
) -> Windows:
    """Read each recording and cut its windows.

    Args:
        channels: The channels to keep, in order. By default, the good EEG channels that all recordings have.
        positive: The class to put last. By default ``target``, or else the last in the alphabet.
    """
    parts: list[Windows] = []
    originals: dict[bytes, str] = {}
    lost, empty = [], []
    for recording in recordings:
        raw = recording.read()
        names = _pick(recording, raw, channels)
        data = raw.get_data(picks=[raw.ch_names.index(name) for name in names])
        original = originals.setdefault(hashlib.sha256(np.ascontiguousarray(data).data).digest(), recording.name)
        if original != recording.name:
            raise InputError(
                f"{recording.name} is a copy of {original}, so a test on it would not be fair. Remove one."
            )
        try:
            part, labels = _cut(recording, raw, data, window.describe(names, raw.info["sfreq"]), window, labeller)
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
        lost.append(labels)
        if len(part):
            parts.append(part)
        else:
            empty.append(recording.name)
    labeller.finish()
    if not parts:
        raise InputError(
            f"No window of {window.tmax - window.tmin:g} s fits in {listing(empty, 6)}. Shorten it. A sliding window "
            "must lie wholly inside its annotation."
        )
    if len(labels := pd.concat(lost)):
        log.warning(f"Left out, as they cross a gap or an end of their recording: {count_classes(labels)}.")
    if empty:
        log.warning(f"No window comes from {listing(empty)}.")
    joined = _join(parts)
    return replace(joined, classes=_order(joined.table["label"], positive), sliding=window.step is not None)


def _pick(recording: Recording, raw: mne.io.BaseRaw, wanted: Sequence[str] | None) -> list[str]:
    available = signal_channels(raw)
    if wanted is None:
        if bad := [name for name in available if name in raw.info["bads"]]:
            log.warning(f"{recording.name} marks {listing(bad)} as bad, so they are left out.")
        if len(bad) == len(available):
            raise InputError(f"{recording.name} has no good EEG channel among {listing(raw.ch_names)}.")
        return [name for name in available if name not in bad]
    spelled = {name.lower(): name for name in raw.ch_names}
    asked = [str(name) for name in wanted] if isinstance(wanted, list | tuple) else [str(wanted)]
    found = [spelled.get(name.lower()) or spelled.get(canonical(name).lower(), "") for name in asked]
    if missing := [name for name, hit in zip(asked, found, strict=True) if not hit]:
        raise InputError(
            f"{recording.name} has no channel {listing(missing)}. It has {listing(available, 70)}. "
            "Choose among them with data.channels=[...]."
        )
    if not found or len(set(found)) < len(found):
        raise InputError(f"data.channels must name one or more channels, each once, not {asked}.")
    return found


def _stretches(data: NDArray[np.float64], notes: pd.DataFrame) -> tuple[Rows, Rows]:
    """Starts and stops of the unbroken stretches of finite samples."""
    good = np.asarray(np.isfinite(data).all(0))
    breaks = notes.loc[notes["kind"] == "break", ["start", "stop"]].to_numpy().clip(0, len(good))
    for start, stop in breaks:
        good[start:stop] = False
    cuts = np.unique(np.concatenate([[0, len(good)], np.flatnonzero(np.diff(good)) + 1, breaks.ravel()]))
    kept = good[cuts[:-1]]
    return cuts[:-1][kept], cuts[1:][kept]


def _cut(
    recording: Recording,
    raw: mne.io.BaseRaw,
    data: NDArray[np.float64],
    signal: Signal,
    window: Window,
    labeller: Labeller,
) -> tuple[Windows, pd.Series]:
    """One recording's windows, and the labels of those that could not be cut."""
    notes = annotations_of(raw)
    first, last, margin = window.samples(signal.sfreq)
    if window.step is None:
        placed = labeller.around_events(recording, notes)
    else:
        placed = labeller.sliding(recording, notes, raw.n_times, last - first, window.step * signal.sfreq)
    starts, stops = _stretches(data, notes)
    sample = placed["sample"].to_numpy()
    stretch = np.searchsorted(starts, sample + first, "right") - 1
    whole = (stretch >= 0) & (sample + last <= np.append(stops, 0)[stretch])
    sample, low, high = sample[whole], starts[stretch[whole]], stops[stretch[whole]]

    x = np.empty((len(sample), *signal.shape), dtype=np.float32)
    start, stop = np.maximum(sample + first - margin, low), np.minimum(sample + last + margin, high)
    for i, event in enumerate(sample):
        piece = data[:, start[i] : stop[i]]
        short_by = (start[i] - (event + first - margin), event + last + margin - stop[i])
        if any(short_by):  # A margin that passes an end or a gap is mirrored, so that the window is not lost.
            piece = np.pad(piece, ((0, 0), short_by), "reflect")
        piece = piece - piece[:, :1]
        x[i] = 1e6 * (piece - piece.mean(1, keepdims=True))
    bad = notes[notes["kind"] == "bad"]
    table = pd.DataFrame(
        {
            "recording": recording.name,
            "subject": recording.subject,
            "session": recording.session,
            "onset": sample / signal.sfreq,
            "start": start,
            "stop": stop,
            "label": placed["label"].to_numpy()[whole],
            "stimulus": placed["stimulus"].to_numpy()[whole],
            "artefact": overlaps(sample + first, sample + last, bad["start"], bad["stop"].clip(bad["start"] + 1)) > 0,
        }
    )
    return Windows(x, table, signal, ()), placed["label"][~whole]


def _join(parts: list[Windows]) -> Windows:
    """All the windows, on the channels that every recording has, in the order of the first."""
    first = parts[0]
    shared = list(first.signal.channels)
    for part in parts:
        names = first.table["recording"][0], part.table["recording"][0]
        if not np.isclose(part.signal.sfreq, first.signal.sfreq, rtol=1e-9, atol=0):
            raise InputError(
                f"{names[0]} is sampled at {first.signal.sfreq:g} Hz and {names[1]} at {part.signal.sfreq:g} Hz. "
                "Resample them to one rate, or train on each rate apart."
            )
        shared = [name for name in shared if name in part.signal.channels]
        if not shared:
            raise InputError(f"{names[1]} shares no channel with the recordings before it, such as {names[0]}.")
    if others := sorted({name for part in parts for name in part.signal.channels} - set(shared)):
        log.warning(f"Channels that not every recording has are left out: {listing(others)}.")
    x = np.concatenate([part.x[:, [part.signal.channels.index(name) for name in shared]] for part in parts])
    table = pd.concat([part.table for part in parts], ignore_index=True)
    return Windows(x, table, replace(first.signal, channels=shared), ())


def _order(labels: pd.Series, positive: str | None) -> tuple[str, ...]:
    names = sorted(labels.unique())
    spellings: dict[str, str] = {}
    for name in names:
        twin = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if twin != name and len(name) > 1:  # Single letters may well be classes in both cases.
            raise InputError(f"The classes {twin!r} and {name!r} look like one. Spell it in one way, or rename one.")
    if positive is not None and str(positive) not in names:
        raise InputError(f"data.positive={positive} is not a class. The classes are {listing(names)}.")
    last = TARGET if positive is None else str(positive)
    return tuple(sorted(names, key=lambda name: name == last))
