"""The runs of a comparison, sorted into data sets and models."""

import hashlib
import json
import logging
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from eegdl.api.results import Results
from eegdl.config.stored import settings_of
from eegdl.data.splits import Split
from eegdl.errors import InputError, listing
from eegdl.runs.variants import labels_of, settings_of_model

log = logging.getLogger(__name__)

Run = Results | str | os.PathLike[str]
Runs = Run | Sequence[Run] | Mapping[str, Run | Sequence[Run]]


@dataclass
class Contender:
    """One model on one data set.

    Attributes:
        name: The model's own, or the one that the caller gave it.
        tested: Its predictions, by a checksum of the windows that they are of, and then by seed.
        inflation: The factor on the variance of its mean over subjects.
    """

    name: str
    config: dict[str, Any]
    settings: dict[str, Any]
    tested: dict[str, dict[object, pd.DataFrame]] = field(default_factory=dict)
    inflation: float = 1.0

    def predictions(self, checksums: Sequence[str]) -> pd.DataFrame:
        """The predictions of all seeds as one table, in which each seed's hold-outs are further repeats."""
        tables = pd.concat(
            dict(enumerate(one for key in checksums for one in self.tested[key].values())), names=["run"]
        )
        return tables.assign(repeat=tables.groupby(["run", "repeat"]).ngroup()).reset_index(drop=True)


@dataclass
class DataSet:
    """The same recordings and classes, under the same split.

    Attributes:
        digests: The checksum of each recording.
    """

    title: str
    split: str
    is_simulated: bool
    digests: frozenset[str]
    contenders: dict[str, Contender] = field(default_factory=dict)


def _finished_in(folder: Path) -> list[Path]:
    """The folder itself, or the runs in it."""
    if (folder / "config.yaml").exists() or not folder.exists():
        return [folder]
    runs = sorted((file.parent for file in folder.glob("*/config.yaml")), key=lambda run: (len(run.name), run.name))
    finished = [run for run in runs if (run / "metrics.json").exists()]
    if not finished:
        raise InputError(f"{folder} is no finished run, and holds none. Give the folders that eegdl train wrote.")
    if len(finished) < len(runs):
        log.warning(f"Left out, as they are not finished: {listing(run for run in runs if run not in finished)}.")
    return finished


def _opened(runs: Any, name: str | None = None) -> Iterator[tuple[str | None, Results]]:
    if isinstance(runs, Results):
        yield name, runs
    elif isinstance(runs, str | os.PathLike):
        yield from ((name, Results.load(folder)) for folder in _finished_in(Path(runs).expanduser()))
    elif isinstance(runs, Mapping | list | tuple):
        for key, run in runs.items() if isinstance(runs, Mapping) else ((name, run) for run in runs):
            yield from _opened(run, key if key is None else str(key))
    else:
        raise InputError(f"compare takes Results or the folders of runs, not {type(runs).__name__}.")


def _title_of(run: Results, config: Mapping[str, Any]) -> str:
    """The name of a run's data: the stored title or, for a run that has none, that of its source."""
    source = config.get("data.dataset") or Path(str(config.get("data.path") or "simulated data")).name
    return str(run.metrics["data"].get("title") or source)


def _split_of(metrics: Mapping[str, Any]) -> str:
    split = metrics.get("split")
    if split is None:
        return ""
    parts = [split["name"], "reserve" if split["reserve"]["score"] else None]
    return ", ".join(filter(None, [*parts, split.get("test_on") and f"test_on={split['test_on']}"]))


def _inflation_of(metrics: Mapping[str, Any]) -> float:
    """The factor on a run's variance. For a run that does not store it, the most that its split can cause."""
    split = metrics.get("split")
    if split is None:
        return 1.0
    if "inflation" in split:
        return float(split["inflation"])
    are_apart = Split(split["name"]).is_personal and metrics["data"]["subjects"] > 1
    return 1.0 if are_apart or split["n_folds"] == 1 else 2.0


