"""What can be done to windows before they are split: shuffle labels, flag artefacts, isolate and average."""

import logging
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import torch

from eegdl.data.lazy_windows import Cuts
from eegdl.data.windows import Rows, Windows, count_classes, label_carrier, overlaps
from eegdl.errors import InputError, check_count
from eegdl.nn import Butterworth, Crop
from eegdl.nn.pipeline import Pipeline, batch_size

log = logging.getLogger(__name__)


def permuted(windows: Windows, rng: np.random.Generator) -> Windows:
    """Permute the labels among whatever carries them: subjects, recordings, or the windows of each recording.

    Neighbouring sliding windows are alike and share their label, so theirs are rolled in time instead.
    """
    table = windows.table
    unit = label_carrier(table)

    def moved(labels: pd.Series) -> np.ndarray:
        if windows.sliding:
            return np.roll(labels.to_numpy(), rng.integers(len(labels)))
        return rng.permutation(labels.to_numpy())

    if unit:
        label_of = table.groupby(unit)["label"].first()
        shuffled = dict(zip(label_of.index, rng.permutation(label_of.to_numpy()), strict=True))
        labels = table[unit].map(shuffled)
    if not unit or "block" in table:
        within = "block" if "block" in table else "recording"
        labels = table.groupby([within, "subject"])["label"].transform(moved)
    return windows.with_labels(labels)


def shuffle_labels(windows: Windows, seed: int) -> Windows:
    log.warning("The labels are shuffled, so every score should be at chance.")
    return permuted(windows, np.random.default_rng(seed))


def flag_artefacts(windows: Windows, peak_to_peak: float) -> Windows:
    """Flag windows in which a channel spans more than ``peak_to_peak`` µV, free of drift and mains (1 to 30 Hz)."""
    if isinstance(peak_to_peak, bool) or not isinstance(peak_to_peak, Real) or peak_to_peak <= 0:
        raise InputError(f"data.reject is a peak-to-peak amplitude in µV, such as 100, not {peak_to_peak!r}.")
    signal = windows.signal
    clean = Pipeline(signal, [Butterworth(1.0, 30.0 if signal.sfreq > 60 else None, order=2), Crop()])
    size = batch_size(signal.shape)
    batches = (clean(torch.from_numpy(windows.x[i : i + size])) for i in range(0, len(windows), size))
    spans = torch.cat([(batch.amax(-1) - batch.amin(-1)).amax(-1) for batch in batches]).numpy()
    flagged = windows.table["artefact"] | (spans > peak_to_peak)
    return replace(windows, table=windows.table.assign(artefact=flagged))


def report_artefacts(windows: Windows, drop: bool) -> Windows:
    """Say how many windows are flagged. Unless ``drop`` removes them here, they stay in the test sets."""
    flagged = windows.table["artefact"]
    if not flagged.any():
        return windows
    fate = "left out of training AND of the test sets" if drop else "left out of training, but still tested on"
    counts = count_classes(windows.table["label"][flagged])
    log.warning(f"Artefacts: {flagged.sum():,} of {len(windows):,} windows ({counts}) are {fate}.")
    return windows.take(~flagged) if drop else windows


def _length(windows: Windows) -> int:
    span = windows.signal.span()
    return span.stop - span.start


def _events(windows: Windows) -> Rows:
    return np.round(windows.table["onset"].to_numpy() * windows.signal.sfreq).astype(np.intp)


def isolate(windows: Windows) -> Windows:
    """Drop the windows that overlap another window of the positive class, margins aside."""
    events = _events(windows)
    length = _length(windows)
    positive = windows.y == len(windows.classes) - 1
    alone = np.zeros(len(windows), dtype=bool)
    for rows in windows.table.groupby("recording").indices.values():
        targets = events[rows][positive[rows]]
        n_overlaps = overlaps(events[rows], events[rows] + length, targets, targets + length)
        alone[rows] = n_overlaps == positive[rows]  # A target overlaps itself.
    dropped = count_classes(windows.table["label"][~alone])
    log.warning(f"Left out of training and test, as they overlap a neighbouring {windows.classes[-1]}: {dropped}.")
    return windows.take(alone)


def average(windows: Windows, count: int | str, seed: int) -> Windows:
    """Replace the windows by averages of ``count`` from one recording and class, or of ``all`` of those.

    Each average's span covers all of its members, so the splits keep it on one side.
    """
    if count != "all":
        check_count("data.average, unless it is all,", count)
    rng = np.random.default_rng(seed)
    y = windows.y
    table = windows.table
    groups = []
    rows = []
    for of_recording in table.groupby(["recording", "subject"], sort=False).indices.values():
        for stretch in [of_recording] if count == "all" else _stretches(windows, of_recording, int(count)):
            for label in np.unique(y[stretch]):
                members = rng.permutation(stretch[y[stretch] == label])
                size = len(members) if count == "all" else int(count)
                for group in members[: len(members) // size * size].reshape(-1, size):
                    groups.append(group)
                    span = {"start": table["start"].iloc[stretch].min(), "stop": table["stop"].iloc[stretch].max()}
                    rows.append({**table.iloc[group.min()], **span, "stimulus": ""})
    if not groups:
        raise InputError(f"No recording has {count} separate windows of one class to average. Lower data.average.")
    used = sum(map(len, groups))
    log.info(f"{used:,} of {len(windows):,} windows make {len(groups):,} averages of {count} each.")
    averaged = pd.DataFrame(rows)
    usual = pd.Series(map(len, groups)).groupby(averaged["label"]).median()
    if usual.max() > 1.2 * usual.min():
        log.warning("Averages of unequal counts give their class away by their noise level: scores will be too high.")
    order = np.lexsort((averaged["onset"], pd.factorize(averaged["recording"])[0]))
    x = windows.x
    x = np.stack([x.mean_of(groups[i]) if isinstance(x, Cuts) else x[groups[i]].mean(0) for i in order])
    return replace(windows, x=x, table=averaged.iloc[order].reset_index(drop=True))


def _stretches(windows: Windows, rows: Rows, count: int) -> list[Rows]:
    """Cut a recording's windows into stretches that share no sample, each with ``count`` or more of every class.

    Windows of one class that overlap are thinned out: their noise would average out less than that of another class.
    """
    events = _events(windows)
    length = _length(windows)
    y = windows.y
    start = windows.table["start"].to_numpy()
    stop = windows.table["stop"].to_numpy()
    n_classes = len(np.unique(y[rows]))
    stretches: list[Rows] = []
    members: dict[int, list[int]] = {}
    for row in rows:
        if stretches and start[row] < stop[stretches[-1][-1]]:
            continue
        of_class = members.setdefault(y[row], [])
        if not of_class or events[row] >= events[of_class[-1]] + length:
            of_class.append(row)
        if len(members) == n_classes and min(map(len, members.values())) >= count:
            stretches.append(np.sort(np.concatenate(list(members.values()))))
            members = {}
    return stretches
