"""``eegdl inspect``: what eegdl reads in some files, and a command that trains on them."""

import functools
import json
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.commands.clinical_suggestions import for_seizure_clips, for_seizures, sleep_stages
from eegdl.commands.reader_options import reader_options, with_read_option
from eegdl.commands.shell import command_line
from eegdl.data.flicker_search import flickers_after
from eegdl.data.markers import (
    annotations_of,
    classes_by_default,
    stated_target,
)
from eegdl.data.recordings import options_of
from eegdl.data.windows import are_many_numbers, look_like_values
from eegdl.errors import attempt_all, listing
from eegdl.io.discovery import GUESSED_FROM, find_recordings
from eegdl.io.health import health_of
from eegdl.io.reader import open_recording
from eegdl.io.tables import number
from eegdl.io.tidy import signal_channels
from eegdl.notes import noting, say
from eegdl.spellings import frequency_named, short

_OFTEN = 5  # Times that a marker must occur to be worth a class.
_MOST_CLASSES = 12
_MOST_FLICKERS = 40
_RHYTHM_SECONDS = 3  # A trial this long is taken to be about rhythms, and not about an evoked response.
_MOST_SEARCHED = 12  # Recordings, and channels of each, in which flickers are looked for.
_AS_VALUES = "The labels are many different numbers, so this predicts the number."
_NO_LABELS = {
    "file",
    "recording",
    "subject",
    GUESSED_FROM,
    "session",
    "sfreq",
    "unit",
    "events",
    "marker",
    "start",
    "stop",
    "zero",
    "origin",
}


def _describe(row: dict[str, str], options: dict[str, Any]) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame | None]:
    opened = open_recording(row["file"], **options_of(row, options))
    raw = opened.raw
    notes = annotations_of(opened.raw)
    health = health_of(opened.raw)
    sfreq = float(raw.info["sfreq"])
    eeg = signal_channels(raw)
    markers = notes[notes["kind"] == "marker"].assign(seconds=lambda rows: (rows["stop"] - rows["start"]) / sfreq)
    markers = markers.assign(interval=markers["start"].diff() / sfreq, subject=row["subject"])
    described = {
        "file": row["file"],
        "subject": row["subject"],
        "sfreq": sfreq,
        "samples": int(raw.n_times),
        "seconds": raw.n_times / sfreq,
        "epochs": None if opened.epochs is None else len(opened.epochs),
        "channels": eeg,
        "other_channels": [name for name in raw.ch_names if name not in eeg],
        "dead_channels": health.dead,
        "noisy_channels": health.noisy,
        "unit": "uV",
        "amplitude": health.amplitude,
        "gaps": 0 if opened.epochs is not None else int(((notes["kind"] == "break") & (notes["start"] > 0)).sum()),
        "markers": dict(sorted(Counter(markers["marker"].map(short)).items())),
    }
    return described, markers, opened.epochs


