"""Where in a recording the windows lie, and which class each has."""

import itertools
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from eegdl.data.charts import Chart
from eegdl.data.markers import (
    TARGET,
    classes_by_default,
    classes_by_flicker,
    classes_by_name,
    classes_by_target,
    counted,
    matches,
    matches_any,
    stated_target,
)
from eegdl.data.recordings import Loaded, Recording
from eegdl.data.windows import REGRESSION_HINT, are_many_numbers, overlaps
from eegdl.errors import InputError, listing
from eegdl.io.tables import key, number
from eegdl.spellings import NOT_STIMULUS, short

log = logging.getLogger(__name__)

_SYNTAX = "'data.events={MARKER:CLASS,MARKER:CLASS}'"


def column_value(recording: Recording, column: str) -> str:
    """A recording's cell in a column of the table of recordings."""
    name = key(str(column))
    if name not in recording.columns:
        raise InputError(
            f"It has no {name}. List the recordings in a table with a column {name}, name another column with "
            f"data.label= (there are: {listing(recording.columns)}), or label by annotations with {_SYNTAX}."
        )
    if not recording.columns[name]:
        raise InputError(f"Its {name} is empty in the table of recordings. Fill it in, or remove the row.")
    return recording.columns[name]


def steps_in(start: int, stop: int, length: int, step: float) -> list[int]:
    """The first samples of the windows that slide from ``start`` to ``stop``."""
    room = stop - start - length
    return [start + round(i * step) for i in range(int(room / step + 1 + 1e-9) if room >= 0 else 0)]


