"""All that a config sets up before anything is trained. Whatever can be refused is refused here."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from eegdl.client.alarm import Alarm
from eegdl.data.splits import Fold, Split, final_folds, make_folds, reserved
from eegdl.data.windows import Windows, check_one_group_each, evenly
from eegdl.errors import InputError, check_choice, check_count
from eegdl.evaluation.model_selection import Model
from eegdl.nn import Decoder
from eegdl.nn.pipeline import batch_size
from eegdl.training import distributed
from eegdl.training.feature_cache import Prepared
from eegdl.training.settings import Training
from eegdl.workflows.config import Config, call
from eegdl.workflows.data import load_windows, store_of
from eegdl.workflows.models import adopt_start, grid_of, models_of, training_of


def _check(config: Config) -> None:
    check_choice("score_by", config["score_by"], ["window", "subject"])
    check_choice("audit", config["audit"], [True, False])
    check_count("audit_permutations", config["audit_permutations"], least=0)
    check_choice("reserve.score", config["reserve"]["score"], [True, False])
    if config["reserve"]["score"] and not config["reserve"]["share"]:
        raise InputError("reserve.score=true needs a reserve.share above 0.")
    if config["audit"] and (config["reserve"]["score"] or "sweep" in config):
        raise InputError("The reserve is scored only once, so it cannot be audited. Audit a run of eegdl train.")
    if config["alarm"] is not None:
        call("alarm", Alarm, config["alarm"], step=1.0)


@dataclass(frozen=True)
class Experiment:
    """The data, folds and models of a run.

    Attributes:
        finals: The rows of the final models: under ``None`` all, and each subject's if such models are scored.
        models: The decoder, then the baselines.
        everything: The windows with any reserve that this run leaves aside.
    """

    config: Config
    data: Prepared
    everything: Windows
    split: Split
    folds: list[Fold]
    finals: dict[str | None, Fold]
    models: dict[str, Model]
    settings: Training
    grid: list[tuple[dict[str, Any], dict[str, Model]]]

    @classmethod
    def of(cls, config: Config, shared: bool = False) -> Self:
        """Reads the data, and writes the split that it chose into ``config``. See `Prepared` for ``shared``."""
        split, settings, reserve = call("split", Split, config["split"]), training_of(config), config["reserve"]
        _check(config)
        adopt_start(config)
        windows = everything = load_windows(config)
        split, seed = split.resolved(windows.table), config["seed"]
        if config["score_by"] == "subject":
            check_one_group_each(windows.table, "Correct the labels, or set score_by=window")
            if split.unit != "subject":
                raise InputError("score_by=subject needs whole subjects held out. Use split=by_subject or holdout.")
        config["split"] = {key: getattr(split, key) for key in config["split"]}
        if reserve["share"]:
            free, folds = reserved(windows.table, split, reserve["share"], seed)
            windows = windows if reserve["score"] else windows.take(np.isin(np.arange(len(windows)), free))
        if not reserve["score"]:
            folds = make_folds(windows.table, split, seed)
        data, finals = (
            Prepared(windows, settings.device, store_of(config), shared),
            final_folds(windows.table, split, seed),
        )
        return cls(config, data, everything, split, folds, finals, {}, settings, []).varied(config)

    def varied(self, config: Config) -> Self:
        """With the models and training of another config, on the same data and folds."""
        models, settings = models_of(config, self.windows), training_of(config)
        for template in cast(dict[str, Decoder], next(iter(models.values()))).values():
            settings.check(template, len(self.finals[None].train))
        sample = evenly(np.arange(len(self.windows)), batch_size(self.windows.signal.shape))
        if ((features := self.data.by(template.pipeline)[sample]) == features[0]).all():
            raise InputError("Every feature is constant: all windows give the same. Check that no channel is flat.")
        return replace(self, config=config, models=models, settings=settings, grid=grid_of(config, self.windows))

    @property
    def own_models(self) -> dict[str, Model]:
        """Those that this process has a part in. Baselines are left to the leader."""
        return self.models if distributed.leads() else {self.primary: self.models[self.primary]}

    @property
    def windows(self) -> Windows:
        return self.data.windows

    @property
    def primary(self) -> str:
        return next(iter(self.models))

    @property
    def seed(self) -> int:
        return int(self.config["seed"])

    @property
    def priors(self) -> list[float]:
        """The share of each class that the models' probabilities assume."""
        shares = self.windows.table["label"].value_counts(normalize=True)
        return [1 / len(shares) if self.settings.class_weights else float(shares[c]) for c in self.windows.classes]
