"""From the ``data`` section of a config to recordings and windows."""

import logging
from dataclasses import replace
from pathlib import Path

from eegdl.client.flashes import flash_codes
from eegdl.data import transforms
from eegdl.data.labels import Labeller, Unlabelled, column_value
from eegdl.data.recordings import Recording, recordings_at
from eegdl.data.seizures import Periods, SeizureLabeller
from eegdl.data.spellers import SpellerLabeller
from eegdl.data.store import Store
from eegdl.data.windowing import Window, cut_windows
from eegdl.data.windows import REGRESSION_HINT, Windows, describe_labels, look_like_values
from eegdl.datasets.public import check_subjects, public_recordings
from eegdl.datasets.simulators import SIMULATORS
from eegdl.errors import InputError, check_choice, check_count, check_keys, listing
from eegdl.files import cache_home
from eegdl.io.devices.brainvision import is_simulated_recording
from eegdl.tasks.task import task_named
from eegdl.workflows.bulk import read_ahead
from eegdl.workflows.config import Config, call, call_named, section

log = logging.getLogger(__name__)

_SOURCE_KEYS = ["path", "dataset", "mirror", "subjects", "store", "sfreq", "read", "simulate", "channels"]
_COMMON_KEYS = [*_SOURCE_KEYS, "events", "label", "positive", "margin", "reject", "reject_test", "shuffle_labels"]
_EVENT_KEYS = [*_COMMON_KEYS, "tmin", "tmax", "stimuli", "flashes", "flickers", "isolate", "average"]
_SLIDING_KEYS = [*_COMMON_KEYS, "length", "step", "seizures"]


def uses_simulator(config: Config) -> bool:
    return config["data"]["path"] is None and config["data"].get("dataset") is None


def is_simulated(config: Config) -> bool:
    """Whether the data come from a simulator, now or by way of a recording."""
    return uses_simulator(config) or is_simulated_recording(str(config["data"]["path"]))


def store_of(config: Config) -> Store:
    folder = config["data"].get("store")
    return Store(cache_home() if folder is None else Path(str(folder)).expanduser())


def recordings_of(config: Config) -> list[Recording]:
    data = config["data"]
    subjects = config["data"].get("subjects")
    if data["path"] is not None:
        if not str(data["path"]).strip():
            raise InputError("data.path is empty. Give a file, a folder, a glob or a table of recordings.")
        data["path"] = str(Path(str(data["path"])).expanduser().absolute())
    if data.get("seizures", {}).get("file"):
        data["seizures"]["file"] = str(Path(str(data["seizures"]["file"])).expanduser().absolute())
    if data.get("dataset") is not None:
        return public_recordings(data["dataset"], subjects, data["path"], data.get("mirror"), store_of(config))
    if uses_simulator(config):
        log.warning("The data are simulated. Set data.path= to use real recordings.")
        recordings = call_named("data.simulate", SIMULATORS, data["simulate"])
    else:
        with section("data.read"):
            recordings = recordings_at(data["path"], data["label"] == "folder", **data["read"])
    if subjects is None:
        return recordings
    wanted = check_subjects(subjects, [recording.subject for recording in recordings])
    return [recording for recording in recordings if recording.subject in wanted]


def group_of(config: Config, recording: Recording) -> str:
    """Its value in the column that ``data.label`` names, by default ``label``; ``all`` if there is neither."""
    column = config["data"]["label"]
    try:
        return column_value(recording, column or "label") if column or "label" in recording.columns else "all"
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None


def load_windows(config: Config, labelled: bool = True) -> Windows:
    """Read or simulate the recordings, and cut, flag and average their windows. Makes ``data.path`` absolute."""
    data = config["data"]
    task = config.get("task", "classification")
    check_count("seed", config["seed"], least=0)
    check_keys("data", data, _SLIDING_KEYS if "length" in data else _EVENT_KEYS)
    for flag in ("flickers", "isolate", "reject_test", "shuffle_labels"):
        check_choice(f"data.{flag}", data.get(flag, False), [True, False])
    recordings = recordings_of(config)
    read_ahead(recordings, store_of(config), config)
    labeller = _labeller_of(data, labelled or "label" in recordings[0].columns)
    labeller.takes_numbers = task_named(task).takes_numbers
    labeller.takes_flickers = data.get("flickers", False)
    windows = cut_windows(
        recordings,
        _window_of(data),
        labeller,
        data["channels"],
        data["positive"],
        data.get("sfreq"),
        store_of(config),
        task_named(task),
        by_date=_needs_dates(config),
    )
    if isinstance(labeller, SpellerLabeller):
        windows = replace(windows, flashes=labeller.codes)
    signal = windows.signal
    table = windows.table
    labels = describe_labels(table["label"])
    log.info(
        f"{len(windows):,} windows ({labels}) from {table['recording'].nunique()} recording(s) "
        f"of {table['subject'].nunique()} subject(s), at {signal.sfreq:g} Hz. Channels: {listing(signal.channels, 16)}."
    )
    if "task" in config and (windows.task.kind == "classification") and look_like_values(table):
        log.warning(
            f"The labels are {table['label'].nunique():,} different numbers, and each is taken as a class. "
            f"{REGRESSION_HINT}."
        )
    return _transformed(windows, data, config["seed"])


def _needs_dates(config: Config) -> bool:
    """Whether the split goes by time. Whole recordings with seizures are laid on a timeline in any case."""
    has_timeline = "seizures" in config["data"] and config["data"]["label"] is None
    return config.get("split", {}).get("name") == "chronological" and not has_timeline


def _window_of(data: Config) -> Window:
    if "length" not in data:
        return Window(data["tmin"], data["tmax"], data["margin"])
    step = data["length"] if data["step"] is None else data["step"]
    return Window(0.0, data["length"], data["margin"], step)


def _labeller_of(data: Config, labelled: bool) -> Labeller:
    if "seizures" in data:
        periods = call("data.seizures", Periods, data["seizures"])
        return SeizureLabeller(data["events"], None, data["label"], periods)
    if data.get("flashes") is not None:
        if data["label"] is not None or data["stimuli"] is not None:
            raise InputError("data.flashes says which markers are stimuli. Leave data.label and data.stimuli at null.")
        return SpellerLabeller(data["events"], codes=flash_codes(data["flashes"]))
    labeller = Labeller(data["events"], data.get("stimuli"), data["label"])
    return labeller if labelled or data["events"] or data["label"] else Unlabelled()


def _transformed(windows: Windows, data: Config, seed: int) -> Windows:
    if data["shuffle_labels"]:
        windows = transforms.shuffle_labels(windows, seed)
    if data["reject"] is not None:
        windows = transforms.flag_artefacts(windows, data["reject"])
    if data.get("isolate"):
        if not (windows.task.kind == "classification"):
            raise InputError("data.isolate needs a positive class, and task=regression has none.")
        windows = transforms.isolate(windows)
    averaging = data.get("average") is not None
    windows = transforms.report_artefacts(windows, drop=data["reject_test"] or averaging)
    if averaging:
        windows = transforms.average(windows, data["average"], seed)
    lost_classes = [name for name in windows.classes if name not in set(windows.table["label"])]
    if lost_classes and (windows.task.kind == "classification"):
        raise InputError(
            f"No window of the class {listing(lost_classes)} is left. Loosen data.reject, data.isolate or data.average."
        )
    return windows


def source_of(config: Config) -> str:
    """The data in a few words."""
    data = config["data"]
    if uses_simulator(config):
        return f"simulated {data['simulate']['name']} data"
    return str(data.get("dataset") or Path(data["path"]).name)