@dataclass
class Labeller:
    """Labels one recording after another, and remembers the markers that it saw.

    Attributes:
        events: Marker to class.
        stimuli: With a target for each recording, the markers that are stimuli. By default, all are.
        label: The column of the table of recordings that gives a class to all of a recording's windows.
        kept_markers: With a ``label``, the markers whose responses are taken, if they are the same in all recordings.
        takes_numbers: Whether a marker that is a number is its own label, where nothing else gives one.
        takes_flickers: Likewise for a marker that is a flicker's frequency, or ``rest``.
    """

    events: Mapping[object, object] | None = None
    stimuli: Sequence[object] | None = None
    label: str | None = None
    kept_markers: set[str] = field(default_factory=set, init=False)
    takes_numbers: bool = field(default=False, init=False)
    takes_flickers: bool = field(default=False, init=False)
    _seen: Counter[str] = field(default_factory=Counter, init=False)
    _used: set[str] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        if self.events is not None and not (isinstance(self.events, Mapping) and self.events):
            raise InputError(f"data.events maps markers to classes, and cannot be {self.events!r}. Write {_SYNTAX}.")
        if self.stimuli is not None and (isinstance(self.stimuli, str) or not isinstance(self.stimuli, Sequence)):
            raise InputError(f"data.stimuli is a list of markers, such as [1,2,3], not {self.stimuli!r}.")

    def begin(self, recordings: Sequence[Recording], loaded: Sequence[Loaded]) -> None:
        """See all recordings before any is labelled."""

    def around_events(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        """``sample``, ``label`` and ``stimulus`` of each event."""
        chosen = self._labelled(recording, loaded)
        target = short(self._target(recording, loaded.notes))
        if loaded.epochs is None and not target:  # A speller may well show two stimuli at once.
            chosen = self._one_for_each_sample(recording, chosen, loaded.sfreq)
        samples = chosen["start" if loaded.epochs is None else "zero"]
        stimuli = chosen["marker"].map(short)
        return pd.DataFrame({"sample": samples, "label": chosen["label"], "stimulus": stimuli, "target": target})

    def _one_for_each_sample(self, recording: Recording, chosen: pd.DataFrame, sfreq: float) -> pd.DataFrame:
        """Markers of one class at one sample give one window. Those of two classes give none."""
        is_mixed = chosen.groupby("start")["label"].transform("nunique") > 1
        if is_mixed.any():
            samples = chosen.loc[is_mixed, "start"].unique()
            what = (
                f"{len(samples):,} samples have markers of two classes ({counted(chosen.loc[is_mixed, 'marker'])}), at "
                f"{listing((f'{sample / sfreq:g}' for sample in samples), 6)} s."
            )
            lost = sorted(set(chosen["label"]) - set(chosen.loc[~is_mixed, "label"]))
            if lost and len(samples) > 1:
                raise InputError(
                    f"{what} No marker of the class {listing(lost)} stands alone. Give each event one marker, in the "
                    "file or in an event table."
                )
            log.warning(f"{recording.name}: {what} They give no window.")
        single = chosen[~is_mixed].drop_duplicates("start")
        if len(single) < (~is_mixed).sum():
            log.warning(f"{recording.name}: Markers of one class that share a sample give one window.")
        return single

    def _target(self, recording: Recording, notes: pd.DataFrame) -> str:
        """The stimulus that is this recording's target, where that gives the classes."""
        if self.events is not None or self.label is not None:
            return ""
        stated = stated_target(notes["marker"].unique()) or ""
        return self._column(recording, "target") if "target" in recording.columns else stated

    def sliding(self, recording: Recording, loaded: Loaded, length: int, step: float) -> pd.DataFrame:
        """As `around_events`, for windows of ``length`` samples every ``step``: in annotations, epochs or all."""
        spans = self._spans(recording, loaded)
        rows = []
        for span in spans.itertuples():
            rows += [(start, span.label, short(span.marker)) for start in steps_in(span.start, span.stop, length, step)]
        placed = pd.DataFrame(rows, columns=["sample", "label", "stimulus"]).astype({"sample": np.int64})
        mixed = np.zeros(len(placed), dtype=bool)
        for label, of_class in spans.groupby("label"):
            touched = overlaps(placed["sample"], placed["sample"] + length, of_class["start"], of_class["stop"]) > 0
            mixed |= touched & (placed["label"] != label).to_numpy()
        if mixed.any():
            log.warning(f"{recording.name}: {mixed.sum()} windows lie in annotations of two classes and are left out.")
        return placed[~mixed].drop_duplicates("sample").sort_values("sample").assign(target="")

    def _spans(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        by_numbers = self.takes_numbers and self.label is None and "label" not in recording.columns
        if self.events is not None or loaded.epochs is not None or by_numbers:
            return self._labelled(recording, loaded)
        label = self._column(recording, self.label or "label")
        return pd.DataFrame({"marker": [""], "start": [0], "stop": [len(loaded.samples)], "label": [label]})

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table of all windows, with whatever else is known of them."""
        return table

    def charts(self) -> dict[str, Chart]:
        """For windows around seizures, the chart of each recording by its name."""
        return {}

    def finish(self) -> None:
        """Refuse markers that were asked for and never seen, and report those that were seen and not used."""
        for option, wanted in (("data.events", self.events), ("data.stimuli", self.stimuli)):
            missing = [name for name in wanted or () if not self._has_seen(name)]
            if missing:
                raise InputError(
                    f"No recording has the marker {listing(missing)}. Their markers are "
                    f"{counted(self._seen.elements())}. Choose among them in {option}."
                )
        unused = [marker for marker in self._seen.elements() if marker not in self._used and marker[:1] != "#"]
        if unused:
            log.info(f"Markers that give no window: {counted(unused)}.")

    def _has_seen(self, name: object) -> bool:
        return any(matches(marker, name) for marker in self._seen)

    def _labelled(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        """The chosen markers or epochs, with their class. An epoch's marker is its class unless something else says."""
        epochs = loaded.epochs
        column = key(str(self.label))
        if epochs is None:
            chosen = self._classified(recording, loaded.notes)
        elif self.events is None and "target" not in recording.columns:
            named = classes_by_default(epochs["marker"].unique())
            chosen = epochs.assign(label=epochs["marker"].map(lambda marker: named.get(marker, marker)))
        else:
            chosen = self._classified(recording, epochs.assign(kind="marker"))
        if self.label is None:
            return chosen
        targets = chosen["label"] == TARGET
        if self.events is None and targets.any():
            log.info("With data.label, only the responses to targets are taken. data.events can name other markers.")
            chosen = chosen[targets]
        if epochs is None:
            self._keep_markers(recording, loaded, chosen["marker"])
        if epochs is not None and column in epochs:
            return chosen.assign(label=epochs.loc[chosen.index, column])
        return chosen.assign(label=self._column(recording, column))

    def _keep_markers(self, recording: Recording, loaded: Loaded, markers: pd.Series) -> None:
        if replace(self, label=None)._target(recording, loaded.notes):
            log.warning("The targets differ by recording, so an exported model must be told their markers with --only.")
        else:
            self.kept_markers |= set(markers.map(short))

    def _classified(self, recording: Recording, notes: pd.DataFrame) -> pd.DataFrame:
        notes = notes[notes["kind"] == "marker"]
        self._seen.update(notes["marker"])
        markers = list(notes["marker"].unique())
        target = replace(self, label=None)._target(recording, notes)
        numbers = {marker: short(marker) for marker in markers if number(short(marker)) is not None}
        if self.events is not None:
            classes = classes_by_name(markers, self.events)
        elif numbers and self.takes_numbers and self.label is None:
            classes = numbers
        elif self.takes_flickers and classes_by_flicker(markers):
            classes = classes_by_flicker(markers)
        elif target:
            classes = classes_by_target(markers, target, self.stimuli)
            log.info(f"The target differs by recording. The stimuli are: {listing(sorted(map(short, classes)))}.")
        else:
            classes = classes_by_default(markers)
            if not classes and are_many_numbers(notes["marker"].map(numbers).dropna()):
                raise InputError(
                    f"Its markers are {len(numbers):,} different numbers. {REGRESSION_HINT}. "
                    f"Or say which class each stands for with {_SYNTAX}."
                )
            if not classes:
                raise InputError(
                    f"Its markers are {counted(notes['marker'])}. Say which class each stands for with {_SYNTAX}, "
                    "or cut windows that need no markers with data=sliding."
                )
        self._used.update(classes)
        chosen = notes[notes["marker"].isin(list(classes))]
        return chosen.assign(label=chosen["marker"].map(classes))

    def _column(self, recording: Recording, column: str) -> str:
        return column_value(recording, column)


@dataclass
class Unlabelled(Labeller):
    """Places windows whose class is not known: at every stimulus, or all through a recording.

    Attributes:
        comments: The time and text of the other markers.
    """

    comments: list[tuple[float, str]] = field(default_factory=list, init=False)

    def _labelled(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        notes = loaded.notes[loaded.notes["kind"] == "marker"] if loaded.epochs is None else loaded.epochs
        comment = notes["marker"].str.match(NOT_STIMULUS)
        self.comments += zip(notes["start"][comment] / loaded.sfreq, notes["marker"][comment], strict=True)
        chosen = notes[~comment]
        self._seen.update(chosen["marker"])
        if self.stimuli is not None:
            chosen = chosen[[matches_any(marker, self.stimuli) for marker in chosen["marker"]]]
        if chosen.empty:
            raise InputError(f"The model needs markers, and those here are: {counted(notes['marker'])}.")
        self._used.update(chosen["marker"])
        return chosen.assign(label="all")

    def _one_for_each_sample(self, recording: Recording, chosen: pd.DataFrame, sfreq: float) -> pd.DataFrame:
        return chosen

    def _target(self, recording: Recording, notes: pd.DataFrame) -> str:
        return ""

    def _column(self, recording: Recording, column: str) -> str:
        return "all"


@dataclass
class Throughout(Labeller):
    """Slides windows through all of a recording, or through each of its epochs, with its name as their label."""

    def _spans(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        whole = pd.DataFrame({"start": [0], "stop": [len(loaded.samples)]})
        return (whole if loaded.epochs is None else loaded.epochs).assign(marker="", label=recording.name)


@dataclass
class SourceLabeller(Labeller):
    """Labels each recording as the labeller of its data set does."""

    labellers: Mapping[str, Labeller] = field(default_factory=dict)

    def begin(self, recordings: Sequence[Recording], loaded: Sequence[Loaded]) -> None:
        for source, labeller in self.labellers.items():
            is_own = [recording.source == source for recording in recordings]
            labeller.begin(list(itertools.compress(recordings, is_own)), list(itertools.compress(loaded, is_own)))

    def around_events(self, recording: Recording, loaded: Loaded) -> pd.DataFrame:
        return self.labellers[recording.source].around_events(recording, loaded)

    def sliding(self, recording: Recording, loaded: Loaded, length: int, step: float) -> pd.DataFrame:
        return self.labellers[recording.source].sliding(recording, loaded, length, step)

    def described(self, table: pd.DataFrame) -> pd.DataFrame:
        by_source = table.groupby("source", sort=False)
        table = pd.concat([self.labellers[name].described(own) for name, own in by_source], ignore_index=True)
        return table.dropna(axis=1)  # What only some data sets know, such as a speller's trials.

    def charts(self) -> dict[str, Chart]:
        return {name: chart for labeller in self.labellers.values() for name, chart in labeller.charts().items()}

    def finish(self) -> None:
        for source, labeller in self.labellers.items():
            try:
                labeller.finish()
            except InputError as error:
                raise InputError(f"data.sources.{source}: {error}") from None
            self.kept_markers |= labeller.kept_markers
