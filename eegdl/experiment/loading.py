"""From the settings of a data set to its recordings and windows."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegdl.calls import blaming, call, call_named
from eegdl.client.flashes import flash_codes
from eegdl.data import transforms
from eegdl.data.labels import Labeller, SourceLabeller, Throughout, Unlabelled
from eegdl.data.montages import ANY, channels_to_read, named_channels
from eegdl.data.placing import Window
from eegdl.data.recordings import Recording, recordings_at
from eegdl.data.seizures import Periods, SeizureLabeller
from eegdl.data.self_paced import SelfPacedLabeller
from eegdl.data.settings import IN_MEMORY, DataSettings, Origin
from eegdl.data.sources import recordings_in
from eegdl.data.spellers import SpellerLabeller
from eegdl.data.windowing import cut_windows
from eegdl.data.windows import REGRESSION_HINT, Windows, are_classes, look_like_values
from eegdl.datasets.public import check_subjects, public_recordings
from eegdl.datasets.simulators import SIMULATORS
from eegdl.errors import InputError, listing
from eegdl.experiment.reading import read_ahead
from eegdl.io.devices.brainvision import is_simulated_recording
from eegdl.nn import Decoder
from eegdl.tasks import Classification
from eegdl.tasks.task import Task
from eegdl.training.workers import WorkerCount

log = logging.getLogger(__name__)


def recordings_of(data: DataSettings, source: object = None) -> Sequence[Recording]:
    """The recordings that the settings name, or those of a ``source`` in memory."""
    if data.sources:
        return _recordings_of_sources(data)
    if isinstance(data.label, Mapping) and data.path != IN_MEMORY:
        raise InputError("data.label names a column of the table of recordings. A dict is for recordings in memory.")
    if data.dataset is not None:
        path = None if data.path is None else os.fspath(data.path)
        return public_recordings(data.dataset, data.subjects, path, data.mirror, data.open_store())
    recordings: Sequence[Recording]
    if data.path == IN_MEMORY:
        if source is None:
            raise InputError("The run's recordings were given in memory. Name their files with data.path=.")
        if data.read:
            raise InputError("data.read has options for reading files, and these recordings have been read already.")
        recordings = recordings_in(source, data.events, data.label if isinstance(data.label, Mapping) else None)
    elif data.path is not None:
        with blaming("data.read"):
            recordings = recordings_at(data.path, data.label == "folder", **data.read)
    elif data.simulate is not None:
        log.warning("The data are simulated. Set data.path= to use real recordings.")
        recordings = call_named("data.simulate", SIMULATORS, data.simulate)
    else:
        raise InputError("There are no recordings. Give their path, or MNE's Raw or Epochs.")
    return _of_subjects(recordings, data.subjects)


def _recordings_of_sources(data: DataSettings) -> list[Recording]:
    """The recordings of several data sets. Their names and subjects start with their source's, so they never clash."""
    recordings = []
    for name in data.sources:
        own = data.of_source(name)
        try:
            found = recordings_of(own)
        except InputError as error:
            raise InputError(str(error).replace("data.path", f"data.sources.{name}.path")) from None
        recordings += [
            replace(one, name=f"{name}/{one.name}", subject=f"{name}/{one.subject}", source=name, channels=own.channels)
            for one in found
        ]
    return _of_subjects(recordings, data.subjects)


def _of_subjects(recordings: Sequence[Recording], subjects: Sequence[str | int] | None) -> list[Recording]:
    known = [recording.subject for recording in recordings]
    wanted = set(known if subjects is None else check_subjects(subjects, known))
    return [recording for recording in recordings if recording.subject in wanted]


def is_simulated(data: DataSettings) -> bool:
    """Whether the data come from a simulator, now or by way of a recording."""
    if data.sources:
        return any(is_simulated(data.of_source(name)) for name in data.sources)
    return data.uses_simulator or is_simulated_recording(str(data.path))


def title_of(data: DataSettings) -> str:
    """The data in a few words."""
    if data.sources:
        return listing(data.sources, 6)
    if data.uses_simulator:
        return f"simulated {(data.simulate or {}).get('name')} data"
    return Origin.title if data.path == IN_MEMORY else str(data.dataset or Path(str(data.path)).name)


def make_windows(
    data: DataSettings,
    task: type[Task] = Classification,
    seed: int = 0,
    *,
    source: object = None,
    by_date: bool = False,
    labelled: bool = True,
    workers: WorkerCount = "auto",
) -> Windows:
    """Read or simulate the recordings, and cut, flag and average their windows.

    Args:
        source: The recordings, if they are in memory.
        by_date: Put each subject's recordings in the order of their dates.
        labelled: Whether to refuse recordings whose labels are not known.
    """
    recordings = recordings_of(data, source)
    store = data.open_store()
    read_ahead(recordings, store, workers)
    labeller = _labeller_of(data, task, labelled or "label" in recordings[0].columns)
    cutting = data.channels, data.positive, data.sfreq, store, task, by_date, data.interpolates
    windows = cut_windows(recordings, _window_of(data, task), labeller, *cutting)
    if issubclass(task, Classification):
        windows = replace(windows, classes=_in_given_order(windows.classes, data))
    if isinstance(labeller, SpellerLabeller):
        windows = replace(windows, flashes=labeller.codes)
    _describe(windows)
    windows = _transformed(windows, data, seed)
    origin = Origin(data, source, seed, by_date, title_of(data), is_simulated(data))
    return replace(windows, origin=replace(origin, fingerprint=windows.fingerprint()))