def _checksum(predictions: pd.DataFrame) -> str:
    windows = predictions[["subject", "recording", "label"]].astype(str).assign(onset=predictions["onset"].round(4))
    rows = pd.util.hash_pandas_object(windows, index=False).drop_duplicates().sort_values()
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()


def _add(data: DataSet, run: Results, name: str | None, config: dict[str, Any]) -> None:
    for model, predictions in run.predictions.groupby("model", sort=False):
        is_decoder = model == run.metrics["primary"]
        settings = settings_of_model(config, model, is_decoder)
        label = name if is_decoder and name is not None else model
        key = json.dumps([label, settings], sort_keys=True, default=str)
        contender = data.contenders.setdefault(key, Contender(label, config, settings))
        contender.tested.setdefault(_checksum(predictions), {}).setdefault(run.metrics.get("seed"), predictions)
        contender.inflation = max(contender.inflation, _inflation_of(run.metrics))


def _labelled(contenders: Sequence[Contender]) -> dict[str, Contender]:
    labels: dict[str, Contender] = {}
    for name in dict.fromkeys(contender.name for contender in contenders):
        variants = [contender for contender in contenders if contender.name == name]
        own = labels_of(name, [variant.config for variant in variants], [variant.settings for variant in variants])
        labels |= zip(own, variants, strict=True)
    return labels


def _named(sets: Sequence[DataSet]) -> dict[str, DataSet]:
    splits = {data.title: {other.split for other in sets if other.title == data.title} for data in sets}
    names = [
        f"{data.title}, {data.split}" if len(splits[data.title]) > 1 and data.split else data.title for data in sets
    ]
    for title, own in splits.items():
        if len(own) > 1:
            log.warning(f"The runs on {title} have different splits, and are paired only within each.")
    counts = Counter(names)
    for name in [name for name, count in counts.items() if count > 1]:
        log.warning(f"The runs on {name} differ in their recordings or classes, and are paired only where those agree.")
    numbers = [names[:place].count(name) for place, name in enumerate(names)]
    return {
        f"{name} ({number + 1})" if counts[name] > 1 else name: data
        for name, number, data in zip(names, numbers, sets, strict=True)
    }


def data_sets_of(runs: Runs) -> dict[str, DataSet]:
    """The runs' data sets by name, each with its models. A run or a baseline that is there twice counts once."""
    sets: dict[tuple[str, str], DataSet] = {}
    # An evaluation has no split, and joins the trained runs on its recordings.
    for name, run in sorted(_opened(runs), key=lambda pair: "split" not in pair[1].metrics):
        if "predicted" not in run.predictions:
            raise InputError(f"{run.folder or 'A run'} was trained with no labels, and has no scores to compare.")
        if run.metrics.get("evaluated", {}).get("recordings_trained_on"):
            log.warning(f"{run.folder} scores models on recordings that they were trained on, so those are too high.")
        described = run.metrics["data"]
        config = settings_of(run.config())
        recordings = json.dumps([sorted(described["digests"]), sorted(described["classes"])])
        splits = [split for other, split in sets if other == recordings]
        split = _split_of(run.metrics) or (splits[0] if len(splits) == 1 else "")
        new = DataSet(_title_of(run, config), split, described["simulated"], frozenset(described["digests"]))
        _add(sets.setdefault((recordings, split), new), run, name, config)
    if not sets:
        raise InputError("compare needs at least one run.")
    for data in sets.values():
        data.contenders = _labelled(list(data.contenders.values()))
    return _named(list(sets.values()))


def independent_groups(sets: Mapping[str, DataSet]) -> dict[str, int]:
    """A number for each data set, which is the same for those that share a recording, even through a third."""
    overlaps = [[bool(one.digests & other.digests) for other in sets.values()] for one in sets.values()]
    _, numbers = connected_components(np.array(overlaps))
    for number in np.flatnonzero(np.bincount(numbers) > 1):
        names = [name for name, own in zip(sets, numbers, strict=True) if own == number]
        log.warning(f"These share recordings, and count as one in the test over data sets: {'; '.join(names)}.")
    return dict(zip(sets, numbers.tolist(), strict=True))
