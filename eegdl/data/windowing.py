"""Cutting recordings into windows whose labels a task has read."""

from collections.abc import Sequence
from dataclasses import replace

from eegdl.data.labels import Labeller
from eegdl.data.placing import Window, place_windows
from eegdl.data.recordings import Recording
from eegdl.data.store import Store
from eegdl.data.windows import Windows
from eegdl.tasks import Classification
from eegdl.tasks.task import Task


def cut_windows(
    recordings: Sequence[Recording],
    window: Window,
    labeller: Labeller,
    channels: Sequence[str] | None = None,
    positive: str | None = None,
    sfreq: float | None = None,
    store: Store | None = None,
    task: type[Task] = Classification,
    by_date: bool = False,
    interpolates: bool = False,
) -> Windows:
    """`place_windows`, with the labels as a ``task`` reads them.

    ``positive`` is the class to put last: by default ``target``, or else the last in the alphabet.
    """
    windows = place_windows(recordings, window, labeller, channels, sfreq, store, by_date, interpolates)
    labels = task.read_labels(windows.table["label"])
    return replace(windows.with_labels(labels), classes=task.from_labels(labels, positive).output_names, task_type=task)
