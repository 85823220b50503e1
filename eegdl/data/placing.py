"""Placing windows in recordings. It needs no torch, so `eegdl predict` starts quickly."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from eegdl.data.labels import Labeller
from eegdl.data.lazy_windows import Cuts, reach_of
from eegdl.data.montages import ANY, montage_of, named_channels, without_other_montages
from eegdl.data.recordings import Loaded, Recording, load_all
from eegdl.data.store import Store
from eegdl.data.timeline import in_order_of_date
from eegdl.data.windows import Rows, Windows, count_classes, overlaps
from eegdl.descriptions import Signal, first_sample
from eegdl.errors import InputError, listing
from eegdl.io.arrays import need_rate
from eegdl.pace import paced
from eegdl.spellings import is_missing, is_numbered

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


def place_windows(
    recordings: Sequence[Recording],
    window: Window,
    labeller: Labeller,
    channels: Sequence[str] | None = None,
    sfreq: float | None = None,
    store: Store | None = None,
    by_date: bool = False,
    interpolates: bool = False,
) -> Windows:
    """Read each recording, or take it from the ``store``, and place its windows. They have no classes yet.

    Args:
        channels: The channels to keep, in order. By default, the good EEG channels that all recordings have. With
            ``any``, those of all recordings, of which the ones that a recording lacks are flat.
        sfreq: The rate of the windows. By default, the lowest among the recordings.
        by_date: Put each subject's recordings in the order in which they were made, and not in the one given.
        interpolates: Estimate the channels that a recording lacks, or that are bad in it, from its others.
    """
    loaded = load_all(recordings, store)
    _refuse_copies(recordings, loaded)
    channels = named_channels(channels)
    if channels != ANY and not interpolates:
        recordings, loaded = without_other_montages(recordings, loaded, channels)
    if by_date:
        pairs = in_order_of_date(list(zip(recordings, loaded, strict=True)))
        recordings = [recording for recording, _ in pairs]
        loaded = [content for _, content in pairs]
    rates = sorted({content.sfreq for content in loaded})
    montage = montage_of(recordings, loaded, channels, interpolates)
    signal = window.describe(montage.channels, rates[0] if sfreq is None else need_rate(sfreq))
    signal = replace(signal, positions=montage.positions)
    others = [f"{rate:g}" for rate in rates if rate != signal.sfreq]
    if others:
        log.warning(
            f"Recordings at {listing(others)} Hz are resampled to {signal.sfreq:g} Hz. data.sfreq sets that rate."
        )
    labeller.begin(recordings, loaded)
    tables = []
    lost = []
    for index, recording in enumerate(paced("Placing windows in recordings", recordings, len(recordings))):
        content = loaded[index]
        try:
            table, labels = _place(recording, content, montage.readings[index].channels, signal, window, labeller)
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from None
        tables.append(table.assign(_index=index))
        lost.append(labels)
    labeller.finish()
    empty = [recording.name for recording, table in zip(recordings, tables, strict=True) if table.empty]
    if len(empty) == len(recordings):
        raise InputError(
            f"No window of {window.tmax - window.tmin:g} s fits in {listing(empty, 6)}. Shorten it. A window must lie "
            "wholly inside its epoch, and a sliding one inside its annotation."
        )
    labels = pd.concat(lost)
    if len(labels):
        log.warning(f"Left out, as they cross a gap or an end of their recording: {count_classes(labels)}.")
    if empty:
        log.warning(f"No window comes from {listing(empty)}.")
    table = pd.concat([table for table in tables if len(table)], ignore_index=True)
    table = labeller.described(_without_unknown_labels(table, labeller))
    places = ["_index", "_event", "_start", "_stop"]
    counts = table["recording"].value_counts()
    x = Cuts(loaded, table[places].to_numpy(np.int64), signal, montage.readings)
    return Windows(
        x,
        table.drop(columns=places),
        signal,
        classes=(),
        step=window.step,
        digests=tuple(content.digest[:16] for content in loaded),
        markers=tuple(sorted(labeller.kept_markers)) if window.step is None else (),
        subjects_guessed_from=_subjects_guessed_from(recordings, loaded),
        numbered=_numbered_layouts(loaded, signal),
        charts={name: replace(chart, n_windows=int(counts.get(name, 0))) for name, chart in labeller.charts().items()},
    )


def _numbered_layouts(loaded: Sequence[Loaded], signal: Signal) -> tuple[tuple[str, ...], ...]:
    if not any(map(is_numbered, signal.channels)) or signal.has_places:
        return ()
    layouts = tuple(dict.fromkeys(tuple(content.signals) for content in loaded))
    if len(layouts) > 1:
        log.warning(
            "The channels have only numbers, and the recordings differ in which are EEG, as those of two devices do. "
            "They are matched by number. +data.read.ch_names=[...] names them."
        )
    return layouts


def _without_unknown_labels(table: pd.DataFrame, labeller: Labeller) -> pd.DataFrame:
    """Leave out the windows whose label says that it is not known, unless the user has made that a class."""
    named = set(map(str, (labeller.events or {}).values()))
    unknown = [label for label in table["label"].unique() if is_missing(label) and label not in named]
    if not unknown:
        return table
    is_unknown = table["label"].isin(unknown)
    recordings = table.loc[is_unknown, "recording"].unique()
    what = f"{is_unknown.sum():,} windows of {len(recordings):,} recording(s) have the label {listing(unknown)}"
    if is_unknown.all():
        raise InputError(f"All {what}, which says that it is not known. Fill in the labels.")
    log.warning(f"{what}, which is no class. They are left out: {listing(recordings, 12)}.")
    return table[~is_unknown].reset_index(drop=True)


def _subjects_guessed_from(recordings: Sequence[Recording], loaded: Sequence[Loaded]) -> str:
    sources = set()
    for recording, content in zip(recordings, loaded, strict=True):
        epochs_name_them = content.epochs is not None and "subject" in content.epochs
        if recording.subject_guessed_from and not epochs_name_them:
            sources.add(recording.subject_guessed_from)
    return " and ".join(sorted(sources))


def _refuse_copies(recordings: Sequence[Recording], loaded: Sequence[Loaded]) -> None:
    originals: dict[str, str] = {}
    for recording, content in zip(recordings, loaded, strict=True):
        first = originals.setdefault(content.digest, recording.name)
        if first != recording.name:
            raise InputError(f"{recording.name} is a copy of {first}, so a test on it would not be fair. Remove one.")


def stretches_of(loaded: Loaded, channels: Sequence[str]) -> tuple[Rows, Rows]:
    """Starts and stops of the unbroken stretches in which these channels are finite."""
    marked = loaded.notes.loc[loaded.notes["kind"] == "break", ["start", "stop"]].to_numpy().tolist()
    for name in channels:
        marked += loaded.holes.get(name, [])
    breaks = np.array(marked, dtype=np.intp).reshape(-1, 2).clip(0, len(loaded.samples))
    cuts = np.unique([0, len(loaded.samples), *breaks.ravel()])
    kept = overlaps(cuts[:-1], cuts[1:], breaks[:, 0], breaks[:, 1]) == 0
    return cuts[:-1][kept], cuts[1:][kept]


def _place(
    recording: Recording, loaded: Loaded, channels: Sequence[str], signal: Signal, window: Window, labeller: Labeller
) -> tuple[pd.DataFrame, pd.Series]:
    """The table of one recording's windows, and the labels of those that could not be cut."""
    first, last, _ = window.samples(loaded.sfreq)
    if window.step is None:
        placed = labeller.around_events(recording, loaded)
    else:
        placed = labeller.sliding(recording, loaded, last - first, window.step * loaded.sfreq)
        placed["sample"] -= first  # As if each had an event, where the window does not start at its own.
    starts, stops = stretches_of(loaded, channels)
    event = placed["sample"].to_numpy()
    stretch = np.searchsorted(starts, event + first, "right") - 1
    is_whole = (stretch >= 0) & (event + last <= np.append(stops, 0)[stretch])
    shift = 0
    subject = recording.subject
    epochs = loaded.epochs
    if epochs is not None:
        # A window around one epoch's event must not be found in the next epoch.
        if window.step is None:
            epoch = epochs.loc[placed.index]
        else:
            epoch = epochs.iloc[np.searchsorted(epochs["stop"], event + first, "right")]
        is_whole &= (epoch["start"].to_numpy() <= event + first) & (event + last <= epoch["stop"].to_numpy())
        shift = (epoch["origin"] - epoch["start"]).to_numpy()[is_whole]
        subject = epoch["subject"].to_numpy()[is_whole] if "subject" in epoch else subject
        if "subject" in epoch and recording.source:
            subject = f"{recording.source}/" + subject
    event = event[is_whole]
    reach = reach_of(signal, loaded.sfreq)
    bad = loaded.notes[loaded.notes["kind"] == "bad"]
    start = np.maximum(event + reach.first, starts[stretch[is_whole]])
    stop = np.minimum(event + reach.last, stops[stretch[is_whole]])
    table = {
        "recording": recording.name,
        "subject": subject,
        "session": recording.session,
        "onset": (event + shift) / loaded.sfreq,
        "start": start + shift,
        "stop": stop + shift,
        "label": placed["label"].to_numpy()[is_whole],
        "stimulus": placed["stimulus"].to_numpy()[is_whole],
        "target": placed["target"].to_numpy()[is_whole],
        "artefact": overlaps(event + first, event + last, bad["start"], bad["stop"].clip(bad["start"] + 1)) > 0,
    }
    if recording.source:
        table["source"] = recording.source
    if "trial" in placed:
        table["trial"] = placed["trial"].to_numpy()[is_whole]
    return pd.DataFrame({**table, "_event": event, "_start": start, "_stop": stop}), placed["label"][~is_whole]
