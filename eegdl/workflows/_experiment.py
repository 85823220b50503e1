"""All that a config sets up before anything is trained. Whatever can be refused is refused here."""

from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from eegdl._errors import InputError, check_choice, check_count
from eegdl.client._alarm import Alarm
from eegdl.data._splits import Fold, Split, final_folds, make_folds
from eegdl.data._windows import Windows, check_one_group_each, evenly
from eegdl.evaluation._fitting import Model
from eegdl.nn import Decoder
from eegdl.nn._pipeline import batch_size
from eegdl.training._data import Prepared
from eegdl.training._settings import Training
from eegdl.workflows._config import Config, call
from eegdl.workflows._data import load_windows, store_of
from eegdl.workflows._models import grid_of, models_of, training_of


@dataclass(frozen=True)
class Experiment:
    """The data, folds and models of a run.

    Attributes:
        finals: The rows of the final models: under ``None`` all, and each subject's if such models are scored.
        models: The decoder, then the baselines.
    """

    config: Config
    data: Prepared
    split: Split
    folds: list[Fold]
    finals: dict[str | None, Fold]
    models: dict[str, Model]
    settings: Training
    grid: list[tuple[dict[str, Any], dict[str, Model]]]

    @classmethod
    def of(cls, config: Config) -> Self:
        """Reads the data, and writes the split that it chose into ``config``."""
        split, settings = call("split", Split, config["split"]), training_of(config)
        check_choice("score_by", config["score_by"], ["window", "subject"])
        check_choice("audit", config["audit"], [True, False])
        check_count("audit_permutations", config["audit_permutations"], least=0)
        windows, seed = load_windows(config), config["seed"]
        table, by_subject = windows.table, config["score_by"] == "subject"
        if by_subject:
            check_one_group_each(table, "Correct the labels, or set score_by=window")
        split = split.resolved(table)
        if by_subject and split.unit != "subject":
            raise InputError("score_by=subject needs whole subjects held out. Use split=by_subject or split=holdout.")
        config["split"] = {key: getattr(split, key) for key in config["split"]}
        folds, finals, models = (
            make_folds(table, split, seed),
            final_folds(table, split, seed),
            models_of(config, windows),
        )
        for template in cast(dict[str, Decoder], next(iter(models.values()))).values():
            settings.check(template, len(finals[None].train))
        data = Prepared(windows, settings.device, store_of(config))
        features = data.by(template._pipeline)[evenly(np.arange(len(windows)), batch_size(windows.signal.shape))]
        if (features == features[0]).all():
            raise InputError(
                "Every feature is constant: all windows give the same. Check that the channels are not flat."
            )
        if config["alarm"] is not None:
            call("alarm", Alarm, config["alarm"], step=1.0)
        return cls(config, data, split, folds, finals, models, settings, grid_of(config, windows))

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
