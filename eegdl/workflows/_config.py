"""From the sections of a resolved config to library objects."""

import inspect
import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import torch
from hydra.errors import InstantiationException
from hydra.utils import instantiate

from eegdl._errors import InputError, check_choice, check_count, listing
from eegdl.baselines._baseline import Baseline
from eegdl.data import _select
from eegdl.data._cut import Window, cut_windows
from eegdl.data._labels import Labeller
from eegdl.data._public import check_subjects, public_recordings
from eegdl.data._recordings import Recording, recordings_at
from eegdl.data._simulate import SIMULATORS
from eegdl.data._store import Store, cache_home
from eegdl.data._windows import Windows, count_classes
from eegdl.nn import Decoder
from eegdl.nn._pipeline import Pipeline
from eegdl.training._settings import Training

log = logging.getLogger(__name__)

Config = dict[str, Any]
T = TypeVar("T")

_DATA = (
    "path dataset mirror subjects store sfreq read simulate channels events label positive margin reject reject_test "
    "shuffle_labels"
)
_EVENT_DATA, _SLIDING_DATA = f"{_DATA} tmin tmax stimuli isolate average".split(), f"{_DATA} length step".split()


@contextmanager
def section(name: str) -> Iterator[None]:
    """Blame a wrong type or value on the part of the config that is being turned into objects."""
    try:
        yield
    except InputError:
        raise
    except (InstantiationException, TypeError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(
            f"{name}: {str(cause).splitlines()[0].rstrip('.')}. Check its settings with --cfg job."
        ) from error


def _check_keys(name: str, settings: Mapping[str, Any], known: list[str]) -> None:
    if unknown := [key for key in settings if key not in known]:
        raise InputError(f"{name} has no setting {listing(unknown)}. Its settings are {listing(known)}.")


def call(name: str, function: Callable[..., T], settings: Mapping[str, Any], **more: Any) -> T:
    """``function(**settings, **more)`` for the config section ``name``."""
    _check_keys(name, settings, [key for key in inspect.signature(function).parameters if key not in more])
    with section(name):
        return function(**settings, **more)


def call_named(name: str, functions: Mapping[str, Callable[..., T]], settings: Mapping[str, Any], **more: Any) -> T:
    """The same for a section whose ``name`` chooses the function."""
    rest = dict(settings)
    check_choice(name, chosen := rest.pop("name", None), functions)
    return call(name, functions[chosen], rest, **more)


def is_simulated(config: Config) -> bool:
    return config["data"]["path"] is None and config["data"].get("dataset") is None


def store_of(config: Config) -> Store:
    folder = config["data"].get("store")
    return Store(cache_home() if folder is None else Path(str(folder)).expanduser())


def _recordings(config: Config) -> list[Recording]:
    data, subjects = config["data"], config["data"].get("subjects")
    if data["path"] is not None:
        if not str(data["path"]).strip():
            raise InputError("data.path is empty. Give a file, a folder, a glob or a table of recordings.")
        data["path"] = str(Path(str(data["path"])).expanduser().absolute())
    if data.get("dataset") is not None:
        return public_recordings(data["dataset"], subjects, data["path"], data.get("mirror"), store_of(config))
    if is_simulated(config):
        log.warning("The data are simulated. Set data.path= to use real recordings.")
        recordings = call_named("data.simulate", SIMULATORS, data["simulate"])
    else:
        with section("data.read"):
            recordings = recordings_at(data["path"], data["label"] == "folder", **data["read"])
    if subjects is None:
        return recordings
    wanted = check_subjects(subjects, [recording.subject for recording in recordings])
    return [recording for recording in recordings if recording.subject in wanted]


def load_windows(config: Config) -> Windows:
    """Read or simulate the recordings, and cut, flag and average their windows. Makes ``data.path`` absolute."""
    data, seed = config["data"], config["seed"]
    check_count("seed", seed, least=0)
    _check_keys("data", data, _SLIDING_DATA if "length" in data else _EVENT_DATA)
    for flag in ("isolate", "reject_test", "shuffle_labels"):
        check_choice(f"data.{flag}", data.get(flag, False), [True, False])
    recordings = _recordings(config)
    if "length" in data:
        window = Window(0.0, data["length"], data["margin"], data["length"] if data["step"] is None else data["step"])
    else:
        window = Window(data["tmin"], data["tmax"], data["margin"])
    labeller = Labeller(data["events"], data.get("stimuli"), data["label"])
    windows = cut_windows(
        recordings, window, labeller, data["channels"], data["positive"], data.get("sfreq"), store_of(config)
    )
    signal, table = windows.signal, windows.table
    log.info(
        f"{len(windows):,} windows ({count_classes(table['label'])}) from {table['recording'].nunique()} recording(s) "
        f"of {table['subject'].nunique()} subject(s), at {signal.sfreq:g} Hz. Channels: {listing(signal.channels, 16)}."
    )
    if data["shuffle_labels"]:
        windows = _select.shuffle_labels(windows, seed)
    if data["reject"] is not None:
        windows = _select.flag_artefacts(windows, data["reject"])
    if data.get("isolate"):
        windows = _select.isolate(windows)
    averaging = data.get("average") is not None
    windows = _select.report_artefacts(windows, drop=data["reject_test"] or averaging)
    if averaging:
        windows = _select.average(windows, data["average"], seed)
    if gone := [name for name in windows.classes if name not in set(windows.table["label"])]:
        raise InputError(
            f"No window of the class {listing(gone)} is left. Loosen data.reject, data.isolate or data.average."
        )
    return windows


def source_of(config: Config) -> str:
    """The data in a few words."""
    data = config["data"]
    if is_simulated(config):
        return f"simulated {data['simulate']['name']} data"
    return str(data.get("dataset") or Path(data["path"]).name)


def training_of(config: Config) -> Training:
    options = dict(config["optimizer"])
    own = {key: options.pop(key) for key in ("batch_size", "stage_lr") if key in options}
    return call("trainer", Training, config["trainer"], optimizer=options.pop("name"), options=options, **own)


def models_of(config: Config, windows: Windows) -> dict[str, Decoder | Baseline]:
    """The decoder, then the baselines, each tried on two windows so that a wrong setting fails before training."""
    model, sample = config["model"], torch.from_numpy(windows.x[:2])
    with section("model"), torch.no_grad():
        stages, head = (instantiate(model[part], _convert_="all") for part in ("stages", "head"))
        decoder = Decoder(windows.signal, windows.classes, stages, head)
        decoder._fresh().eval()(sample)
    models: dict[str, Decoder | Baseline] = {str(model["name"]): decoder}
    for name, settings in config.get("baselines", {}).items():
        if name in models:
            raise InputError(f"The model and a baseline are both named {name}. Change model.name.")
        with section(f"baselines.{name}"), torch.no_grad():
            parts = instantiate(settings, _convert_="all")
            try:
                pipeline = Pipeline(windows.signal, parts.pop("stages", []))
                pipeline(sample)
            except InputError as error:
                raise InputError(f"baselines.{name}: {error}") from None
            models[name] = call(f"baselines.{name}", Baseline, parts, pipeline=pipeline)
    return models