def _in_given_order(classes: tuple[str, ...], data: DataSettings) -> tuple[str, ...]:
    """The classes in the order of ``data.classes``, or of ``data.events`` if over two. ``data.positive`` stays last.

    Of two, the order says which is positive, and that must not turn on how someone has happened to write the events.
    """
    given = list(map(str, data.classes or []))
    if data.classes is not None and sorted(given) != sorted(classes):
        raise InputError(
            f"data.classes must name each class once: {listing(classes, 40)}. It has {listing(given, 40)}."
        )
    if data.classes is None and len(classes) > 2:
        sections = [data.events, *(source.get("events") for source in data.sources.values())]
        given = [str(name) for events in sections for name in (events or {}).values()]
    ordered = dict.fromkeys([*(name for name in given if name in classes), *classes])
    return tuple(sorted(ordered, key=lambda name: name == str(data.positive) and data.positive is not None))


def _window_of(data: DataSettings, task: type[Task]) -> Window:
    if data.length is None:
        window = Window(data.tmin, data.tmax, data.margin)
        return window if task.has_labels else replace(window, step=data.tmax - data.tmin)
    return Window(0.0, data.length, data.margin, data.length if data.step is None else data.step)


def _labeller_of(data: DataSettings, task: type[Task], labelled: bool) -> Labeller:
    if not task.has_labels:
        return Throughout()
    if data.sources:
        labellers = {name: _labeller_of(data.of_source(name), task, labelled) for name in data.sources}
        return SourceLabeller(labellers=labellers)
    labeller = _kind_of_labeller(data, labelled)
    labeller.takes_numbers = task.takes_numbers
    labeller.takes_flickers = data.flickers
    return labeller


def _kind_of_labeller(data: DataSettings, labelled: bool) -> Labeller:
    column = "label" if isinstance(data.label, Mapping) else data.label
    if data.seizures is not None:
        return SeizureLabeller(data.events, None, column, call("data.seizures", Periods, data.seizures))
    if data.flashes is not None:
        if column is not None or data.stimuli is not None:
            raise InputError("data.flashes says which markers are stimuli. Leave data.label and data.stimuli at null.")
        return SpellerLabeller(data.events, codes=flash_codes(data.flashes))
    if data.idle is not None:
        return SelfPacedLabeller(data.events, idle=str(data.idle), cue_length=data.cue_length)
    labeller = Labeller(data.events, data.stimuli, column)
    return labeller if labelled or data.events or column else Unlabelled()


def _describe(windows: Windows) -> None:
    signal = windows.signal
    table = windows.table
    log.info(
        f"{len(windows):,} windows ({windows.describe_labels()}) from {table['recording'].nunique()} "
        f"recording(s) of {table['subject'].nunique()} subject(s), at {signal.sfreq:g} Hz. "
        f"Channels: {listing(signal.channels, 16)}."
    )


def note_labels_like_values(windows: Windows) -> None:
    labels = windows.table["label"]
    if are_classes(labels) and look_like_values(windows.table):
        log.warning(
            f"The labels are {labels.nunique():,} different numbers, and each is taken as a class. {REGRESSION_HINT}."
        )


def _transformed(windows: Windows, data: DataSettings, seed: int) -> Windows:
    has_classes = are_classes(windows.table["label"])
    if data.shuffle_labels:
        windows = transforms.shuffle_labels(windows, seed)
    if data.reject is not None:
        windows = transforms.flag_artefacts(windows, data.reject)
    if data.isolate:
        if not has_classes:
            raise InputError(f"data.isolate needs a positive class, and task={windows.task.name} has none.")
        windows = transforms.isolate(windows)
    windows = transforms.report_artefacts(windows, drop=data.reject_test or data.average is not None)
    if data.average is not None:
        windows = transforms.average(windows, data.average, seed)
    lost_classes = [name for name in windows.classes if name not in set(windows.table["label"])]
    if lost_classes and has_classes:
        raise InputError(
            f"No window of the class {listing(lost_classes)} is left. Loosen data.reject, data.isolate or data.average."
        )
    return windows


def with_window_of(data: DataSettings, decoder: Decoder) -> tuple[DataSettings, list[str]]:
    """The settings that give the windows which a stored decoder takes, and the overrides that this amounts to."""
    signal = decoder.signal
    tmin, tmax = signal.decoded
    own = channels_to_read(signal.channels, decoder.metadata.get("use", {}).get("averages", False))
    channels = (data.channels or ANY) if decoder.takes_any_channels else own
    window: dict[str, Any] = {"channels": channels, "sfreq": signal.sfreq, "margin": signal.span().start / signal.sfreq}
    window |= {"tmin": tmin, "tmax": tmax} if data.length is None else {"length": tmax - tmin}
    given = {**vars(data), "channels": named_channels(data.channels)}
    changed = [f"data.{key}={value}" for key, value in window.items() if given[key] not in (None, value)]
    return replace(data, **window), changed