def _label_column(table: pd.DataFrame) -> str | None:
    fits = [
        name
        for name in table
        if name not in _NO_LABELS
        and (table[name] != "").all()
        and 2 <= table[name].nunique() <= min(_MOST_CLASSES, max(2, len(table) // 2))
    ]
    return min(fits, key=lambda name: (name != "label", name == "folder"), default=None)


def _events(classes: dict[str, str]) -> str:
    def word(text: str) -> str:
        return re.sub(r"([\\(){}\[\]:=, ])", r"\\\1", text)

    return "data.events={" + ",".join(f"{word(marker)}:{word(name)}" for marker, name in classes.items()) + "}"


def _suggest_for_epochs(table: pd.DataFrame, epochs: pd.DataFrame, sfreq: float) -> tuple[list[str], str]:
    first = epochs.iloc[0]
    tmin = (first["start"] - first["zero"]) / sfreq
    tmax = (first["stop"] - first["zero"]) / sfreq
    times = [f"data.tmin={tmin:.10g}", f"data.tmax={tmax:.10g}"]
    of_rhythms = ["experiment=motor_imagery"] if tmax - tmin >= _RHYTHM_SECONDS else []
    if look_like_values(epochs.assign(label=epochs["marker"], subject="", recording="")):
        return [*of_rhythms, *times, "task=regression"], _AS_VALUES
    if epochs["marker"].nunique() > 1:
        return [*of_rhythms, *times], "Epochs this long are decoded by their rhythms." if of_rhythms else ""
    column = _label_column(epochs) or _label_column(table)
    if column:
        return [*times, f"data.label={column}"], ""
    return times, "The epochs have no labels. Store them in an array named y."


def _suggest_for_values(markers: pd.DataFrame) -> tuple[list[str], str]:
    """Overrides for markers that are numbers to predict.

    Seconds between the markers leave time for rhythms. Otherwise it is the evoked response that follows them.
    """
    of_rhythms = ["experiment=motor_imagery"] if markers["interval"].median() >= _RHYTHM_SECONDS else []
    return [*of_rhythms, "task=regression"], f"{_AS_VALUES} Check the window, data.tmin to data.tmax."


def _responses(table: pd.DataFrame, options: dict[str, Any], markers: Collection[str]) -> tuple[dict[str, Any], float]:
    """For each of these markers, the windows of ``experiment=ssvep`` in the first recordings; and their rate."""
    windows: dict[str, list[NDArray[np.float64]]] = {marker: [] for marker in markers}
    shape = None
    with noting(show=False):
        for row in table.head(_MOST_SEARCHED).to_dict("records"):
            raw = open_recording(row["file"], **options_of(row, options)).raw
            sfreq = raw.info["sfreq"]
            channels = signal_channels(raw)
            channels = [name for name in channels if re.match(r"(P|O|I)", name, re.IGNORECASE)] or channels
            picks = [raw.ch_names.index(name) for name in channels[-_MOST_SEARCHED:]]
            shape = shape or (len(picks), sfreq)
            for note in annotations_of(raw).itertuples() if shape == (len(picks), sfreq) else []:
                start = note.start + round(2 * sfreq)
                stop = start + round(2 * sfreq)
                if short(note.marker) in windows and stop <= raw.n_times and len(windows[short(note.marker)]) < 100:
                    windows[short(note.marker)].append(np.nan_to_num(raw.get_data(picks, start, stop, verbose="error")))
    assert shape is not None
    return {marker: np.array(x) for marker, x in windows.items()}, shape[1]


def _suggest_for_flickers(
    table: pd.DataFrame, options: dict[str, Any], markers: pd.DataFrame
) -> tuple[list[str], str] | None:
    """Overrides for SSVEP, where cues are seconds apart, and two or more are each followed by their own narrow peak."""
    counts = markers["marker"].map(short).value_counts()
    frequent = sorted(counts.index[counts >= _OFTEN])
    if not 2 <= len(frequent) <= _MOST_FLICKERS or markers["interval"].median() < 4:
        return None
    flickers = flickers_after(*_responses(table, options, frequent))
    if len(set(flickers.values())) < 2:
        return None
    classes = {marker: "rest" if len(frequent) == len(flickers) + 1 else f"marker_{marker}" for marker in frequent}
    stated = {marker: frequency_named(marker) or 0 for marker in frequent}
    if all(abs(stated[marker] - frequency) <= 0.25 for marker, frequency in flickers.items()):
        flickers = {marker: frequency for marker, frequency in stated.items() if frequency}  # They name themselves.
    classes |= {marker: f"{frequency:g}" for marker, frequency in flickers.items()}
    overrides = ["experiment=ssvep", _events(classes)]
    if table.groupby("subject").size().max() == 1:
        overrides.append("split=within_subject")
    return (
        overrides,
        "The flickers' frequencies are estimated from the signal, to 0.25 Hz. Check them, and which is rest.",
    )


def _suggest(
    table: pd.DataFrame,
    recordings: list[dict[str, Any]],
    markers: pd.DataFrame,
    epochs: pd.DataFrame | None,
    options: dict[str, Any],
) -> tuple[list[str], str]:
    """Overrides that suit the data, and what the user should check in them."""
    if epochs is not None:
        return _suggest_for_epochs(table, epochs, recordings[0]["sfreq"])
    column = _label_column(table)
    clinical = for_seizure_clips(table[column]) if column else None
    clinical = clinical or for_seizures(markers, table["subject"])
    if clinical:
        return clinical
    stages = sleep_stages(markers)
    if stages:
        advice = "These are the AASM's stages, in which an older stage 4 counts as N3. Unscored time is left out."
        return ["experiment=spectral", "data.length=30", _events(stages)], advice
    names = markers["marker"].unique()
    if "target" in table or stated_target(names) or len(set(classes_by_default(names).values())) == 2:
        return [], ""
    numbers = markers["marker"].map(short)
    if are_many_numbers(numbers[numbers.map(number).notna()]):
        return _suggest_for_values(markers)
    for_flickers = _suggest_for_flickers(table, options, markers)
    if for_flickers:
        return for_flickers
    spectral = ["experiment=spectral"]
    shortest = min(recording["seconds"] for recording in recordings)
    if shortest < 20:
        spectral.append(f"data.length={max(0.5, math.floor(shortest / 5))}")
    if "label" in table and look_like_values(table):
        return [*spectral, "task=regression"], _AS_VALUES
    if column == "label":
        return spectral, ""

    by_marker = markers.groupby(markers["marker"].map(short))["seconds"].agg(["size", "median", "sum"])
    lasting = by_marker[(by_marker["median"] >= 2) & (by_marker["sum"] >= 20)]
    frequent = by_marker[by_marker["size"] >= _OFTEN].sort_values("size")
    if 2 <= len(lasting) <= _MOST_CLASSES:
        events = _events({name: name for name in lasting.index})
        return ["experiment=spectral", "data.length=2", events], "Leave out the annotations that are no class."
    if len(frequent) == 2 and 2 * frequent["size"].iloc[0] <= frequent["size"].iloc[1]:
        rare, common = frequent.index
        return [_events({rare: "target", common: "nontarget"})], "This takes the rarer marker as the target."
    if 2 <= len(frequent) <= _MOST_CLASSES:
        events = _events({name: name for name in sorted(frequent.index)})
        return [events], "This makes a class of each frequent marker. Rename or drop some."
    if column:
        return [*spectral, f"data.label={column}"], f"This takes each recording's {column} as its class."
    advice = "Nothing here gives two classes yet. Add an event table, or a table of recordings with a label column."
    return spectral, advice


def run(path: str, read: Sequence[str], as_json: bool) -> None:
    options = reader_options(read)
    with noting(show=not as_json) as notes, with_read_option():
        table = find_recordings(path)
        descriptions = attempt_all(functools.partial(_describe, row, options) for row in table.to_dict("records"))
    recordings, markers, epochs = zip(*descriptions, strict=True)
    overrides, advice = _suggest(table, list(recordings), pd.concat(markers), epochs[0], options)
    command = command_line(
        ["eegdl", "train", f"data.path={path}", *(f"+data.read.{word}" for word in read), *overrides]
    )
    if as_json:
        print(json.dumps({"recordings": recordings, "notes": notes, "command": command, "advice": advice}, indent=2))
        return
    lines_above: dict[str, str] = {}
    for recording in recordings:
        extent = f"{recording['epochs']} epochs" if recording["epochs"] else f"{recording['seconds']:,.1f} s"
        say(
            f"\n{Path(recording['file']).name}: subject {recording['subject']}, {recording['sfreq']:g} Hz, "
            f"{extent} ({recording['samples']:,} samples)",
            "bold",
        )
        lines = {
            "EEG": f"{len(recording['channels'])}: {listing(recording['channels'], 300)}",
            "Not EEG": listing(recording["other_channels"], 12),
            "Dead": listing(recording["dead_channels"]),
            "Noisy": listing(recording["noisy_channels"]),
            "Gaps": str(recording["gaps"] or "none"),
            "Amplitude": f"{recording['amplitude']:.4g} µV, the usual standard deviation within a second",
            "Markers": listing(f"{marker} ({count}×)" for marker, count in recording["markers"].items()),
        }
        for name, text in lines.items():
            if text != lines_above.get(name):  # What is as in the recording above is not repeated.
                say(f"  {name:10}{text}")
        lines_above = lines
    say(f"\nTo train on it:\n  {command}" + (f"\n{advice}" if advice else ""))
