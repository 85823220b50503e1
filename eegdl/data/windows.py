"""Windows, and the one table that describes them."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from eegdl.client.scale import amplitude_of, some_rows
from eegdl.data.charts import Chart
from eegdl.data.lazy_windows import Cuts
from eegdl.data.settings import Origin
from eegdl.data.store import digest_of
from eegdl.descriptions import Signal
from eegdl.display import Displayed
from eegdl.errors import InputError, listing
from eegdl.numerals import as_numbers
from eegdl.spellings import site_key

if TYPE_CHECKING:
    from eegdl.tasks.task import Task

Rows = NDArray[np.intp]
REGRESSION_HINT = "To predict the number, add task=regression"


@dataclass(frozen=True, repr=False)
class Windows(Displayed):
    """Raw windows with their labels, as `eegdl.load_windows` gives them.

    Attributes:
        x: ``(windows, channels, time)``, float32 microvolts, margins included, each channel's mean removed.
            It may not fit in memory: take some of its rows at a time.
        table: One row per window, in time order within each recording: ``recording``, ``subject``, ``session``,
            ``onset`` (seconds), ``start`` and ``stop`` (the raw samples that it draws on, margins included),
            ``label``, ``stimulus``, its recording's ``target``, and ``artefact`` (true if it is not to be trained on).
            `SeizureLabeller` and `SpellerLabeller` add more.
        signal: The description of one window.
        classes: The labels in order. Of two, the second is the positive one. If the labels are floats, as for a
            regression, this has only the name of the output.
        step: The seconds between windows that are cut at regular steps, and not around events.
        digests: Short ones of the recordings that they come from.
        markers: If the class goes with the recording, the markers whose responses were taken.
        subjects_guessed_from: ``file names`` or ``folder names``, if nothing else says who the subjects are.
        flashes: If a speller's markers are codes, the symbols that each lights up.
        task_type: The task that has read the labels. By default, the shipped one that suits them.
        origin: How they were made.
        numbered: If some of their channels have only numbers, each different list of a recording's EEG channels.
        charts: If they lie around seizures, the chart of each recording by its name.

    Example:
        >>> windows = eegdl.load_windows(None, "p300", simulate={"subjects": 2, "text": "A"})
        >>> targets = windows.take(windows.table["label"] == "target")
        >>> targets.x[:].shape  # Windows, channels, and samples with the margins.
        (48, 8, 461)
    """

    x: NDArray[np.float32] | Cuts
    table: pd.DataFrame
    signal: Signal
    classes: tuple[str, ...]
    step: float | None = None
    digests: tuple[str, ...] = ()
    markers: tuple[str, ...] = ()
    subjects_guessed_from: str = ""
    flashes: Mapping[str, str] = field(default_factory=dict)
    task_type: "type[Task] | None" = None
    origin: Origin = field(default_factory=Origin)
    numbered: tuple[tuple[str, ...], ...] = ()
    charts: Mapping[str, Chart] = field(default_factory=dict)

    def summary(self) -> tuple[str, dict[str, str]]:
        signal = self.signal
        first, last = signal.decoded
        placed = f"every {self.step:g} s" if self.sliding else "from each marker"
        facts = {
            "labels": self.describe_labels(),
            "subjects": listing(self.table["subject"].unique(), 12),
            "recordings": f"{self.table['recording'].nunique():,}",
            "channels": listing(signal.channels, 16),
            "window": f"{first:g} to {last:g} s, {placed}",
            "with margins": f"{signal.n_times:,} samples at {signal.sfreq:g} Hz",
        }
        return f"{len(self):,} windows of {self.origin.title}", facts

    def describe_labels(self) -> str:
        return describe_labels(self.table["label"]) if self.task.has_labels else "no labels"

    def __len__(self) -> int:
        return len(self.table)

    @property
    def sliding(self) -> bool:
        return self.step is not None

    @property
    def task(self) -> "Task":
        from eegdl.tasks import Classification, Regression  # They import torch, which some commands do without.

        usual = Classification if are_classes(self.table["label"]) else Regression
        return (self.task_type or usual)(self.classes)

    @property
    def y(self) -> NDArray[Any]:
        """Each window's target: its index into ``classes``, or its number."""
        return self.task.targets(self.table["label"])

    @functools.cached_property
    def amplitude(self) -> float:
        """The usual standard deviation of a channel within a window, in microvolts."""
        return amplitude_of(self.x[some_rows(len(self))])

    def take(self, keep: ArrayLike) -> Self:
        """The windows where ``keep``, which has a truth value for each, is true."""
        if np.shape(keep) != (len(self),) or np.asarray(keep).dtype != bool:
            raise InputError("take needs True or False for each window, such as windows.table['subject'] == 'S1'.")
        rows = np.flatnonzero(keep)
        x = self.x.subset(rows) if isinstance(self.x, Cuts) else self.x[rows]
        return replace(self, x=x, table=self.table.iloc[rows].reset_index(drop=True))

    def spelled_as(self, channels: Sequence[str]) -> Self:
        """The windows with a stored model's spelling of the same channels, such as its files' ``Fp1-Avg``."""
        are_same = list(map(site_key, channels)) == list(map(site_key, self.signal.channels))
        return replace(self, signal=replace(self.signal, channels=channels)) if are_same else self

    def with_labels(self, labels: ArrayLike) -> Self:
        return replace(self, table=self.table.assign(label=labels))

    def samples_digest(self) -> str:
        return self.x.digest() if isinstance(self.x, Cuts) else digest_of(self.x.tobytes(), self.signal)

    def fingerprint(self) -> str:
        """A SHA-256 of the samples, their description and their labels."""
        return digest_of(self.samples_digest(), self.table.to_csv(index=False))

    def fingerprints(self) -> list[str]:
        """The fingerprint, then the one that a run of format 1 stored for these windows, which ignored the headers."""
        if not isinstance(self.x, Cuts):
            return [self.fingerprint()]
        return [self.fingerprint(), digest_of(self.x.digest_without_headers(), self.table.to_csv(index=False))]


def are_classes(labels: pd.Series) -> bool:
    """Whether labels name classes, as text does and floats do not."""
    return not pd.api.types.is_float_dtype(labels)


def count_classes(labels: pd.Series) -> str:
    """The classes with their counts, for messages: ``1,050 nontarget, 150 target``."""
    if len(labels) and not are_classes(labels):
        return f"{len(labels):,} with {describe_labels(labels)}"
    counts = labels.value_counts().sort_index()
    joint = " of " if any(str(label)[:1].isdigit() for label in counts.index) else " "
    return listing(f"{count:,}{joint}{label}" for label, count in counts.items())


def describe_labels(labels: pd.Series) -> str:
    """The counts of the classes, or the range of the values."""
    return count_classes(labels) if are_classes(labels) else f"values from {labels.min():g} to {labels.max():g}"


def constant_within(table: pd.DataFrame, column: str) -> bool:
    """Whether each subject or recording has one label only."""
    return bool((table.groupby(column)["label"].nunique() == 1).all())


def label_carrier(table: pd.DataFrame) -> str | None:
    """``subject`` or ``recording`` if that alone decides the label."""
    return next((column for column in ("subject", "recording") if constant_within(table, column)), None)


def are_many_numbers(markers: pd.Series) -> bool:
    """Whether markers that are numbers are most likely each trial's value, as they seldom repeat."""
    return bool(markers.nunique() > max(12, len(markers) / 4))


def look_like_values(table: pd.DataFrame) -> bool:
    """Whether the labels are numbers, and too many different ones to be meant as classes."""
    labels = pd.Series(table["label"].unique())
    carrier = label_carrier(table)
    n_labelled = table[carrier].nunique() if carrier else len(table)
    return bool(as_numbers(labels).notna().all() and (len(labels) > 12 or len(labels) > max(3, n_labelled / 2)))


def check_one_group_each(table: pd.DataFrame, advice: str) -> None:
    groups = table.groupby("subject")["label"].unique()
    for person, labels in groups[groups.map(len) > 1].items():
        raise InputError(
            f"{person} is in the groups {' and '.join(map(str, labels))}, but a person can be in only one. {advice}."
        )


def overlaps(start: ArrayLike, stop: ArrayLike, other_start: ArrayLike, other_stop: ArrayLike) -> NDArray[np.intp]:
    """For each half-open span, the number of the other spans that share a sample with it."""
    begun = np.searchsorted(np.sort(other_start), np.asarray(stop), "left")
    return begun - np.searchsorted(np.sort(other_stop), np.asarray(start), "right")
